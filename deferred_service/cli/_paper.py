from dataclasses import asdict

from deferred_service._support import output_folder
from deferred_service.cli import _options as options
from deferred_service.cli._output import print_json, print_table, say


def paper(
    out: options.Out = None, overwrite: options.Overwrite = False, as_json: options.Json = False
) -> None:
    """Reproduce the paper's figures and check its numbers.

    \b
    Example:
      deferred-service paper --out runs/paper
    """
    from deferred_service.studies import numbers_table, paper_numbers, write_paper

    with output_folder(out, "paper", overwrite=overwrite) as folder:
        found = paper_numbers()
        files = write_paper(folder, found)
    if as_json:
        print_json({"out": str(folder), "files": files, "numbers": [asdict(n) for n in found]})
        return
    print_table(numbers_table(found))
    say(f"written to {folder}: {', '.join(files)}")

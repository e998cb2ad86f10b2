"""A report's page, and writing it with its files without replacing any that a user made or edited.

The page is self-contained HTML. It lists the digests of the files that were written with it.
"""

import html
import json
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from deferred_service._support import Notice, encodable, set_aside, text_digest, write_atomic
from deferred_service._version import __version__

_PAGE = "report.html"
_LISTING = re.compile(r'<meta name="files" content="([^"]*)">')
_FOOTER = "<footer>Written by deferred-service"  # marks a page as ours


def page_text(template: Path, **values: object) -> str:
    """Fill a job's template, which extends page.html. All values are escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("deferred_service.pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.from_string(template.read_text("utf-8")).render(
        version=__version__, **values
    )


def with_page(files: Mapping[str, str | bytes], template: Path, **values: Any) -> dict[str, bytes]:
    """Return a report's files for `write_files`: these, and last the page that lists them."""
    contents = {name: _as_bytes(content) for name, content in files.items()}
    listing = json.dumps({name: text_digest(content) for name, content in contents.items()})
    return contents | {_PAGE: _as_bytes(page_text(template, files=listing, **values))}


def _as_bytes(content: str | bytes) -> bytes:
    return encodable(content).encode() if isinstance(content, str) else content


def write_files(folder: Path, files: Mapping[str, bytes], *, own: bool, overwrite: bool) -> None:
    """Write `files`, of which the page comes last.

    A user's file in the way is refused without `overwrite`. In the sweep's `own` folder, where the
    report must always be written, it is set aside.
    """
    ours = _unedited(folder)
    in_the_way = [
        path
        for name, content in files.items()
        if (path := folder / name).exists() and path not in ours and path.read_bytes() != content
    ]
    if in_the_way and not overwrite:
        names = ", ".join(path.relative_to(folder).as_posix() for path in in_the_way)
        if not own:
            raise FileExistsError(
                f"the report would replace {names} in {folder}, which you have edited or no report "
                "wrote; choose another folder, or add --overwrite"
            )
        aside = set_aside(folder, in_the_way)
        warnings.warn(
            f"{names} changed since the last report, so the old contents were moved to {aside}",
            Notice,
            stacklevel=2,
        )
    for name, content in files.items():
        write_atomic(folder / name, content)
    for stale in ours - {folder / name for name in files}:
        stale.unlink(missing_ok=True)


def _unedited(folder: Path) -> set[Path]:
    """Return the files that are as the last report left them."""
    page = folder / _PAGE
    with suppress(OSError, ValueError, AttributeError):
        text = page.read_text("utf-8")
        if _FOOTER not in text or not (found := _LISTING.search(text)):
            return set()
        listed, same = json.loads(html.unescape(found[1])), {page}
        for path in *folder.iterdir(), *folder.glob("figures/*"):
            name = path.relative_to(folder).as_posix()
            if path.is_file() and name in listed and text_digest(path.read_bytes()) == listed[name]:
                same.add(path)
        return same
    return set()

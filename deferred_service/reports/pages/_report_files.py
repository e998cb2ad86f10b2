"""Writing a report's files, without replacing any that a user has made or edited.

The page lists the digests of the files that were written with it.
"""

import hashlib
import html
import json
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from deferred_service._support import Notice, encodable, set_aside, write_atomic

PAGE = "report.html"
_LISTING = re.compile(r'<meta name="files" content="([^"]*)">')
_OURS = "<h1>Learners against the optimum</h1>", "<footer>Written by deferred-service"
_OLD_TABLES = "table.csv", "table.md", "table.tex"  # beside a page that lists no files


def as_bytes(files: Mapping[str, str | bytes]) -> dict[str, bytes]:
    return {k: encodable(v).encode() if isinstance(v, str) else v for k, v in files.items()}


def listing(files: Mapping[str, bytes]) -> str:
    return json.dumps({name: _digest(content) for name, content in files.items()})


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
                f"the report would replace {names} in {folder}, which no report left that way; "
                "choose another folder, or ask for --overwrite"
            )
        aside = set_aside(folder, in_the_way)
        warnings.warn(
            f"{names}: changed since the last report, and kept in {aside}", Notice, stacklevel=2
        )
    for name, content in files.items():
        write_atomic(folder / name, content)
    for stale in ours - {folder / name for name in files}:
        stale.unlink(missing_ok=True)


def _unedited(folder: Path) -> set[Path]:
    """Return the files that are as the last report left them."""
    with suppress(OSError, ValueError, AttributeError):
        text = (page := folder / PAGE).read_text("utf-8")
        if all(each in text for each in _OURS):
            if not (found := _LISTING.search(text)):
                written = page.stat().st_mtime + 1  # the page was last; a copy takes a moment
                old = [path for name in _OLD_TABLES if (path := folder / name).exists()]
                return {page, *(path for path in old if path.stat().st_mtime <= written)}
            listed = json.loads(html.unescape(found[1]))
            here = {p.relative_to(folder).as_posix(): p for p in _candidates(folder)}
            same = [
                p for k, p in here.items() if k in listed and _digest(p.read_bytes()) == listed[k]
            ]
            return {page, *same}
    return set()


def _candidates(folder: Path) -> list[Path]:
    return [each for each in (*folder.iterdir(), *folder.glob("figures/*")) if each.is_file()]


def _digest(content: bytes) -> str:
    """Line ends do not count, as git changes them between systems."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:16]

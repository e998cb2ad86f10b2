"""One run's copy of the user's folder. Every path into that folder leads here, however spelled."""

import os
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).resolve().parents[1]
_INSTALLATION = "pyvenv.cfg", "conda-meta", "lib/python3*/os.py"  # each marks a Python's folder
_SEPARATORS = r"""\s=:;,'"@(\[{<>|&"""  # of paths within one word, as in `sh -c` or a list
_BEFORE_PATH = rf"(?:(?<![^{_SEPARATORS}])|(?<=-\w)|(?<=//))"  # also as in -o/x and file:///x


@dataclass(frozen=True)
class Copy:
    """Where one run's copies lie: each as deep in its folder as the real one in the file system."""

    home: Path
    folder: Path
    apart: bool

    def of(self, path: Path) -> Path:
        return self.folder / "copy" / path.relative_to(path.anchor)

    def of_code(self, path: Path) -> Path:
        return self.folder / "code" / path.relative_to(path.anchor)

    def real(self, path: Path) -> Path | None:
        """Return what a path in either copy stands for, or None for any other path."""
        for top in self.folder / "copy", self.folder / "code":
            if path.is_relative_to(top):
                return self.home.anchor / path.relative_to(top)
        return None

    def led(self, path: str) -> str:
        """Return a path that leads into the copy, if it led into the user's folder."""
        real = real_path(self.home, path)
        if self.apart and is_within(self.home, real):
            return str(self.of(real)) + os.sep * path.endswith(("/", os.sep))
        leaves = path.startswith("..") and os.path.lexists(real)  # links may not be allowed
        return str(real) if leaves else path

    def word(self, word: str) -> str:
        """Lead each path within a word. One that starts from the user's folder does so by itself.

        The folder's own path may hold any character, so it is looked for as it is spelled.
        """
        known = "|".join(map(re.escape, sorted({str(self.home), *_aliases(self.home, word)})))
        start = rf"(?!//)(?:{known}|(?<![^=])\.\.|~?/|[A-Za-z]:\\)"
        path = rf"{_BEFORE_PATH}{start}[^{_SEPARATORS})\]}}]*"
        return re.sub(path, lambda found: self.led(found[0]), word)

    def value(self, value: Any) -> Any:
        """Lead a function's setting or constant, if it is a path."""
        if self.apart and isinstance(value, str | Path) and os.path.isabs(value):  # noqa: PTH117
            return type(value)(self.led(str(value)))
        return value

    def command(self, words: Sequence[str]) -> list[str]:
        """Return its words, with the program found as it would be in the real folder."""
        program = shutil.which(words[0]) or words[0]
        return [self.led(str(self.home / program)), *map(self.word, words[1:])]

    def variables(self, *first_on_path: Path) -> dict[str, str]:
        """Return the environment variables that differ in the copy.

        Around the user's home folder, most paths in variables are the machine's, and they stay.
        """
        is_own = not Path.home().is_relative_to(self.home)
        led = {name: self.word(value) for name, value in os.environ.items() if is_own}
        entries = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
        path = [*map(str, first_on_path), *(self.led(str(self.home / each)) for each in entries)]
        changed = {name: value for name, value in led.items() if value != os.environ[name]}
        return changed | {"PYTHONPATH": os.pathsep.join(path), "PWD": str(self.of(self.home))}


def real_path(home: Path, path: str) -> Path:
    """Return an absolute path, which is spelled from `home` if it leads there by any link."""
    spelled = Path(os.path.normpath(home / os.path.expanduser(path)))  # noqa: PTH111
    with suppress(OSError, ValueError, RuntimeError):  # any word may come
        for each in spelled, spelled.parent.resolve() / spelled.name, spelled.resolve():
            if each.is_relative_to(home):
                return each
    return spelled


def is_within(home: Path, path: Path) -> bool:
    """Return whether a path belongs in the copy of `home`, and to nothing that is only linked."""
    inner = (each for each in (path, *path.parents) if home in each.parents)
    return path.is_relative_to(home) and not any(map(is_foreign, inner))


def is_foreign(folder: Path) -> bool:
    """Return whether it is git's, a Python's or our own."""
    with suppress(OSError, ValueError):
        marks = (each for mark in _INSTALLATION for each in folder.glob(mark))
        return folder.is_dir() and (folder.name == ".git" or folder == PACKAGE or any(marks))
    return False


def paths_in(word: str) -> list[str]:
    """Return what may be a path: the word, an option's value, or a part such as a shell sees."""
    parts = word, word.partition("=")[2], *re.split(f"[{_SEPARATORS}]", word)
    return [each for each in parts if each]


def _aliases(home: Path, word: str) -> list[str]:
    """Return the other spellings of `home` that a word may use, through links."""
    starts = [Path(each) for each in (*paths_in(word), os.environ.get("PWD", ""))]
    above = {each for start in starts if start.is_absolute() for each in (start, *start.parents)}
    return [str(each) for each in above if real_path(home, str(each)) == home]

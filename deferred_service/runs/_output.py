"""What a run prints: a file that stays small, however much that is."""

import re
from pathlib import Path

_KEPT = 500_000  # bytes from the start, and as many from the end
_GAP = b"\n[... some output is left out here ...]\n"
_LAST_LINES, _TAIL_BYTES = 12, 4_000
_CONTROLS = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class Output:
    """The run must open `path` for appending, as the file is emptied while it writes."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._head = self._tail = b""
        path.touch()

    def trim(self) -> None:
        """If the file has grown large, take its first and last bytes, and empty it."""
        if (size := self.path.stat().st_size) < 2 * _KEPT:
            return
        with self.path.open("r+b", buffering=0) as file:
            self._head = self._head or file.read(_KEPT)
            file.seek(size - _KEPT)
            self._tail = file.readall()[-_KEPT:]
            file.truncate(0)

    def read(self) -> bytes:
        self.trim()
        return (self._head and self._head + _GAP) + self._tail + self.path.read_bytes()


def last_lines(output: bytes) -> str:
    """Return what a run has printed last, as the end of a sentence on its failure."""
    text = output[-_TAIL_BYTES:].decode(errors="replace")
    lines = [_CONTROLS.sub("", line) for line in text.splitlines() if line.strip()]
    shown = "".join(f"\n    {line}" for line in lines[-_LAST_LINES:])
    return f". Its last lines:{shown}" if shown else ". It printed nothing."

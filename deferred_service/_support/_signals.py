"""Ctrl-C, and the signals by which `kill`, Slurm and a closed terminal end a process."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(SystemExit):
    """As `KeyboardInterrupt`, for the other signals. `code` is the shell's status for one."""


class Stop:
    """Whether a signal has asked for the end, and which."""

    def __init__(self) -> None:
        self.signal: int | None = None
        self.since = 0.0

    def exception(self, *details: object) -> BaseException:
        """Return what to raise for it, with `details` as its `args`."""
        if self.signal is None or self.signal == signal.SIGINT:
            return KeyboardInterrupt(*details)
        ending = Terminated(128 + self.signal)
        ending.args = details
        return ending

    def check(self) -> None:
        if self.signal is not None:
            raise self.exception()


@contextmanager
def deferred_stop(grace: float) -> Iterator[Stop]:
    """Note the first signal, so that work can stop at a safe point.

    People press Ctrl-C several times, so another signal raises only `grace` seconds after it.
    """
    stop = Stop()

    def handle(number: int, _: object) -> None:
        if stop.signal is None:
            stop.signal, stop.since = number, time.monotonic()
        elif time.monotonic() >= stop.since + grace:
            raise stop.exception()

    with _handling([signal.SIGINT, *_unhandled()], handle):
        yield stop


@contextmanager
def ended_politely() -> Iterator[None]:
    """Let the other signals raise, as Ctrl-C does, so that the code within cleans up."""

    def handle(number: int, _: object) -> None:
        raise Terminated(128 + number)

    with _handling(_unhandled(), handle):
        yield


def _unhandled() -> list[int]:
    """A program's own handler stays, and so does the deafness that `nohup` asks for."""
    return [each for each in _ENDINGS if signal.getsignal(each) == signal.SIG_DFL]


@contextmanager
def _handling(numbers: list[int], handle: Callable[[int, Any], None]) -> Iterator[None]:
    main = threading.current_thread() is threading.main_thread()  # no other may set a handler
    before = {each: signal.signal(each, handle) for each in numbers if main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)

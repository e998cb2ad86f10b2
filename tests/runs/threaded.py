"""A module that starts a thread as it is imported, as some libraries do."""

import sys
import threading

from tests.runs import calls

THREAD = threading.Thread(target=threading.Event().wait, daemon=True)


def draw():
    return calls.draw() | {"has its thread": THREAD.is_alive()}


if "pytest" not in sys.modules:  # only in the server
    THREAD.start()

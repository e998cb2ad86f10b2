"""Functions for the runner's processes. Its server imports this module."""

import atexit
import importlib.util
import os
import random
import signal
import sys
import time

import numpy as np

from deferred_service.runs import tell

SEEN = []


def draw():
    SEEN.append(None)
    numbers = random.random(), np.random.random()  # noqa: NPY002
    return {"runs": len(SEEN), "parent": os.getppid(), "numbers": numbers}


def draw_with_torch():
    preloaded = "torch" in sys.modules
    assert importlib.util.find_spec("torch")  # as libraries ask before they import it
    import torch

    return preloaded, float(torch.rand(1)), torch.get_num_threads()


def leave_a_child(folder, ending):
    """Fork a child that leaves the session, and then return, hang, or kill the server."""
    if (child := os.fork()) == 0:
        os.setsid()
        time.sleep(600)
    tell(folder, "pids", [os.getpid(), child])
    if ending == "kill the server":
        os.kill(os.getppid(), signal.SIGKILL)
    if ending != "return":
        time.sleep(600)
    return True


def write_on_exit(path):
    atexit.register(lambda: (time.sleep(0.2), path.touch()))
    return True


def look_around():
    print("printed")
    return os.getcwd(), os.environ.get("MINE"), os.getsid(0) == os.getpid(), sys.stdin.read()  # noqa: PTH109

"""The time of an import in a new process, without the interpreter's own start."""

import compileall
import subprocess
import sys

import deferred_service
from benchmarks.timing import row

CODE = "import time; start = time.perf_counter(); import {}; print(time.perf_counter() - start)"


def milliseconds(module: str) -> float:
    return 1e3 * float(subprocess.check_output([sys.executable, "-c", CODE.format(module)]))


# pip compiles what it installs, but not an editable install.
compileall.compile_dir(deferred_service.__path__[0], quiet=1)
rounds = [(milliseconds("deferred_service"), milliseconds("gymnasium")) for _ in range(15)]
ours, peer = map(min, zip(*rounds, strict=True))
row("`import deferred_service`, beside `gymnasium`", ours, peer, "ms")

import json
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

for _name in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
    os.environ.setdefault(_name, "1")
os.environ["MPLBACKEND"] = "agg"  # no test opens a window
_startup = str(Path(__file__).with_name("startup"))
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [_startup, os.environ.get("PYTHONPATH")]))

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    """Afterwards, forget the modules that the test wrote: another may use the same names."""
    monkeypatch.chdir(tmp_path)
    before = set(sys.modules)
    yield
    for name in sys.modules.keys() - before:
        if str(tmp_path) in str(getattr(sys.modules[name], "__spec__", None)):
            del sys.modules[name]


@pytest.fixture
def cli(capsys):
    """Run a command in this process. Return its standard output, parsed if it is JSON.

    Its standard error is then in `errors`.
    """
    from deferred_service.cli import main

    def run(*arguments, status=0):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        run.errors = err
        assert code == status, err
        if status == 2:
            assert out == ""
            assert err.count("\n") == 1
            return err
        return json.loads(out) if "--json" in arguments else out

    return run


@pytest.fixture
def without_figures(monkeypatch):
    """Leave their files empty. Rendering them takes most of a small report's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture(autouse=True)
def cache_folder(tmp_path_factory, monkeypatch):
    """No test reads or fills the user's own cache."""
    folder = tmp_path_factory.getbasetemp() / "cache"
    monkeypatch.setenv("DEFERRED_SERVICE_CACHE", str(folder))
    return folder

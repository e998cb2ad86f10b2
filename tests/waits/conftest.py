import pytest

from deferred_service.solver.waits import _store
from deferred_service.solver.waits._reference import Effort
from tests.waits.truth import QUICK


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """Start with an empty cache and train briefly. The list gains each scenario that is trained."""
    built, build = [], _store.build_reference

    def counted(scenario, effort):
        built.append(scenario)
        return build(scenario, effort)

    monkeypatch.setenv("DEFERRED_SERVICE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(_store, "_found", {})
    monkeypatch.setattr(_store, "build_reference", counted)
    monkeypatch.setattr(Effort, "usual", lambda waits: QUICK)
    return built

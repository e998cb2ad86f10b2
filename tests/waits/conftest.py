import pytest

from deferred_service.solver.waits import Effort, local_reference
from tests.waits.truth import QUICK


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """Start with an empty cache and train briefly. The list gains the waits of each training."""
    built = []

    def quick(waits):
        built.append(waits)
        return QUICK

    monkeypatch.setenv("DEFERRED_SERVICE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(Effort, "usual", quick)
    local_reference.cache_clear()
    yield built
    local_reference.cache_clear()

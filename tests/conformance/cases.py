"""The scenarios that the suite plays, by name."""

import pytest

from deferred_service import Scenario
from deferred_service.model import BUILT_IN, WAITS
from tests.waits.truth import MIXED

SCENARIOS = {name: name for name in (*BUILT_IN, *WAITS)} | {
    "mixed": MIXED,
    "wait-0-or-1": Scenario(psi=[1, 1], p=[0.4, 0.4], max_wait=[0, 1]),
    "wait-24": Scenario(max_wait=24),
}
QUICK = "bursty", "mixed"  # one slot with phases; longer waits


def thorough(*values):
    return pytest.param(*values, marks=pytest.mark.thorough)


def each_scenario(*names):
    """Give a test each of these as `name`. All but those in `QUICK` are marked thorough."""
    return pytest.mark.parametrize(
        "name", [name if name in QUICK else thorough(name) for name in names]
    )

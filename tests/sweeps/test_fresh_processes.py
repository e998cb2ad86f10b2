"""A run's score depends on its seed, and on no run before it."""

from pathlib import Path

import numpy as np
import pytest

from tests.sweeps.sweeps import scores, sweep

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_figures")]


def cost_of(fraction):
    return pytest.approx(2 - 2 * fraction + 4 * fraction**2)  # on the default scenario


@pytest.mark.parametrize("imports", ["import torch", "torch = __import__('to' + 'rch')"])
def test_torch_is_seeded_when_the_learner_imports_it_late(cli, imports):
    """The first is preloaded, and the second cannot be foreseen."""
    import torch

    Path("mine.py").write_text(
        f"def learn(task):\n    {imports}\n    w = float(torch.rand(1))\n"
        "    return lambda o: w + 0 * o[:, 0]\n"
    )
    drawn = [torch.rand(1, generator=torch.Generator().manual_seed(seed)) for seed in (0, 1)]
    found = scores(cli(*sweep("mine:learn", seeds=2, workers=1)))
    assert list(found.values()) == [cost_of(float(each)) for each in drawn]


def test_a_modules_state_does_not_pass_from_one_run_to_the_next(cli):
    Path("mine.py").write_text(
        "import numpy as np\nrng = np.random.default_rng(0)\n"
        "def learn(task):\n    w = rng.random()\n    return lambda o: w + 0 * o[:, 0]\n"
    )
    expected = cost_of(np.random.default_rng(0).random())
    for seeds in 2, 3:  # in one go, and continued
        found = scores(cli(*sweep("mine:learn", seeds=seeds, workers=1)))
        assert list(found.values()) == [expected] * seeds

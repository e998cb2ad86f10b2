"""Modules that are frozen or exported, and the settings of torch around a score."""

import inspect

import gymnasium as gym
import pytest
import torch
from torch import nn

import deferred_service as ds
from deferred_service._support import isolated, seeded
from deferred_service.agents import train
from deferred_service.envs import as_policy

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def network():
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(2, 8), nn.Dropout(), nn.Tanh(), nn.Linear(8, 1), nn.Sigmoid())


def exported(rows, **limits):
    shapes = ({0: torch.export.Dim("rows", **limits)},) if limits else None
    example = (torch.zeros(rows, 2),)
    return torch.export.export(network().eval(), example, dynamic_shapes=shapes).module()


FORMS = {
    "exported": lambda: exported(5, min=1),
    "for one size": lambda: exported(300),
    "for some sizes": lambda: exported(5, min=3, max=500),
    "inside another": lambda: nn.Sequential(exported(5, min=1), nn.Dropout()),
    "frozen": lambda: torch.jit.freeze(torch.jit.script(network().eval())),
    "frozen in float64": lambda: torch.jit.freeze(torch.jit.script(network().double().eval())),
    "frozen inside": lambda: nn.Sequential(FORMS["frozen"](), nn.Dropout()),
}


@pytest.mark.thorough
@pytest.mark.parametrize("form", FORMS)
def test_a_compiled_module_has_the_score_of_its_source_and_keeps_its_modes(form):
    module = FORMS[form]()
    modes = {part: part.training for part in module.modules() if hasattr(part, "training")}
    expected = ds.evaluate(network(), "default").cost
    assert ds.evaluate(module, "default").cost == pytest.approx(expected, 1e-6)
    assert {part: part.training for part in modes} == modes


@pytest.mark.thorough
def test_a_module_that_was_exported_for_dicts_of_one_size():
    class Keyed(nn.Module):
        def forward(self, seen):
            return 0.25 + 0 * seen["x"] * seen["w"]

    box, example = gym.spaces.Box(0, 2, (1,)), {"x": torch.ones(99, 1), "w": torch.ones(99, 1)}
    env = gym.wrappers.TransformObservation(
        gym.make("DeferredService-v0"),
        lambda o: {"x": o[:1], "w": o[1:]},
        gym.spaces.Dict(x=box, w=box),
    )
    policy = as_policy(torch.export.export(Keyed(), (example,)).module(), env)
    assert ds.evaluate(policy, "default").cost == pytest.approx(1.75)


def by_kernel(seen):
    """As with TF32, whose rounding depends on the kernel that the batch's size selects."""
    return 0 * seen[:, 0] + 0.25 + 2**-11 * (len(seen) > 2)


def test_short_products_are_not_taken_for_memory(monkeypatch):
    with pytest.raises(ValueError, match="in two ways"):
        ds.evaluate(by_kernel, "default")
    with torch.autocast("cpu"):
        assert ds.evaluate(by_kernel, "default").cost == pytest.approx(1.75, 1e-5)
    torch.set_float32_matmul_precision("high")
    try:
        assert ds.evaluate(by_kernel, "default").cost == pytest.approx(1.75, 1e-5)
    finally:
        torch.set_float32_matmul_precision("highest")


@pytest.mark.thorough
def test_training_ignores_autocast_and_leaves_the_seed_that_waits_for_cuda():
    torch.manual_seed(123)
    queued = list(torch.cuda._lazy_seed_tracker.get_calls())
    with torch.autocast("cpu"):
        run = train(steps=1, out="cast")
        assert torch.is_autocast_enabled("cpu")
    assert run.gap == train(steps=1, out="plain").gap
    assert torch.cuda._lazy_seed_tracker.get_calls() == queued


@pytest.mark.parametrize("context", [seeded, isolated])
def test_a_running_cuda_is_seeded_and_put_back(context, monkeypatch):
    state = ["the user's"]
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    monkeypatch.setattr(torch.cuda, "get_rng_state_all", lambda: state[-1])
    monkeypatch.setattr(torch.cuda, "set_rng_state_all", state.append)
    monkeypatch.setattr(torch.cuda, "manual_seed_all", state.append)
    with context(7):
        assert state[-1] == 7
    assert state[-1] == "the user's"


def test_a_cuda_that_has_not_started_is_left_the_seed_of_the_run(monkeypatch):
    def waiting_seed():
        give_seed, _ = torch.cuda._lazy_seed_tracker.get_calls()[-1]
        return inspect.getclosurevars(give_seed).nonlocals["seed"]

    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: False)
    torch.manual_seed(123)  # as a learner's module may, while it is imported
    with isolated(7):
        assert waiting_seed() == 7
    assert waiting_seed() == 123

"""An actor and its wrappers as they were at one moment, which training no longer moves."""

import copy
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from deferred_service._support import seeded
from deferred_service.envs.stacks import (
    AdaptedPolicy,
    RewardUnit,
    StackView,
    States,
    all_adapters,
    check_pair,
    independent_copy,
    layers,
    reward_unit,
    view_of,
)
from deferred_service.envs.tasks import TaskEnv
from deferred_service.evaluation._policy_values import Samples
from deferred_service.model import Floats, Scenario, ScenarioArrays, arrays_of
from deferred_service.policies import JaxActor, Question, Tracer, ask, is_sb3, module_of, tracer_of

_WITNESSES = 32  # observations whose answers show that the actor is still the same


@contextmanager
def undisturbed() -> Iterator[None]:
    """Leave the global generators as they were, and allow gradients wherever we are called."""
    torch = sys.modules.get("torch")
    with seeded(0), torch.inference_mode(False) if torch else nullcontext():
        yield


@dataclass(frozen=True, eq=False)
class Frozen:
    actor: Any
    view: StackView
    unit: RewardUnit
    scenario: Scenario
    deterministic: bool
    ready_id: bool  # whether the environment is a task of the suite

    @property
    def arrays(self) -> ScenarioArrays:
        return arrays_of(self.scenario)

    @cached_property
    def policy(self) -> AdaptedPolicy:
        return AdaptedPolicy(self.actor, self.view)

    @cached_property
    def tracer(self) -> Tracer:
        seen = self.view.see(self.view.adapters.examples(_WITNESSES))
        return tracer_of(self.actor, self.deterministic, seen)

    @cached_property
    def states(self) -> States:
        return States(self.view, self.arrays)

    def question(self, raw: Any, **more: Any) -> Question:
        return self.view.asking(Question(raw, len(raw), deterministic=self.deterministic, **more))

    def fractions(self, raw: Floats, seed: int) -> Floats:
        """Return a draw of the actor's for each raw observation."""
        seen, noise = raw.astype(np.float32), np.random.default_rng(seed)
        more = {"deterministic": self.deterministic, "generator": noise}
        with seeded(seed):
            return ask(self.policy, self.arrays.layout, seen, **more)[0].clip(0, 1)

    @cached_property
    def has_noise(self) -> bool:
        raw = self.view.adapters.examples(_WITNESSES).astype(np.float64)
        return not np.array_equal(self.fractions(raw, 0), self.fractions(raw, 1))

    def witness(self) -> Floats:
        return _answers(self.actor, self.view)

    def as_returns(self, costs: Samples, gamma: float) -> Samples:
        shifts = self.unit.shift / (1 - gamma) if gamma < 1 else 0.0
        return shifts - self.require_scale() * costs

    def require_scale(self) -> float:
        if self.unit.scale is None:
            cause, way_out = self.unknown_scale()
            raise ValueError(f"{cause}; {way_out}. Until then, only compare works")
        return self.unit.scale

    def unknown_scale(self) -> tuple[str, str]:
        """Return why the rewards have no known scale, and the way out."""
        if self.ready_id:
            return (
                "the rewards of a graded task like DeferredService-basic-v0 are no fixed multiple "
                "of the cost: they are what each slot saves over never deferring",
                "train on for_learning(gym.make('DeferredService-v0', scenario=...)) instead",
            )
        return (
            "this environment's rewards are no fixed multiple of the cost, as when a wrapper "
            "clips them, delays them or adds noise, or each copy has a normaliser of its own",
            "pass the environment without that wrapper, or only one copy, such as env.envs[0]",
        )


def freeze(actor: Any, env: Any, params: Any, deterministic: bool) -> tuple[Frozen, list[str]]:
    """Check an actor and its stack as `as_policy` does, and copy them. Also return warnings."""
    view = view_of(env, frozen=True)
    everyone = [view.adapters] if view.in_jax else all_adapters(env)
    if (scenario := view.adapters.scenario) is None or view.adapters.replayed:
        raise ValueError(
            "the probabilities of this environment's demand are not known, so it has no true "
            "values; use DeferredService-v0 (for a log, with the scenario from fit_scenario)"
        )
    if any(each.scenario != scenario for each in everyone):
        raise ValueError(
            "the copies of this environment have different scenarios; pass the one copy that you "
            "mean, such as env.envs[0]"
        )
    warnings = check_pair(actor, env, view)
    kept = _copied(actor, view) if params is None else JaxActor(actor, params)
    ready_id = any(isinstance(layer, TaskEnv) for layer in layers(env))
    return Frozen(kept, view, reward_unit(env), scenario, deterministic, ready_id), warnings


def _answers(actor: Any, view: StackView) -> Floats:
    adapters, noise = view.adapters, np.random.default_rng(0)
    with seeded(0):
        seen = adapters.examples(_WITNESSES)
        return ask(AdaptedPolicy(actor, view), adapters.raw_layout, seen, generator=noise)[0]


def _copied(actor: Any, view: StackView) -> Any:
    """Return a copy that works, or else the actor itself, whose changes are then refused."""
    if is_sb3(actor) and actor is not (networks := module_of(actor)) and hasattr(actor, "predict"):
        model = copy.copy(actor)  # without another environment and replay buffer
        model.policy = independent_copy(networks).eval()
        # `predict` would set this mode again in each call, which takes a third of its time.
        model.policy.set_training_mode = lambda _: None
        model.action_noise = copy.deepcopy(getattr(actor, "action_noise", None))
        return model
    for make in independent_copy, copy.deepcopy:  # a scripted module takes only the second
        with suppress(Exception):  # copying fails in whatever way a class has chosen
            _answers(kept := make(actor), view)
            return kept
    return actor

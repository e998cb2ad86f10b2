"""The tasks of protocol 1. Nothing here may change: other tasks need a new protocol and new ids."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from deferred_service.envs.tasks.world import Form, TaskSetup
from deferred_service.model import SIZES, Scenario, arrays_of, arrival_tables

_LEAST_WARM_UP = 8  # slots. A policy forgets its start in a few, and a notice is at most four.
_WAITS_IN_WARM_UP = 4  # the reference's backlog takes a few waits to build up
_LONG = Form(episode=1_000)  # slots, of which the longest warm-up is then a tenth


@dataclass(frozen=True, kw_only=True)
class SuiteTask:
    """One task of the suite. `start_gap` scores 0: the least gap that needs no learning."""

    name: str
    skill: str
    scenario: Scenario
    start_gap: float
    form: Form = Form()  # noqa: RUF009 (a tuple)

    @property
    def id(self) -> str:
        return f"DeferredService-{self.name}-v0"

    @property
    def warm_up(self) -> int:
        """The slots at the start of each episode that are not scored."""
        return max(_LEAST_WARM_UP, _WAITS_IN_WARM_UP * max(self.scenario.max_wait))


def _announced(slots: int) -> Scenario:
    """Each request is known so many slots before it comes. Waiting is cheap, so that this matters.

    The phase holds the arrivals from now to then as bits, the present one highest. A policy with
    memory knows them all, so the optimum that sees the phase is also that of such policies.
    """
    phase = np.arange(2 ** (slots + 1))
    transition = np.zeros((len(phase), len(phase)))
    for newest in 0, 1:
        transition[phase, (2 * phase + newest) % len(phase)] = 0.5
    return Scenario(psi=2, p=phase[:, None] >> slots, d=0.25, transition=transition)


def world_setup(task: SuiteTask, seed: int = 0) -> TaskSetup:
    scenario = task.scenario
    edges = [each.tolist() for each in arrival_tables(arrays_of(scenario))[:3]]
    waits = max(scenario.max_wait)
    return TaskSetup([0.0, *scenario.psi], edges, scenario.d, waits, task.form, seed)


_PLAIN, _PLAIN_GAP = Scenario(), 0.150472
_ROWS = (
    ("basic", "basics", _PLAIN, _PLAIN_GAP, Form()),
    ("delay-4", "delay", _PLAIN, _PLAIN_GAP, Form(delay=4)),
    ("delay-16", "delay", _PLAIN, _PLAIN_GAP, Form(delay=16)),
    ("notice-2", "memory", _announced(2), 0.089390, Form(notice=True)),
    ("notice-4", "memory", _announced(4), 0.090576, Form(notice=True)),
    ("size-2", "size", SIZES["size-2"], 0.0924, _LONG),
    ("size-8", "size", SIZES["size-8"], 0.1910, _LONG),
    ("size-24", "size", SIZES["size-24"], 0.2297, _LONG),
    ("scale-up", "scale", _PLAIN, _PLAIN_GAP, Form(scale=100.0)),
    ("scale-down", "scale", _PLAIN, _PLAIN_GAP, Form(scale=0.01)),
    ("noise", "noise", _PLAIN, _PLAIN_GAP, Form(noise=2.0)),
    (
        "spikes",
        "noise",
        _PLAIN,
        _PLAIN_GAP,
        Form(noise=20.0, noisy_share=0.01),
    ),  # the same variance
)
TASKS: Mapping[str, SuiteTask] = MappingProxyType(
    {
        name: SuiteTask(name=name, skill=skill, scenario=scenario, start_gap=gap, form=form)
        for name, skill, scenario, gap, form in _ROWS
    }
)
SKILLS = tuple(dict.fromkeys(task.skill for task in TASKS.values()))

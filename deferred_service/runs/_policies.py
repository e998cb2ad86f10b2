"""The policy that a command names: a baseline, a saved run or `module:function`."""

import warnings
from pathlib import Path
from typing import Any

from deferred_service._support import Notice, import_object
from deferred_service.baselines import BASELINES, WAIT_BASELINES, baseline
from deferred_service.model import Scenario, changed_scenario, choose_scenario
from deferred_service.policies import PolicyLike


def find_policy(
    name: str, scenario: Scenario | dict[str, Any], default: Scenario | None = None
) -> tuple[PolicyLike, Scenario]:
    """Return a baseline, a saved run's agent or `module:function`, and the scenario to use.

    `scenario` is a whole one, or changes to the run's own, or else to `default`.
    """
    named = name in BASELINES or (name in WAIT_BASELINES and not Path(name, "run.json").exists())
    if not named and Path(name).exists() and Path(name).suffix != ".py":
        from deferred_service.agents import load_run

        if not (run := load_run(name)).finished:
            warnings.warn(
                f"{name} is a checkpoint, after {run.steps:,} of {run.settings['steps']:,} steps; "
                "train --resume finishes it",
                Notice,
                stacklevel=2,
            )
        return run.agent, _changed(run.scenario, scenario)
    scenario = _changed(default, scenario)
    if named:
        return baseline(name, scenario), scenario
    if ":" in name:
        return import_object(name), scenario
    raise ValueError(
        f"unknown policy {name!r}; give a run's folder, module:function or one of: "
        + ", ".join(BASELINES + WAIT_BASELINES)
    )


def _changed(base: Scenario | None, changes: Scenario | dict[str, Any]) -> Scenario:
    if isinstance(changes, Scenario):
        return changes
    if base is None:
        return choose_scenario(None, **changes)
    return changed_scenario(base, changes)

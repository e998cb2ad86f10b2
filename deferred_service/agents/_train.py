"""Training a Stable-Baselines3 learner from a recipe."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, configure

from deferred_service._support import (
    MAX_SEED,
    NumericalError,
    PathLike,
    deferred_interrupt,
    integer,
    isolated,
    output_folder,
    progress_bar,
    require,
    versions,
)
from deferred_service.agents._callback import GapCallback
from deferred_service.agents._models import build_model, export_arrays, has_device, import_arrays
from deferred_service.agents._runs import Run, agent_of, load_run, save_run
from deferred_service.agents._settings import Settings, on_policy, resolve, rollout_steps
from deferred_service.envs import adapters_of
from deferred_service.evaluation import CurvePoint, score
from deferred_service.model import Scenario, ScenarioLike, load_scenario, one_slot
from deferred_service.solver.waits import reference_for

_Watch = Callable[[int, CurvePoint], bool]  # (steps, last score) -> whether to go on


class _Watcher(BaseCallback):
    def __init__(self, gaps: GapCallback, watch: _Watch) -> None:
        super().__init__()
        self._gaps, self._watch = gaps, watch

    def _on_step(self) -> bool:
        last = self.num_timesteps >= self.locals["total_timesteps"]  # its update is still to come
        return self._watch(self.num_timesteps, self._gaps.history[-1]) or last


def train(
    scenario: ScenarioLike = "default",
    *,
    algo: str = "ppo",
    seed: int = 0,
    out: PathLike | None = None,
    steps: int | None = None,
    recipe: PathLike = "tuned",
    settings: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    tensorboard: bool = False,
    progress: bool = False,
) -> Run:
    """Train `ppo`, `a2c`, `sac` or `td3`, save the run in `out` and return it.

    `recipe` is `tuned`, `stock` or a TOML file, and `settings` changes single values of it. Longer
    waits have `tuned` recipes of their own. `steps`
    is rounded up to whole rollouts. `out` must be new or empty unless `overwrite`; it defaults to
    a new folder under `runs/`. Ctrl-C saves a checkpoint for `resume` before it raises.
    """
    scenario, seed = load_scenario(scenario), integer("seed", seed, 0, MAX_SEED)
    changes = {**(settings or {}), **({} if steps is None else {"steps": steps})}
    full = resolve(algo, recipe, changes, waits=not one_slot(scenario))
    full["steps"] += -full["steps"] % rollout_steps(algo, full)
    if tensorboard:
        require("tensorboard", "tensorboard")
    with isolated(seed):
        model = build_model(algo, full, scenario, seed)
        folder = output_folder(out, algo, overwrite=overwrite)
        for stale in folder.glob("tensorboard/events.out.tfevents.*"):
            stale.unlink()
        return _learn_and_save(model, algo, full, seed, None, folder, tensorboard, progress)


def resume(path: PathLike, *, tensorboard: bool = False, progress: bool = False) -> Run:
    """Continue an interrupted run to its end, with its own settings. A finished run stays as it is.

    A checkpoint holds the weights, the optimisers and the step count. It omits the replay buffer,
    which is warmed up anew, the running mean of rewards, and the random state: the rest of the run
    sees fresh demand, so the agent differs from that of an uninterrupted run.
    """
    run = load_run(path)
    assert run.path is not None
    if run.finished:
        return run
    if tensorboard:
        require("tensorboard", "tensorboard")
    fresh = int(np.random.SeedSequence([run.seed, run.steps]).generate_state(1)[0])
    settings = dict(run.settings)
    if not has_device(device := settings.get("device", "cpu")):
        warnings.warn(f"torch finds no device {device!r} here; going on with the CPU", stacklevel=2)
        settings["device"] = "cpu"
    if not on_policy(run.algo):
        settings["learning_starts"] += run.steps
    with isolated(fresh):
        model = build_model(run.algo, settings, run.scenario, fresh)
        import_arrays(model, run._arrays)
        model.num_timesteps = run.steps
        return _learn_and_save(
            model, run.algo, run.settings, run.seed, run, run.path, tensorboard, progress
        )


def fit(scenario: Scenario, algo: str, settings: Settings, seed: int, logs: Path | None) -> Run:
    """Train without saving. `logs` is a folder for TensorBoard."""
    with isolated(seed):
        model = build_model(algo, settings, scenario, seed)
        return _learn(model, algo, settings, seed, None, logs, lambda *_: True)


def _learn_and_save(
    model: BaseAlgorithm,
    algo: str,
    settings: Settings,
    seed: int,
    earlier: Run | None,
    folder: Path,
    tensorboard: bool,
    progress: bool,
) -> Run:
    logs = folder / "tensorboard" if tensorboard else None
    if not one_slot(scenario := adapters_of(model.get_env()).scenario):
        reference_for(scenario)  # it may have to be trained, with a progress bar of its own
    with deferred_interrupt() as pressed, progress_bar(algo, settings["steps"], progress) as update:

        def watch(steps: int, last: CurvePoint) -> bool:
            bounds = last.gap_bounds
            update(
                steps,
                "sampled gap {:.2%} to {:.2%}".format(*bounds) if bounds else f"gap {last.gap:.3%}",
            )
            return not pressed.is_set()

        run = save_run(_learn(model, algo, settings, seed, earlier, logs, watch), folder)
    if not run.finished:
        raise KeyboardInterrupt(folder)
    return run


def _learn(
    model: BaseAlgorithm,
    algo: str,
    settings: Settings,
    seed: int,
    earlier: Run | None,
    logs: Path | None,
    watch: _Watch,
) -> Run:
    gaps = GapCallback()
    gaps.history = list(earlier.history) if earlier else []
    model.set_logger(configure(str(logs), ["tensorboard"]) if logs else Logger(None, []))
    try:
        model.learn(
            settings["steps"] - model.num_timesteps,
            callback=[gaps, _Watcher(gaps, watch)],
            log_interval=10**9,  # the gap callback writes the log
            reset_num_timesteps=False,
        )
    except ValueError as error:  # torch and the environment both refuse NaN
        raise NumericalError(
            f"{algo} diverged after {model.num_timesteps:,} steps; try a lower learning_rate "
            f"({str(error).splitlines()[0]})"
        ) from error
    finally:
        model.logger.close()
    adapters = adapters_of(model.get_env())
    arrays = export_arrays(model, optimizers=model.num_timesteps < settings["steps"])
    # Scored as it will be loaded, on the CPU: another device would round differently.
    result = score(agent_of(algo, settings, adapters, arrays), adapters.scenario)
    return Run(
        scenario=adapters.scenario,
        algo=algo,
        seed=seed,
        settings=settings,
        steps=model.num_timesteps,
        seconds=gaps.history[-1].seconds,
        cost=result.cost,
        optimal_cost=result.optimal_cost,
        gap=result.gap,
        error=result.error,
        method=result.method,
        gap_bounds=None if result.method == "exact" else result.gap_bounds,
        history=tuple(gaps.history),
        versions=versions(),
        _adapters=adapters,
        _arrays=arrays,
    )

"""Training a Stable-Baselines3 learner from a recipe, into a folder."""

import signal
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from deferred_service._support import (
    MAX_SEED,
    Notice,
    NumericalError,
    PathLike,
    deferred_stop,
    integer,
    isolated,
    locked,
    output_folder,
    progress_bar,
    require,
)
from deferred_service.agents._learning import Training
from deferred_service.agents._models import build_model, has_device, import_arrays
from deferred_service.agents._runs import (
    PICTURE,
    UNFINISHED,
    Run,
    folder_of,
    load_run,
    remove_checkpoint,
    save_run,
)
from deferred_service.agents._settings import Settings, on_policy, resolve, rollout_steps
from deferred_service.agents._truth import Log, QuietTruth
from deferred_service.evaluation import method_for
from deferred_service.model import Scenario, ScenarioLike, load_scenario

_GRACE = 15.0  # seconds for the checkpoint after a signal; Slurm allows 30
_LEAST_PAUSE = 5.0  # seconds between checkpoints, so that a killed run loses little
_SAVING_SHARE = 0.02  # of the time, at most: checkpoints that are slow to save come more rarely
_EVENTS = "tensorboard/events.out.tfevents.*"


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
    """Train a Stable-Baselines3 agent, score it, and save the run in a folder.

    A checkpoint for `resume` is saved every few seconds. One is also saved on Ctrl-C, which then
    raises `KeyboardInterrupt`, and on SIGTERM or SIGHUP, which then raise `SystemExit`.

    Args:
        scenario: A `Scenario`, a built-in name or a TOML file.
        algo: `"ppo"`, `"a2c"`, `"sac"` or `"td3"`.
        seed: The random seed. The same seed gives the same agent, on the same machine and with the
            same library versions.
        out: The run's folder. By default it is a new one under `runs/`.
        steps: The number of environment steps, which is rounded up to whole rollouts. By default
            it is the recipe's.
        recipe: The hyperparameters. `"tuned"` adapts them to `steps` and to longer waits.
            `"stock"` is the library's defaults on the raw environment. It may also be a TOML file.
        settings: Changes to single values of the recipe, such as `{"gamma": 0.995}`.
        overwrite: Whether `out` may be a folder that is not empty. A run in it stays until the new
            one has finished.
        tensorboard: Whether to write TensorBoard logs into the run's folder. This needs the
            `tensorboard` extra.
        progress: Whether to show a progress bar.

    Returns:
        The `Run`, with the trained `agent`, its `gap` and its learning curve in `history`.

    Raises:
        NumericalError: If training diverges.

    Example:
        >>> from deferred_service.agents import train
        >>> run = train("default", algo="ppo", steps=1_024, out="first")
        >>> run.steps, run.path.name
        (1024, 'first')
        >>> run.gap < 0.5
        True
    """
    scenario, seed = load_scenario(scenario), integer("seed", seed, 0, MAX_SEED)
    changes = {**(settings or {}), **({} if steps is None else {"steps": steps})}
    full = resolve(algo, recipe, changes, waits=method_for(scenario).sampled)
    full["steps"] += -full["steps"] % rollout_steps(algo, full)
    if tensorboard:
        require("tensorboard", "tensorboard")
    with isolated(seed):
        training = Training(build_model(algo, full, scenario, seed), scenario, algo, full, seed)
        with output_folder(out, algo, overwrite=overwrite) as folder:
            work = folder / UNFINISHED if (folder / "run.json").exists() else folder
            remove_checkpoint(work)
            for stale in work.glob(_EVENTS):
                stale.unlink()
            try:
                return _learn_and_save(training, folder, work, tensorboard, progress)
            except NumericalError:
                remove_checkpoint(work)  # it leads nowhere, and would be in the next try's way
                _tidy(folder)
                raise


def resume(path: PathLike, *, tensorboard: bool = False, progress: bool = False) -> Run:
    """Continue an interrupted run to its end, with the settings that it began with.

    A checkpoint holds the weights, the optimisers and the step count. It does not hold the random
    state, the running mean of rewards, or the replay buffer, which is warmed up anew. So the agent
    differs from that of an uninterrupted run.

    Args:
        path: The run's folder.
        tensorboard: Whether to write TensorBoard logs into the run's folder.
        progress: Whether to show a progress bar.

    Returns:
        The finished `Run`. A run that had already finished is returned as it is.

    Example:
        >>> from deferred_service.agents import resume, train
        >>> run = train(steps=1_024, out="second")  # if this is interrupted, resume finishes it
        >>> resume("second").steps
        1024
    """
    folder = folder_of(path)
    if folder.name == UNFINISHED and (folder.parent / "run.json").exists():
        folder = folder.parent
    if (run := _latest(folder)).finished and run.path == folder:
        return run
    if tensorboard:
        require("tensorboard", "tensorboard")
    with locked(folder):
        if (run := _latest(folder)).finished:  # by another command, since the look above
            return run
        fresh = int(np.random.SeedSequence([run.seed, run.steps]).generate_state(1)[0])
        with isolated(fresh):
            model = build_model(run.algo, _going_on(run), run.scenario, fresh)
            import_arrays(model, run._arrays)
            model.num_timesteps = run.steps
            training = Training(model, run.scenario, run.algo, run.settings, run.seed, run.history)
            return _learn_and_save(training, folder, run.path or folder, tensorboard, progress)


def fit(
    scenario: Scenario, algo: str, settings: Settings, seed: int, logs: Path | None, log: Log
) -> tuple[Run, str]:
    """Train without saving. `logs` is a folder for TensorBoard, and `log` gets the truth's figures.

    Return the run, and why it has no such figures, if that is so.
    """
    with isolated(seed):
        model = build_model(algo, settings, scenario, seed)
        training = Training(model, scenario, algo, settings, seed)
        truth = QuietTruth(training.gaps, settings["steps"], log)
        return training.learn(logs, truth), truth.refusal


def _latest(folder: Path) -> Run:
    return load_run(folder / UNFINISHED if (folder / UNFINISHED / "run.json").exists() else folder)


def _going_on(run: Run) -> Settings:
    settings = dict(run.settings)
    if not has_device(device := settings.get("device", "cpu")):
        warnings.warn(f"torch finds no device {device!r} here; going on with the CPU", stacklevel=3)
        settings["device"] = "cpu"
    if not on_policy(run.algo):
        settings["learning_starts"] += run.steps
    return settings


class _Checkpoints(BaseCallback):
    """Calls `go_on()` in each step, and `save()` now and then between two rollouts."""

    def __init__(self, go_on: Callable[[], bool], save: Callable[[], None]) -> None:
        super().__init__()
        self._go_on, self._save = go_on, save
        self._due = time.monotonic() + _LEAST_PAUSE

    def _on_rollout_start(self) -> None:
        if (began := time.monotonic()) >= self._due:
            self._save()
            ended = time.monotonic()
            self._due = ended + max(_LEAST_PAUSE, (ended - began) / _SAVING_SHARE)

    def _on_step(self) -> bool:
        last = self.num_timesteps >= self.locals["total_timesteps"]  # its update is still to come
        return self._go_on() or last


def _learn_and_save(
    training: Training, folder: Path, work: Path, tensorboard: bool, progress: bool
) -> Run:
    """Save checkpoints and logs in `work`, and the finished run in `folder`."""
    method_for(training.scenario).reference()  # if it must be trained, that has a bar of its own

    def go_on() -> bool:
        last = training.gaps.history[-1]
        bounds = last.gap_bounds
        note = "sampled gap {:.2%} to {:.2%}".format(*bounds) if bounds else f"gap {last.gap:.3%}"
        update(training.model.num_timesteps, note)
        return stop.signal is None

    def save() -> None:
        with training.gaps.curve.paused() as seconds:
            try:
                save_run(training.run(seconds), work)
            except (OSError, NumericalError) as error:  # the next one may succeed
                warnings.warn(f"a checkpoint was not saved: {error}", Notice, stacklevel=1)

    steps, logs = training.settings["steps"], work / "tensorboard" if tensorboard else None
    with deferred_stop(_GRACE) as stop, progress_bar(training.algo, steps, progress) as update:
        run = training.learn(logs, _Checkpoints(go_on, save))
        run = save_run(run, folder if run.finished else work)
        if run.finished and work != folder:
            _take_over(folder, work)
    if not run.finished or stop.signal not in (None, signal.SIGINT):
        raise stop.exception(folder)
    return run


def _take_over(folder: Path, work: Path) -> None:
    """Remove what belonged to the run that was replaced, and move the new one's logs up."""
    remove_checkpoint(work)
    for stale in folder / PICTURE, *folder.glob(_EVENTS):
        stale.unlink(missing_ok=True)
    for log in list(work.glob(_EVENTS)):
        (folder / "tensorboard").mkdir(exist_ok=True)
        log.rename(folder / log.relative_to(work))
    _tidy(folder)


def _tidy(folder: Path) -> None:
    for each in folder / UNFINISHED / "tensorboard", folder / UNFINISHED:
        with suppress(OSError):  # it is not there, or holds something else
            each.rmdir()

"""Saved runs: `run.json` and the weights as a NumPy archive. Opening one never unpickles."""

import hashlib
import io
import warnings
import zipfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from deferred_service._support import (
    Notice,
    PathLike,
    choice,
    html_table,
    integer,
    number,
    read_stored,
    reading,
    write_atomic,
    write_stored,
)
from deferred_service.agents._models import build_policy
from deferred_service.agents._settings import ALGORITHMS, Settings, hidden_weights
from deferred_service.envs import Adapters, ScenarioAdapters
from deferred_service.envs.stacks import AdaptedPolicy, StackView
from deferred_service.evaluation import (
    CurvePoint,
    Score,
    Scored,
)
from deferred_service.model import Array, Scenario, describe, load_scenario

_WAITING = f"weights-{'[0-9a-f]' * 16}.new"
PICTURE = "policy.png"
UNFINISHED = "unfinished"  # the folder, within a run's, for the checkpoints of one to replace it


class Agent(AdaptedPolicy):
    """A trained policy, as `load_agent` returns it.

    Call it, or its `predict`, with raw observations to get the fractions to defer.
    """

    @property
    def scenario(self) -> Scenario:
        """The scenario that it was trained on."""
        assert self._view.adapters.scenario
        return self._view.adapters.scenario


@dataclass(frozen=True, eq=False, kw_only=True)
class Run(Scored):
    """A training run, as `train` returns it. In a notebook it shows as a table.

    Attributes:
        scenario: The scenario that the agent was trained on.
        algo: The algorithm's name.
        seed: The run's seed.
        settings: All settings that were used, by name.
        steps: The environment steps that were taken.
        seconds: The time that training took.
        cost: The final agent's average cost per slot, without its exploration noise.
        optimal_cost: The cost of the optimal policy, or with longer waits of the reference policy.
        gap: `cost / optimal_cost − 1`.
        error: An estimate of the numerical error in `cost`, or its standard error if it is sampled.
        method: `"exact"`, or `"rollout"` if the scores are sampled, as they are with longer waits.
        gap_bounds: The 95 % bounds of a sampled gap, and `None` for an exact one.
        score: The record that holds the six figures above.
        history: The learning curve, as a `CurvePoint` for each time that the agent was scored.
        versions: The versions of the libraries that were used.
        path: The folder in which the run is saved.
    """

    scenario: Scenario
    algo: str
    seed: int
    settings: Settings
    steps: int
    seconds: float
    score: Score
    history: tuple[CurvePoint, ...] = field(repr=False)
    versions: dict[str, str] = field(repr=False)
    path: Path | None = None
    _adapters: Adapters = field(repr=False)
    _arrays: dict[str, Array] = field(repr=False)

    @property
    def finished(self) -> bool:
        """Whether the run used its whole budget of steps."""
        return bool(self.steps >= self.settings["steps"])

    @property
    def agent(self) -> Agent:
        """The final policy, which `evaluate` takes as it is."""
        return agent_of(self.algo, self.settings, self._adapters, self._arrays)

    def _repr_html_(self) -> str:
        cells = {"algorithm": self.algo, "seed": str(self.seed), "steps": f"{self.steps:,}"}
        cells |= self.score.cells()
        return html_table(list(cells), [list(cells.values())], describe(self.scenario))


def agent_of(algo: str, settings: Settings, adapters: Adapters, arrays: dict[str, Array]) -> Agent:
    return Agent(build_policy(algo, settings, adapters, arrays), StackView.of(adapters))


@dataclass(frozen=True)
class _RunFile:
    """What `run.json` holds."""

    scenario: dict[str, Any]
    algo: str
    seed: int
    settings: Settings
    steps: int
    seconds: float
    score: Score
    history: tuple[CurvePoint, ...]
    versions: dict[str, str]
    scale: float
    logit_bound: float | None
    weights_sha256: str


_IN_BOTH = "algo", "seed", "settings", "steps", "seconds", "score", "history", "versions"


def _weights_path(folder: Path, finished: bool) -> Path:
    return folder / ("weights.npz" if finished else "checkpoint.npz")


def _waiting_path(folder: Path, checksum: object) -> Path:
    """Where new weights lie until their record has replaced the old one."""
    return folder / f"weights-{hashlib.sha256(str(checksum).encode()).hexdigest()[:16]}.new"


def save_run(run: Run, folder: Path) -> Run:
    """Save so that the folder holds, at every moment, the run that it had or the new one."""
    buffer = io.BytesIO()
    arrays: dict[str, Any] = run._arrays  # all of numbers, so nothing is pickled
    np.savez(buffer, **arrays)
    checksum = hashlib.sha256(buffer.getvalue()).hexdigest()
    record = _RunFile(
        scenario=run.scenario.to_dict(),
        scale=run._adapters.scale,
        logit_bound=run._adapters.logit_bound,
        weights_sha256=checksum,
        **{key: getattr(run, key) for key in _IN_BOTH},
    )
    is_new = not (waiting := _waiting_path(folder, checksum)).exists()
    write_atomic(waiting, buffer.getvalue())
    try:
        write_stored(folder / "run.json", "run", record)  # this step replaces the run
    except OSError:
        if is_new:
            waiting.unlink()
        raise
    waiting.replace(_weights_path(folder, run.finished))
    for stale in _weights_path(folder, not run.finished), *folder.glob(_WAITING):
        stale.unlink(missing_ok=True)
    return replace(run, path=folder)


def remove_checkpoint(folder: Path) -> None:
    for each in folder / "run.json", _weights_path(folder, False), *folder.glob(_WAITING):
        each.unlink(missing_ok=True)


def folder_of(path: PathLike) -> Path:
    return Path(path).parent if Path(path).name == "run.json" else Path(path)


def load_run(path: PathLike) -> Run:
    """Open a run, finished or not, and check that its record and its weights belong together."""
    if (folder := folder_of(path)).is_file():
        raise ValueError(
            f"{folder} is a file, not the folder of a run that train saved. "
            "Load a model of your own with its library, and pass it through as_policy"
        )
    with reading(folder / "run.json"):
        record = read_stored(folder / "run.json", "run", _RunFile)
        choice("algorithm", record.algo, ALGORITHMS)
        integer("seed", record.seed, 0)
        scenario, bound = load_scenario(record.scenario), record.logit_bound
        adapters = replace(
            ScenarioAdapters.raw(scenario),
            scale=number("scale", record.scale, strict=True),
            logit_bound=None if bound is None else number("logit_bound", bound, strict=True),
        )
        run = Run(
            scenario=scenario,
            path=folder,
            _adapters=adapters,
            _arrays={},
            **{key: getattr(record, key) for key in _IN_BOTH},
        )
        weights, checksum = _weights_path(folder, run.finished), record.weights_sha256
    if (waiting := _waiting_path(folder, checksum)).exists():
        weights = waiting
    with reading(weights):
        content = weights.read_bytes()
        if hashlib.sha256(content).hexdigest() != checksum:
            raise ValueError("the file is damaged, or belongs to another run than run.json")
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as archive:
                run = replace(run, _arrays=dict(archive))
        except (zipfile.BadZipFile, EOFError) as error:
            raise ValueError("not a NumPy archive") from error
    with reading(folder / "run.json"):
        widths = run.settings["net_arch"], run.settings["critic_arch"] or ()
        if max(map(hidden_weights, widths)) > sum(each.size for each in run._arrays.values()):
            raise ValueError("the settings describe larger networks than the weights hold")
        _ = run.agent  # shows now whether the settings and the weights fit
    if (folder / UNFINISHED / "run.json").exists():
        warnings.warn(
            f"{folder} still holds its earlier run: the one that is to replace it is unfinished",
            Notice,
            stacklevel=3,
        )
    return run


def load_agent(path: PathLike) -> Agent:
    """Load the agent of a saved run. This executes no code, so a stranger's run is safe to open.

    Args:
        path: The run's folder.

    Returns:
        An `Agent`, which takes raw observations and gives fractions.

    Example:
        >>> import deferred_service as ds
        >>> from deferred_service.agents import load_agent, train
        >>> run = train("busy", steps=2_048, out="first")
        >>> ds.evaluate(load_agent("first"), "busy").gap == run.gap
        True
    """
    return load_run(path).agent

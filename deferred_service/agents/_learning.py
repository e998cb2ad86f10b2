"""A model as it learns, and the run that it makes at any moment."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, configure

from deferred_service._support import NumericalError, versions
from deferred_service.agents._gap import EarlyGaps
from deferred_service.agents._models import export_arrays
from deferred_service.agents._runs import Run, agent_of
from deferred_service.agents._settings import Settings, rollout_steps
from deferred_service.envs.stacks import adapters_of
from deferred_service.evaluation import CurvePoint, evaluate, score_of
from deferred_service.model import Scenario


@dataclass
class Training:
    model: BaseAlgorithm
    scenario: Scenario
    algo: str
    settings: Settings
    seed: int
    history: Sequence[CurvePoint] = ()  # of the checkpoint that it goes on from
    gaps: EarlyGaps = field(init=False)

    def __post_init__(self) -> None:
        rollout = rollout_steps(self.algo, self.settings)
        self.gaps = EarlyGaps(rollout, self.settings["steps"], list(self.history))

    def learn(self, logs: Path | None, *callbacks: BaseCallback) -> Run:
        """Learn until the end, or until a callback stops it. `logs` is for TensorBoard."""
        model = self.model
        model.set_logger(configure(str(logs), ["tensorboard"]) if logs else Logger(None, []))
        try:
            model.learn(
                self.settings["steps"] - model.num_timesteps,
                callback=[self.gaps, *callbacks],
                log_interval=10**9,  # the gap callback writes the log
                reset_num_timesteps=False,
            )
        except ValueError as error:  # torch and the environment both refuse NaN
            raise NumericalError(
                f"{self.algo} diverged after {model.num_timesteps:,} steps; try a lower "
                f"learning_rate ({str(error).splitlines()[0]})"
            ) from error
        finally:
            model.logger.close()
        return self.run()

    def run(self, seconds: float | None = None) -> Run:
        """Return the run so far. `seconds` is given for a checkpoint off the learning curve."""
        adapters, steps = adapters_of(self.model.get_env()), self.model.num_timesteps
        arrays = export_arrays(self.model, optimizers=steps < self.settings["steps"])
        # Scored as it will be loaded, on the CPU: another device would round differently.
        agent, history = agent_of(self.algo, self.settings, adapters, arrays), self.gaps.history
        if seconds is None:
            score = score_of(evaluate(agent, self.scenario))
        else:
            score = score_of(self.gaps.curve.glance(agent))
            history = [*(p for p in history if p.steps < steps), CurvePoint(steps, seconds, score)]
        return Run(
            scenario=self.scenario,
            algo=self.algo,
            seed=self.seed,
            settings=self.settings,
            steps=steps,
            seconds=history[-1].seconds,
            score=score,
            history=tuple(history),
            versions=versions(),
            _adapters=adapters,
            _arrays=arrays,
        )

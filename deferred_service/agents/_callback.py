"""The gap, followed while a Stable-Baselines3 model learns."""

from stable_baselines3.common.callbacks import BaseCallback

from deferred_service._support import integer
from deferred_service.envs import all_adapters, as_policy
from deferred_service.evaluation import CurvePoint, LearningCurve
from deferred_service.model import Scenario, ScenarioLike, load_scenario

_POINTS = 25  # of a learning curve, unless `every` is given


class GapCallback(BaseCallback):
    """Score the deterministic policy at the start, every `every` steps and at the end.

        callback = GapCallback()
        model.learn(100_000, callback=callback)
        callback.history[-1].gap

    `history` lists `steps`, `seconds`, `cost` and `gap`; the model's logger gets `eval/gap` and
    `eval/cost`. The scenario is that of the training environment unless one is given, and `every`
    is a 25th of the training unless given. The callback does not change what the model learns.
    The environment may have any wrappers that `as_policy` undoes. The doctor's probes have no
    gap, so `history` stays empty on them.

    With longer waits, and for a recurrent model, the gaps are sampled, each with its `gap_bounds`,
    and the last from the most slots. The logger also gets `eval/sampled_gap_low` and
    `eval/sampled_gap_high`.
    """

    def __init__(self, scenario: ScenarioLike | None = None, *, every: int | None = None) -> None:
        super().__init__()
        self.history: list[CurvePoint] = []
        self._scenario = None if scenario is None else load_scenario(scenario)
        self._every = None if every is None else integer("every", every)

    def _on_training_start(self) -> None:
        self._policy = as_policy(self.model, self.training_env)
        if self.history and self.history[-1].steps > self.num_timesteps:
            self.history = []  # learn() was called again and counts from 0
        if scenario := self._chosen_scenario():
            self._curve = LearningCurve(scenario, self.history)
            self._interval = self._every or max(1, self.locals["total_timesteps"] // _POINTS)
            self._record()

    def _chosen_scenario(self) -> Scenario | None:
        """Return the one to score on, or None for a task without any, as a probe of the doctor."""
        first, *others = dict.fromkeys(each.scenario for each in all_adapters(self.training_env))
        if first and self._scenario:
            return self._scenario
        if others:
            raise ValueError(
                "the copies of this environment have different scenarios; "
                "name the one to score on, as in GapCallback(scenario)"
            )
        return first

    def _on_step(self) -> bool:
        if self.history and self._is_due(self.history[-1].steps):
            self._record()
        return True

    def _is_due(self, last: int) -> bool:
        return bool(self.num_timesteps // self._interval > last // self._interval)

    def _on_training_end(self) -> None:
        if self.history:
            self._curve.finish(self._policy, self.num_timesteps)
            self.history[-1].log(self.logger)

    def _record(self) -> None:
        self._curve.record(self._policy, self.num_timesteps)
        self.history[-1].log(self.logger)

"""The gap, followed while a Stable-Baselines3 model learns."""

from stable_baselines3.common.callbacks import BaseCallback

from deferred_service._support import integer
from deferred_service.envs.stacks import all_adapters, as_policy
from deferred_service.evaluation import CurvePoint, LearningCurve
from deferred_service.model import Scenario, ScenarioLike, load_scenario

_POINTS = 25  # of a learning curve, unless `every` is given
# Most of the gap goes in the first 25th of a run, so the steps to reach a gap need early points.
_GROWTH = 1.5  # from one point's steps to the next one's, at most
_EARLIEST = 1_000  # they begin after one part in so many of the run


class GapCallback(BaseCallback):
    """A Stable-Baselines3 callback that records the gap to the optimum while a model learns.

    It scores the deterministic policy at the start, at regular steps and at the end, and logs
    `eval/gap` and `eval/cost`. It does not change what the model learns. The training environment
    may have any wrappers that `as_policy` undoes.

    With longer waits, or for a recurrent model, the gaps are sampled, and the last one has the
    largest sample. The logger then also gets `eval/sampled_gap_low` and `eval/sampled_gap_high`.

    Args:
        scenario: The scenario to score on. By default it is that of the training environment.
        every: The steps between two scores. By default it is a 25th of the training.

    Attributes:
        history: The learning curve, as a list of `CurvePoint`. It stays empty on the doctor's
            probes, which have no gap.

    Example:
        >>> from stable_baselines3 import A2C
        >>> from deferred_service.agents import GapCallback, make_vec_env
        >>> callback = GapCallback(every=100)
        >>> model = A2C("MlpPolicy", make_vec_env(), seed=0).learn(200, callback=callback)
        >>> [point.steps for point in callback.history]
        [0, 100, 200]
        >>> callback.history[-1].gap > 0
        True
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


class EarlyGaps(GapCallback):
    """Also scores on a geometric series of steps, though at most once a rollout."""

    def __init__(self, rollout: int, steps: int, history: list[CurvePoint]) -> None:
        super().__init__()
        self.history, self._rollout, self._first = history, rollout, steps // _EARLIEST

    @property
    def curve(self) -> LearningCurve:
        return self._curve

    def _is_due(self, last: int) -> bool:
        early = max(_GROWTH * last, last + self._rollout, self._rollout + 1, self._first)
        return super()._is_due(last) or self.num_timesteps >= early

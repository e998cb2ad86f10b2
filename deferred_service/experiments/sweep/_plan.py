"""What a sweep runs: learners × scenarios × seeds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from deferred_service.evaluation import method_for
from deferred_service.model import Scenario

# 1 lacks the scores with noise, always has a diagnosis, and has `Critic.own` false. 3 adds what
# longer waits need, and 4 the digests of users' code, their settings, `kept` and `begun_in`.
FORMAT = 4

Key = tuple[str, str, int]  # of a run: learner, scenario and seed


@dataclass(frozen=True)
class PlannedLearner:
    """One of our algorithms with its full settings, or a user's `module:function` with theirs."""

    name: str
    budget: int
    algo: str | None = None
    settings: dict[str, Any] | None = None
    function: str | None = None


@dataclass(frozen=True)
class Job:
    learner: PlannedLearner
    scenario_name: str
    scenario: Scenario
    seed: int

    @property
    def key(self) -> Key:
        return self.learner.name, self.scenario_name, self.seed

    @property
    def learner_key(self) -> tuple[str, bool]:
        """A name stands for one learner with one slot of waiting, and one with longer waits."""
        return self.learner.name, method_for(self.scenario).sampled


@dataclass(frozen=True)
class Plan:
    jobs: Sequence[Job]
    steps: int | None  # the budget of every learner without one of its own
    begun_in: int = FORMAT  # the format in which the sweep was first stored
    # By learner: the digests of the code for which `--keep` has accepted its older runs.
    kept: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    # By `learner_key`: what releases before format 4 made of the same command. It is not stored.
    earlier: Mapping[tuple[str, bool], PlannedLearner] = field(default_factory=dict, compare=False)
    # The same for those of format 4 that had the earlier recipes for longer waits.
    retuned: Mapping[tuple[str, bool], PlannedLearner] = field(default_factory=dict, compare=False)

"""What a sweep runs: learners × scenarios × seeds."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from deferred_service.evaluation import method_for
from deferred_service.model import Scenario
from deferred_service.sweeps._code import Code

# 1 lacks the scores with noise, always has a diagnosis, and has `Critic.own` false. 3 adds what
# longer waits need, and 4 the digests of users' code, their settings, `kept` and `begun_in`.
FORMAT = 4
GRADE_FORMAT = 1  # a sweep of format 4 with `protocol`, commands, and `without_noise` in results
SWEEP_FILE, GRADE_FILE = "sweep.json", "grade.json"

Key = tuple[str, str, int]  # of a run: learner, scenario and seed


@dataclass(frozen=True)
class PlannedLearner:
    """One of our algorithms with its full settings, or a user's `module:function` with theirs.

    In a grade it may also be a command.
    """

    name: str
    budget: int
    algo: str | None = None
    settings: dict[str, Any] | None = None
    function: str | None = None
    command: list[str] | None = None

    @property
    def code_key(self) -> str:
        """What its code is kept under. It is empty for one of our algorithms."""
        return self.function or shlex.join(self.command or ())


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
    protocol: int | None = None  # of the suite, if these runs are a grade's
    # By `code_key`: the code of learners that no name leads to. Only its digests are stored.
    code: Mapping[str, Code] = field(default_factory=dict, compare=False)
    # By `learner_key`: what releases before format 4 made of the same command. It is not stored.
    earlier: Mapping[tuple[str, bool], PlannedLearner] = field(default_factory=dict, compare=False)
    # The same for those of format 4 that had the earlier recipes for longer waits.
    retuned: Mapping[tuple[str, bool], PlannedLearner] = field(default_factory=dict, compare=False)

    @property
    def file(self) -> str:
        """The name under which it is stored. So no grade is ever read, or resumed, as a sweep."""
        return GRADE_FILE if self.protocol else SWEEP_FILE

"""The one interface through which the conformance suite plays every environment."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

import deferred_service as ds

COPIES = 4
EPISODE = 50
SLOT_KEYS = "served", "deferred", "service_cost", "waiting_cost"
INFO_KEYS = *SLOT_KEYS, "arrival_type"


class Step(NamedTuple):
    """What one slot gives, as NumPy arrays with a row for each copy."""

    after: np.ndarray  # the observation after the slot, which may be the last of its episode
    following: np.ndarray  # the same, or after a truncation the first of the next episode
    reward: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray
    info: dict


class Run(NamedTuple):
    """Many slots. Each array has the axes `(slots, copies, ...)`."""

    seen: np.ndarray  # the observation before the action
    action: np.ndarray
    after: np.ndarray
    following: np.ndarray
    reward: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray
    info: dict


class Driver(ABC):
    """Copies of one environment, which start their next episode by themselves.

    `learning` is None for the raw problem, or the options of `for_learning`. An `episode` of None
    leaves the environment its own time limit.
    """

    most_copies: int  # as many as step quickly
    rtol, atol = 1e-6, 1e-14
    info_describes_following = False  # is `arrival_type` that of `following`, and not of `after`?
    shares_means = True  # are all copies' rewards centred by the same running means?

    def __init__(self, scenario, *, copies=COPIES, learning=None, episode=EPISODE):
        self.scenario = ds.load_scenario(scenario)
        self.copies = min(copies, self.most_copies)
        self.waits = max(self.scenario.max_wait)  # the length of an action
        limit = {} if episode is None else {"max_episode_steps": episode}
        self.env = self.make(scenario, learning, limit)

    @abstractmethod
    def make(self, scenario, learning, limit):
        """Return the environment, as `as_policy` takes it. `limit` holds keyword arguments."""

    @abstractmethod
    def spaces(self):
        """Return one copy's observation space and action space, as Gymnasium's boxes."""

    @abstractmethod
    def reset(self, seed, pending=None):
        """Start all copies, with `pending` work if it is given. Return their observations."""

    @abstractmethod
    def step(self, actions):
        """Play a slot with an action for each copy. Return a `Step`."""

    def step_all(self, action):
        """Play a slot with the same action in every copy."""
        return self.step([action] * self.copies)

    def play(self, actor, slots, seed=0):
        """Reset, and play a function from a batch of observations to their actions."""
        self.seen = self.reset(seed)
        return self.play_on(actor, slots)

    def play_on(self, actor, slots):
        """Go on from where `play` has stopped."""
        played = []
        for _ in range(slots):
            action = actor(self.seen)
            step = self.step(action)
            played.append((self.seen, action, *step))
            self.seen = step.following
        *columns, infos = zip(*played, strict=True)
        return Run(*map(np.array, columns), by_key(infos))

    def constant(self, value):
        """Return an actor whose actions hold this value alone."""
        return lambda seen: np.full((len(seen), self.waits), value, np.float32)

    def at_random(self, low, high):
        """Return a seeded actor whose actions are uniform from `low` to `high`."""
        rng = np.random.default_rng(0)
        return lambda seen: rng.uniform(low, high, (len(seen), self.waits)).astype(np.float32)


def by_key(infos):
    """Turn a list of infos into one info of arrays."""
    return {key: np.array([info[key] for info in infos]) for key in INFO_KEYS}

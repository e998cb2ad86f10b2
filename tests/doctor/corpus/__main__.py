"""A learner of the corpus as a script: `python -m tests.doctor.corpus KIND BUG ID SEED STEPS`."""

import sys
from functools import partial
from types import SimpleNamespace

import gymnasium as gym

from tests.doctor.corpus import LEARNERS

kind, bug, env_id, seed, steps = sys.argv[1:]
task = SimpleNamespace(make_vec=partial(gym.make_vec, env_id), seed=int(seed), steps=int(steps))
LEARNERS[kind](task, bug or None)

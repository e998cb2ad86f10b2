"""Stable-Baselines3 learners: recipes, training and saved runs. Importing this loads torch."""

from deferred_service.agents._callback import GapCallback
from deferred_service.agents._runs import load_agent
from deferred_service.agents._train import resume, train
from deferred_service.agents._vec_env import make_vec_env

__all__ = ["GapCallback", "load_agent", "make_vec_env", "resume", "train"]

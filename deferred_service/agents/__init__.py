"""Train Stable-Baselines3 agents, load them again, and follow their scores while they learn.

Importing this module loads torch.
"""

# _settings, _models   a learner's settings; the model that they describe
# _vec_env             the native `VecEnv`
# _shared_arrivals     groups of copies with the same arrivals, for longer waits
# _gap                 the gap while a model learns
# _truth               its critic, advantages and gradient beside the true ones
# _learning            a model as it learns, and the run that it makes
# _train, _runs        training and resuming; saved runs
#
# `__all__` is public. The other names are for the rest of `deferred_service`.

from deferred_service.agents._gap import GapCallback
from deferred_service.agents._models import (
    build_model as build_model,
    learned_on as learned_on,
    model_on as model_on,
)
from deferred_service.agents._runs import (
    PICTURE as PICTURE,
    Agent,
    Run,
    load_agent,
    load_run as load_run,
    save_run as save_run,
)
from deferred_service.agents._settings import (
    ALGORITHMS as ALGORITHMS,
    completed as completed,
    resolve as resolve,
    rollout_steps as rollout_steps,
)
from deferred_service.agents._train import fit as fit, resume, train
from deferred_service.agents._truth import TruthCallback, truth_figures as truth_figures
from deferred_service.agents._vec_env import make_vec_env

__all__ = [
    "Agent",
    "GapCallback",
    "Run",
    "TruthCallback",
    "load_agent",
    "make_vec_env",
    "resume",
    "train",
]

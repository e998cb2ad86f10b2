"""How good a policy gradient is: the study of `deferred-service gradients`.

_estimator        the bias and the variance of PPO's gradient
_overestimation   the bias of the critics of DDPG, TD3 and SAC
_study            all their runs, each in a process of its own
_results          what they find

Importing this package loads no torch.
"""

from deferred_service.experiments.gradients._results import (
    CriticPoint as CriticPoint,
    Estimator as Estimator,
    Study as Study,
)
from deferred_service.experiments.gradients._study import run_study as run_study

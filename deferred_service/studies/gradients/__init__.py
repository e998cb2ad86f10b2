"""How good a policy gradient is: the study of `deferred-service gradients`. It loads torch.

_estimator        the bias and the variance of PPO's gradient
_overestimation   the bias of the critics of DDPG, TD3 and SAC
_study            all their runs, each in a process of its own
_report           their figures and tables
"""

from deferred_service.studies.gradients._estimator import (
    Estimator as Estimator,
    bias_and_variance as bias_and_variance,
    measure_estimators as measure_estimators,
    ppo_model as ppo_model,
)
from deferred_service.studies.gradients._overestimation import (
    CriticPoint as CriticPoint,
    overestimation as overestimation,
)
from deferred_service.studies.gradients._report import (
    study_tables as study_tables,
    write_study as write_study,
)
from deferred_service.studies.gradients._study import Study as Study, run_study as run_study

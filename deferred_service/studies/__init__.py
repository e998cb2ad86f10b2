"""How good a policy gradient is: the study of `deferred-service gradients`.

_estimator        the bias and the variance of PPO's gradient
_overestimation   the bias of the critics of DDPG, TD3 and SAC
_study            all their runs, each in a process of its own
_results          what they find

Importing this package loads no torch.
"""

from deferred_service.studies._gradient_figures import (
    study_tables as study_tables,
    write_study as write_study,
)
from deferred_service.studies._paper import (
    paper_curves as paper_curves,
    paper_numbers as paper_numbers,
)
from deferred_service.studies._paper_figures import (
    numbers_table as numbers_table,
    write_paper as write_paper,
)
from deferred_service.studies._results import (
    CriticPoint as CriticPoint,
    Estimator as Estimator,
    Study as Study,
)
from deferred_service.studies._study import run_study as run_study

"""Studies whose results the manual quotes, each with its tables and figures.

_paper       the paper's numbers and figures, recomputed
gradients/   the bias and variance of PPO's gradient, and overestimation; importing it loads torch
"""

from deferred_service.studies._paper import (
    numbers_table as numbers_table,
    paper_numbers as paper_numbers,
    write_paper as write_paper,
)

"""The protocol, and the score.

    score = 100 · log(start gap / gap) / log(1000), clipped to 0 … 100

So 33 points are ten times closer. A share of the saving would not do: a constant action gets 0.956
of it on `basic`.
"""

import math

from deferred_service.envs.tasks import SuiteTask

PROTOCOL = 1  # other tasks, seeds, steps or scoring need a new number
SEEDS = (0, 1, 2, 3, 4)
STEPS = 65_536
_RANGE = 1_000


def points_for(task: SuiteTask, gap: float) -> float:
    """A sampled gap may be 0 or less, and then scores 100."""
    closer = task.start_gap / max(gap, task.start_gap / _RANGE)
    return min(100.0, max(0.0, 100 * math.log(closer) / math.log(_RANGE)))

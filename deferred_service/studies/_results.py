"""What the study finds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimator:
    """How good one way to estimate the gradient is, at one policy. `…_se` are standard errors."""

    scenario: str
    seed: int
    gap: float  # of the policy, without its noise
    shared_arrivals: bool
    gae_lambda: float
    batch: int
    bias: float
    bias_se: float
    variance: float
    variance_se: float


@dataclass(frozen=True)
class CriticPoint:
    learner: str
    seed: int
    steps: int
    gap: float
    value_bias: float  # the mean of critic less truth, in units of return
    value_error: float


@dataclass(frozen=True)
class Study:
    estimators: list[Estimator]
    critics: list[CriticPoint]

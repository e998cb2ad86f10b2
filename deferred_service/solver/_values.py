"""What the optimum's values and a policy's own have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from deferred_service.model import FlatState, Floats, Scenario, arrays_of, as_values, one_wait


@dataclass(frozen=True, eq=False, kw_only=True)
class Values(ABC):
    """The values of one policy, be it the optimal one or another. They are costs: lower is better.

    The methods take one raw observation or a batch, with actions as fractions, and return a float
    or an array `(n,)`. With `gamma < 1` they are discounted sums. With `gamma = 1` they are
    relative values, fixed up to one constant, and `q = slot cost − average cost + E[next value]`.
    """

    scenario: Scenario
    gamma: float

    def value(self, observation: ArrayLike) -> Any:
        """Return the expected cost-to-go from an observation, under the policy.

        Args:
            observation: One raw observation, or a batch of `n`.

        Returns:
            A float, or an array `(n,)` for a batch.
        """
        return as_values(self._value(self._read(observation)), observation)

    def q(self, observation: ArrayLike, action: ArrayLike) -> Any:
        """Return the expected cost-to-go of taking `action` now and then following the policy.

        Args:
            observation: One raw observation, or a batch of `n`.
            action: The fraction to defer, for each observation.

        Returns:
            A float, or an array `(n,)` for a batch.
        """
        state = self._read(observation)
        return as_values(self._q(state, self._fractions(state, action)), observation)

    def advantage(self, observation: ArrayLike, action: ArrayLike) -> Any:
        """Return `q − value`, which is negative only if `action` beats the policy's own.

        Args:
            observation: One raw observation, or a batch of `n`.
            action: The fraction to defer, for each observation.

        Returns:
            A float, or an array `(n,)` for a batch.
        """
        state = self._read(observation)
        return as_values(self._advantage(state, self._fractions(state, action)), observation)

    def _fractions(self, state: FlatState, action: ArrayLike) -> Floats:
        layout = arrays_of(self.scenario).layout
        return one_wait(layout.read_fractions(np.atleast_1d(action), len(state.phase)))

    @abstractmethod
    def _read(self, observation: ArrayLike) -> FlatState:
        """Return the observations' states, or refuse if there are no values for them."""

    @abstractmethod
    def _value(self, state: FlatState) -> Floats: ...

    @abstractmethod
    def _q(self, state: FlatState, fraction: Floats) -> Floats: ...

    @abstractmethod
    def _advantage(self, state: FlatState, fraction: Floats) -> Floats: ...

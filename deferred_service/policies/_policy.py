"""What a policy is: Stable-Baselines3's `predict`, or a function of a batch of observations."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol

from numpy.typing import ArrayLike

from deferred_service.model import Array, Floats32, Layout, as_action, require_same_waits


class Predictor(Protocol):
    def predict(self, *args: Any, **kwargs: Any) -> tuple[Any, Any]: ...


_MUCH_CLIPPED = 0.1  # of the requests; a trained actor strays less often

PolicyLike = Predictor | Callable[[Floats32], Any]


class MemorylessPolicy(ABC):
    """A deterministic policy without memory, for one observation or a batch."""

    @abstractmethod
    def _fractions(self, observation: ArrayLike) -> Array:
        """Return the fractions for each observation, shape `(n, H)`, or `(n,)` for one each."""

    def _for_layout(self, layout: Layout) -> "MemorylessPolicy":
        """Return the policy that answers observations of this layout, or refuse it."""
        if own := getattr(self, "_layout", None):
            require_same_waits(own, layout)
        return self

    def __call__(self, observation: ArrayLike) -> Floats32:
        """Return the action: shape `(H,)` for one observation, `(n, H)` for a batch."""
        return as_action(self._fractions(observation), observation)

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, None]:
        """Return the action for an observation, as a Stable-Baselines3 model does.

        Args:
            observation: One raw observation, or a batch of `n`.
            state: It is ignored.
            episode_start: It is ignored.
            deterministic: It is ignored.

        Returns:
            The pair `(action, None)`. The action holds the fractions to defer, with shape `(H,)`
            or `(n, H)`, where `H` is the largest `max_wait`.
        """
        return self(observation), None


def clipping_warnings(share: float) -> list[str]:
    """Return a warning's text if `share`, of the requests, is too much to clip unnoticed."""
    if share <= _MUCH_CLIPPED:
        return []
    return [
        f"the action is clipped for {share:.0%} of the requests. Actions are fractions from "
        "0 to 1; pass an actor with another range through as_policy, or rescale it"
    ]

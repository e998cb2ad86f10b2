"""What a policy is, and asking it: for actions, drawn if it has noise, or for their distribution.

A policy has Stable-Baselines3's `predict`, or is a function of a batch of observations.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import show
from deferred_service.model import (
    Array,
    Floats,
    Floats32,
    Layout,
    as_action,
    as_batch,
    require_same_waits,
)
from deferred_service.policies._distributions import Distribution, FiniteDistribution, NotExact
from deferred_service.policies.libraries import (
    Library,
    LibraryDistribution,
    in_pieces,
    library_of,
    read_answer,
)

_RETURNS = (
    "A policy must return only the actions, or their distribution. If this is a whole agent, pass "
    "the part or the method that does so, or add such a method."
)

Reader = Callable[[Any, int], Array]  # checks so many actions, and returns them as an array


class Predictor(Protocol):
    def predict(self, *args: Any, **kwargs: Any) -> tuple[Any, Any]: ...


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


@dataclass(frozen=True)
class Question:
    """What a policy is asked: the arguments of `predict`, and what is known of the answer."""

    observations: Any  # a batch: an array, or under wrappers also a dict or a tuple of arrays
    count: int
    state: Any = None
    episode_start: Any = None
    deterministic: bool = True
    generator: np.random.Generator | None = None  # for the noise that is drawn here
    indices: bool = False  # whether actions are indices of a discrete space
    layout: Layout | None = None  # of the raw problem, where it is known
    jax: bool = False  # whether the actor is known to run JAX


class Answer(NamedTuple):
    actions: Array
    state: Any
    drawn: bool  # from a distribution, whose tails are no mistake


class WrappedPolicy(ABC):
    """A policy for the raw problem that is built on another, and can give its distribution."""

    _actor: Any

    @abstractmethod
    def _draw(self, question: Question) -> Answer: ...

    @abstractmethod
    def _distribution(self, question: Question) -> Distribution: ...

    @property
    def _bounds(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _batch(self, observation: ArrayLike) -> Array:
        return as_batch(observation, None)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Floats32, Any]:
        """Return the action for an observation, as a Stable-Baselines3 model does.

        Args:
            observation: One raw observation, or a batch of `n`.
            state: The state from the last call, if the policy inside has memory.
            episode_start: It is passed on to the policy inside.
            deterministic: It is passed on to the policy inside.

        Returns:
            The pair `(action, state)`. The action holds the fractions to defer, with shape `(H,)`
            or `(n, H)`, where `H` is the largest `max_wait`.
        """
        batch = self._batch(observation)
        answer = self._draw(Question(batch, len(batch), state, episode_start, deterministic))
        return as_action(_fractions(answer, *self._bounds), observation), answer.state

    def __call__(self, observation: ArrayLike) -> Floats32:
        return self.predict(observation)[0]


def inner_policies(policy: Any) -> list[Any]:
    """Return `policy` and those that it is built on, outermost first."""
    return [policy, *(inner_policies(policy._actor) if isinstance(policy, WrappedPolicy) else ())]


def actor_of(policy: Any) -> Any:
    """Return the innermost of `inner_policies`: the user's own model or function."""
    return inner_policies(policy)[-1]


def has_modes(policy: Any) -> bool:
    """Return whether `deterministic` may matter: it reaches a `predict` that is not ours."""
    actor = actor_of(policy)
    return hasattr(actor, "predict") and not type(actor).__module__.startswith("deferred_service.")


def refuse_held_noise(policy: Any) -> None:
    """Refuse to play a model with its noise, if that has memory."""
    library_of(actor := actor_of(policy)).refuse_held_noise(actor)


def ask(policy: Any, layout: Layout, observations: Floats32, **more: Any) -> tuple[Floats, Any]:
    """Return any policy's actions `(n, waits)`, and its state. Only draws are clipped.

    `more` are further fields of the `Question`.
    """
    question = Question(observations, len(observations), layout=layout, **more)
    answer = draw(policy, question, layout.read_actions)
    return _fractions(answer), answer.state


def ask_distribution(
    policy: Any, layout: Layout, observations: Floats32, deterministic: bool
) -> Distribution:
    """Return the distribution of the fraction, not clipped, for a policy without memory."""
    question = Question(observations, len(observations), deterministic=deterministic, layout=layout)
    return distribution_of(policy, question, layout.read_actions)


def _fractions(answer: Answer, low: float = 0, high: float = 1) -> Floats:
    return answer.actions.clip(low, high) if answer.drawn else answer.actions


def draw(actor: Any, question: Question, read: Reader) -> Answer:
    """Return an actor's actions, in its own units."""
    if isinstance(actor, WrappedPolicy):
        actions, state, drawn = actor._draw(question)
    else:
        library = library_of(actor)
        actions, state = _call(actor, library, question)
        if drawn := isinstance(actions, LibraryDistribution):
            actions = actions.sample(actions.returned, question.count, question.generator)
        elif not question.deterministic:
            actions = library.explored(actor, actions, question.generator)
    return Answer(_read(read, actions, question), state, drawn)


def distribution_of(actor: Any, question: Question, read: Reader) -> Distribution:
    """Return the distribution of an actor's actions, in its own units."""
    if isinstance(actor, WrappedPolicy):
        own = actor._distribution(question)
    else:
        library = library_of(actor)
        explores = library.known_noise and not question.deterministic
        asked = replace(question, deterministic=True) if explores else question
        answer, state = _call(actor, library, asked)
        if state is not None:
            raise NotExact("the policy returns a state")
        if explores:
            own = library.training_distribution(actor, question.observations, answer)
        elif isinstance(answer, LibraryDistribution):
            own = answer.convert(answer.returned, question.count)
        else:
            return FiniteDistribution.certain(_read(read, answer, question))
    return own.mapped(read) if isinstance(own, FiniteDistribution) else own


def _read(read: Reader, actions: Any, question: Question) -> Array:
    try:
        return read(actions, question.count)
    except ValueError as error:
        cause = f"it returned a tuple. {_RETURNS}" if isinstance(actions, tuple) else error
        batch = _described(question)
        raise ValueError(f"the policy gave a bad answer to {batch}: {cause}") from None


def _described(question: Question) -> str:
    shape = getattr(question.observations, "shape", None)
    return f"observations of shape {shape}" if shape else f"{question.count} observations"


def _predict(actor: Any, question: Question, seen: Any) -> tuple[Any, Any]:
    answer = actor.predict(
        seen,
        state=question.state,
        episode_start=question.episode_start,
        deterministic=question.deterministic,
    )
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise ValueError(f"predict must return (actions, state), got {show(answer)}")
    return answer


def _answer(function: Any, library: Library, question: Question, seen: Any) -> tuple[Any, None]:
    try:
        answer = library.call(function, seen)
    except Exception as error:
        error.add_note(f"A policy gets a batch, here {_described(question)}. {_RETURNS}")
        raise
    if getattr(function, "__name__", None) == "predict" and isinstance(answer, tuple):
        raise ValueError("pass the model itself as the policy, not its method predict")
    return answer, None


def _call(actor: Any, library: Library, question: Question) -> tuple[Any, Any]:
    """Return what the actor itself answers, actions or a distribution, and its state."""
    if isinstance(actor, type) or not (hasattr(actor, "predict") or callable(actor)):
        raise ValueError(
            f"a policy is an object with predict, or a function of observations; got {show(actor)}"
        )
    if question.layout and isinstance(actor, MemorylessPolicy):
        actor = actor._for_layout(question.layout)
    if hasattr(actor, "predict"):
        call = partial(_predict, actor, question)
    else:
        call = partial(_answer, actor, library, question)
    with library.evaluation_mode(actor):
        if question.state is not None or question.episode_start is not None:  # runs that go on
            answer, state = call(question.observations)
        else:
            answer, state = in_pieces(actor, call, question.observations, question.jax)
    return read_answer(answer, question.indices), state

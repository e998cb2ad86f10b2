"""Differentiating a torch module. `autograd.grad` leaves its `.grad` as it is."""

import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from deferred_service._support import each_array, known_keys, leaves, seeded_torch
from deferred_service.model import Array, Floats
from deferred_service.policies._distributions import (
    ContinuousDistribution,
    Distribution,
    clipped_cdf,
)
from deferred_service.policies.libraries._library import as_column
from deferred_service.policies.libraries._torch import Torch, evaluation_mode, module_of, to_tensors
from deferred_service.policies.libraries._torch_distributions import to_numpy, torch_cdf
from deferred_service.policies.libraries._tracer import (
    Maker,
    NotDifferentiable,
    Traced,
    Tracer,
    joined,
)

_CUT_OFF = (
    "the actor's answer does not depend smoothly on its parameters, as after sample(), argmax, "
    "detach() or no_grad; let it return its distribution, or its action as a tensor"
)
# For tanh, an entry's entropy is then right to 1e-6 at a deviation of 1, and to 1e-3 at 2.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


class TorchTracer(Tracer):
    def __init__(self, actor: Any, example: Any) -> None:
        """Ask the actor once, to see what it answers with and which parameters that depends on."""
        self._torch, self._actor, self._module = sys.modules["torch"], actor, module_of(actor)
        self._parameters = list(self._module.parameters())
        self.shapes = [tuple(each.shape) for each in self._parameters]
        count = len(next(iter(leaves(example).values())))

        def ask(answer: Any) -> Any:
            self.smooth = getattr(answer, "has_rsample", True)
            return self._drawn(answer, count) if self.smooth else answer.log_prob(answer.sample())

        outputs = self._outputs(ask, example)[0]
        ones = each_array(lambda each: np.ones(np.shape(each)), outputs)
        slopes = self._slopes(outputs, ones, [])
        if all(each is None for each in slopes):
            raise NotDifferentiable(_CUT_OFF)
        sizes = [each.numel() for each in self._parameters]
        self.moving = np.repeat([each is not None for each in slopes], sizes)

    def _answer(self, seen: Any, tensors: Any) -> Any:
        """Return the actor's tensors or distribution. `tensors` are `seen`, if that is traced."""
        if tensors is None:
            return Torch().call(self._actor, seen)
        try:
            return self._actor(tensors)
        except (TypeError, RuntimeError) as error:
            raise NotDifferentiable(
                "with longer waits the gradient also flows through the observations, so the actor "
                f"must take them as tensors and must not convert them to NumPy ({error})"
            ) from error

    def _outputs(
        self, ask: Callable[[Any], Any], seen: Any, through: bool = False
    ) -> tuple[Any, list[Any]]:
        """Return `ask(the actor's answer)`, and the tensors of the observations if `through`."""
        tensors = to_tensors(seen, self._module) if through else None
        inputs = list(leaves(tensors).values()) if through else []
        for each in inputs:
            each.requires_grad_(each.is_floating_point())
        with evaluation_mode(self._module), self._torch.enable_grad():
            # A copy, as the actor may change its argument in place.
            copies = each_array(self._torch.clone, tensors) if through else None
            return ask(self._answer(seen, copies)), inputs

    def _slopes(self, outputs: Any, weights: Any, inputs: list[Any]) -> list[Any]:
        """Return those in each parameter and then in each input, or None where there is none."""
        weight_of, wanted = leaves(weights), [*self._parameters, *inputs]
        traced = {at: t for at, t in leaves(outputs).items() if getattr(t, "requires_grad", False)}
        free = [each for each in wanted if each.requires_grad]
        if not traced or not free:
            return [None] * len(wanted)
        given = [each.new_tensor(weight_of[at]).reshape(each.shape) for at, each in traced.items()]
        found = iter(self._torch.autograd.grad([*traced.values()], free, given, allow_unused=True))
        return [next(found) if each.requires_grad else None for each in wanted]

    def _trace(self, ask: Callable[[Any], Any], seen: Any, through: bool = False) -> Traced:
        """Return `_outputs` in NumPy, with the way back."""
        outputs, inputs = self._outputs(ask, seen, through)

        def back(weights: Any) -> tuple[Floats, Floats | None]:
            slopes = self._slopes(outputs, weights, inputs)
            pairs = zip(slopes, [*self._parameters, *inputs], strict=True)
            arrays = [np.zeros(of.shape) if each is None else to_numpy(each) for each, of in pairs]
            tables = [each.reshape(len(each), -1) for each in arrays[len(self.shapes) :]]
            return joined(arrays[: len(self.shapes)]), np.hstack(tables) if through else None

        return Traced(each_array(to_numpy, outputs), back)

    def _drawn(self, answer: Any, count: int) -> Any:
        if not isinstance(answer, self._torch.distributions.Distribution):
            return answer
        return answer.rsample((count,) if _is_shared(answer) else ())

    def _steady(self, answer: Any, count: int) -> Any:
        """Torch draws some kinds by rejection, which jumps on a fixed seed: take their mean."""
        kinds = self._torch.distributions
        if not isinstance(answer, kinds.Distribution) or _is_shared(answer):
            return self._drawn(answer, count)
        if hasattr(answer, "base_dist"):
            inner = self._steady(answer.base_dist, count)
            return kinds.ComposeTransform(getattr(answer, "transforms", []))(inner)
        rejecting = kinds.Beta | kinds.Dirichlet | kinds.Gamma | kinds.StudentT
        return answer.mean if isinstance(answer, rejecting) else answer.rsample()

    def draw(self, seen: Any, count: int, seed: int, *, through: bool = False) -> Traced:
        with seeded_torch(self._torch, seed):
            return self._trace(lambda answer: self._drawn(answer, count), seen, through)

    def steady_draw(self, seen: Any, count: int) -> Traced:
        with seeded_torch(self._torch, 0):
            return self._trace(lambda answer: self._steady(answer, count), seen, through=True)

    def log_probability(self, seen: Any, actions: Array) -> Traced:
        def ask(answer: Any) -> Any:
            shape = answer.batch_shape + answer.event_shape
            given = actions.reshape(shape if np.prod(shape) == actions.size else -1)
            return _by_row(answer.log_prob(to_tensors(given * 1.0, self._module)), len(actions))

        return self._trace(ask, seen)

    def entropy(self, seen: Any, count: int, *, through: bool = False) -> Traced:
        return self._trace(lambda answer: _by_row(_entropy(answer), count), seen, through)

    def distribution(self, seen: Any, count: int) -> tuple[Traced, Maker]:
        """The parameters are whatever `torch_cdf` reads of the distribution, in that order."""
        answers = []

        def ask(answer: Any) -> Any:
            read = []

            def column(parameter: Any) -> Floats:
                read.append(self._torch.as_tensor(parameter).reshape(-1).expand(count))
                return as_column(to_numpy(parameter), count)

            answers.append(answer)
            torch_cdf(answer, column)
            return tuple(read)

        def make(columns: list[Floats]) -> Distribution:
            remaining = iter(columns)
            cdf = torch_cdf(answers[0], lambda _: next(remaining))
            low, high = (float(np.ravel(each)[0]) for each in self.clip)
            return ContinuousDistribution(clipped_cdf(cdf, low, high), count)

        return self._trace(ask, seen), make

    def shaped(self, vector: Floats) -> list[Any]:
        pairs = zip(self._parameters, self._split(vector), strict=True)
        return [parameter.new_tensor(part) for parameter, part in pairs]

    def _parts(self, gradient: Any) -> list[Any]:
        if isinstance(gradient, Mapping):
            names = dict(self._module.named_parameters())
            known_keys("parameter", gradient, names)
            return [gradient.get(name) for name in names]
        whole = isinstance(gradient, self._torch.Tensor | np.ndarray)
        if whole and gradient.shape == self.moving.shape:  # as from `parameters_to_vector`
            return self._split(to_numpy(gradient))
        return [gradient] if whole or not np.iterable(gradient) else list(gradient)


def _is_shared(distribution: Any) -> bool:
    """Return whether it is one distribution for all rows."""
    return distribution.batch_shape + distribution.event_shape in ((), (1,))


def _by_row(values: Any, count: int) -> Any:
    """Sum over the entries of each row's action. One value serves all rows."""
    if values.numel() == 1:
        return values.reshape(-1).expand(count)
    return values.reshape(count, -1).sum(1)


def _entropy(distribution: Any) -> Any:
    """Return the entropy of each row, or of each entry of a row.

    For a Gaussian `X` under transforms `T`, as in SAC,

        H(T(X)) = H(X) + E[log |T'(X)|]

    and Gauss–Hermite quadrature gives that mean. Each entry of an action has its own term in the
    logarithm, so all entries can use the same node at once.
    """
    kinds = sys.modules["torch"].distributions
    if isinstance(distribution, kinds.Independent):
        return _entropy(distribution.base_dist)
    if not isinstance(distribution, kinds.Distribution):
        raise ValueError("an entropy bonus needs an actor that returns its distribution")
    if isinstance(distribution, kinds.TransformedDistribution):
        base = distribution.base_dist
        while isinstance(base, kinds.Independent):
            base = base.base_dist
        if isinstance(base, kinds.Normal):
            return base.entropy() + _mean_stretch(base, distribution.transforms)
    try:
        return distribution.entropy()
    except NotImplementedError:
        raise NotDifferentiable(
            f"the entropy of a {type(distribution).__name__} is not known; leave out entropy_bonus"
        ) from None


def _mean_stretch(normal: Any, transforms: list[Any]) -> Any:
    nodes = normal.loc.new_tensor(_NODES)
    stretch: Any = 0
    x = normal.loc + normal.scale * nodes.reshape(-1, *[1] * normal.loc.ndim)
    for transform in transforms:
        y = transform(x)
        stretch, x = stretch + transform.log_abs_det_jacobian(x, y), y
    return sys.modules["torch"].tensordot(nodes.new_tensor(_WEIGHTS / _WEIGHTS.sum()), stretch, 1)

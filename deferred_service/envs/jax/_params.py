"""The numbers of a scenario as a pytree, and the tables that the step takes from them."""

import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from deferred_service._support import known_keys, show, warn_all
from deferred_service.model import (
    ArrivalTables,
    Layout,
    ScenarioArrays,
    as_numbers,
    edges_of,
    stationary_distribution,
)

MOST_SLOTS = 2**31 - 1  # that an int32 counts; it stands for no limit, as loops need a bound
_ROUNDING = 1e-5  # how far a float32 sum of probabilities may be from 1
_RARE = 1e-5  # a float32 number is drawn in steps of 1.2e-7, which is 1 % of this probability
_SQUARINGS = 40  # 1e12 slots, after which any chain that float32 can tell has forgotten its start
_RULES = {
    "psi": "sizes above 0",
    "p": "probabilities that sum to at most 1 in each phase",
    "d": "a number of at least 0",
    "transition": "probabilities that sum to 1 in each row, and let every phase reach all others",
    "max_steps_in_episode": f"from 1 to {MOST_SLOTS:,}, or -1 for no limit",
}
_FIELDS, _LEAVES = (*_RULES, "max_wait"), (*_RULES, "_phase_edges")


@dataclass(frozen=True, eq=False, kw_only=True)
class EnvParams:
    """A scenario's numbers and the length of an episode, as a pytree.

    All fields but `max_wait` are leaves, so you can trace them, or stack them for `vmap`. The waits
    and the number of phases fix the shapes of arrays, so they must be those of the environment.

    An impossible value raises `ValueError`. A traced value cannot raise, so an impossible one makes
    every reward NaN instead.

    Attributes:
        psi: The sizes of requests.
        p: The probability that a slot brings each size, of shape `(phases, sizes)`.
        d: The weight of the waiting cost.
        transition: The probabilities of moving between phases, of shape `(phases, phases)`.
        max_steps_in_episode: The slots after which an episode is truncated, or -1 for no limit.
        max_wait: The slots that a request of each size may wait. It is static under `jit`.
    """

    psi: Any
    p: Any
    d: Any
    transition: Any
    max_steps_in_episode: Any
    max_wait: tuple[int, ...]
    # Row 0 is for the first phase, and row m + 1 for the one after m. No step has time to solve it.
    _phase_edges: Any = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._take({name: getattr(self, name) for name in _FIELDS})

    def replace(self, **changes: Any) -> Self:
        """Copy these params, with some fields changed. It also works under `jit` and `vmap`.

        Args:
            **changes: The new values, by the names of their fields.

        Returns:
            The new params.
        """
        known_keys("field of the params", changes, _FIELDS)
        changed = copy.copy(self)
        changed._take(changes)
        warn_all(overflow_warnings(changed) if changes.keys() & {"psi", "d"} else ())
        return changed

    def _take(self, changes: dict[str, Any]) -> None:
        """Check the changed values and keep them as leaves, with what is derived from them."""
        own = vars(self)
        own.update(changes)
        own["max_wait"] = tuple(np.ravel(self.max_wait).tolist())
        for name in _RULES:  # psi comes first, and says how to read p
            if name in changes and not _is_axis(value := own[name]):
                own[name] = value = _as_leaf(name, value, self.psi)
                if not _is_traced(value) and not _obeys(name, np.asarray(value), self.psi):
                    raise ValueError(f"{name} must be {_RULES[name]}, got {show(changes[name])}")
        if "transition" in changes:
            moves = self.transition
            own["_phase_edges"] = moves if _is_axis(moves) else _phase_edges(moves)


def rarity_warnings(arrays: ScenarioArrays) -> list[str]:
    """Return a warning's text if a probability is too small for a float's random draws."""
    chances = np.r_[arrays.p.ravel(), arrays.idle, arrays.transition.ravel()]
    least = chances[chances > 0].min()
    if least >= _RARE or jnp.result_type(float) == np.float64:
        return []
    return [
        f"the scenario has a probability of {least:.2g}, and float32 draws probabilities in steps "
        "of 1.2e-07; for rare events, call jax.config.update('jax_enable_x64', True) first"
    ]


def overflow_warnings(params: EnvParams) -> list[str]:
    """Return a warning's text if a slot can cost more than a float holds. Traced ones get none."""
    if any(_is_axis(each) or _is_traced(each) for each in (params.psi, params.d)):
        return []
    largest, d = (float(np.max(np.asarray(each))) for each in (params.psi, params.d))
    pending = Layout(1, params.max_wait).most_pending(largest)
    most = (pending.sum() + largest) ** 2 + d * pending @ pending
    if most <= float(np.finfo(jnp.result_type(float)).max):
        return []
    return [
        f"a slot can cost up to {most:.2g}, which overflows float32: raw rewards and the costs in "
        "info may be infinite, though the rewards of for_learning are right. Give sizes in a "
        "larger unit, or call jax.config.update('jax_enable_x64', True) first"
    ]


def _flatten(params: EnvParams) -> tuple[list[tuple[Any, Any]], tuple[int, ...]]:
    keyed = [(jax.tree_util.GetAttrKey(name), getattr(params, name)) for name in _LEAVES]
    return keyed, params.max_wait


def _unflatten(max_wait: tuple[int, ...], leaves: Any) -> EnvParams:
    params = object.__new__(EnvParams)
    vars(params).update(zip(_LEAVES, leaves, strict=True), max_wait=max_wait)
    return params


jax.tree_util.register_pytree_with_keys(EnvParams, _flatten, _unflatten)


def _is_axis(value: object) -> bool:
    """Params also serve as the `in_axes` of `vmap`, with None and 0 for their values."""
    return value is None or (type(value) is int and value == 0)


def _is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def _as_leaf(name: str, value: Any, psi: Any) -> Any:
    """Short forms get their whole shape, so that they stack with the params of `make`."""
    if not _is_traced(value) and as_numbers(value) is None:
        raise ValueError(f"{name} must be {_RULES[name]}, got {show(value)}")
    if name == "max_steps_in_episode":
        return value  # a Python integer can be the length of a scan
    with jax.ensure_compile_time_eval():  # under `jit` too, what is known stays known
        leaf = jnp.asarray(value, float)
        if name == "p" and leaf.shape in ((), np.shape(psi)):
            return jnp.atleast_2d(leaf)
        if name == "transition" and (leaf.ndim < 2 or leaf.shape[-1] != leaf.shape[-2]):
            raise ValueError(f"transition must be phases × phases, got shape {leaf.shape}")
        return jnp.atleast_1d(leaf) if name == "psi" else leaf


def _obeys(name: str, value: Any, psi: Any) -> Any:
    """Return whether a value, or a stack of them, keeps its rule. NaN fails every comparison."""
    if name == "max_steps_in_episode":
        return ((value >= 1) & (value <= MOST_SLOTS) | (value == -1)).all()
    valid = ((value > 0 if name == "psi" else value >= 0) & (value < np.inf)).all()
    if name == "p":
        several = value.ndim and np.shape(psi)[-1:] == value.shape[-1:]
        valid &= ((value.sum(axis=-1) if several else value) <= 1 + _ROUNDING).all()
    if name == "transition":
        linked = value + np.eye(phases := value.shape[-1]) > 0
        for _ in range(phases.bit_length()):  # each round doubles the length of the ways
            linked = linked.astype(np.float32) @ linked.astype(np.float32) > 0
        valid &= (abs(value.sum(axis=-1) - 1) <= _ROUNDING).all() & linked.all()
    return valid


def _phase_edges(moves: jax.Array) -> jax.Array:
    """Return the edges for the first phase, which is a stationary one, and for each next one."""
    if not _is_traced(moves):
        known = np.asarray(moves, np.float64)
        first = np.vectorize(stationary_distribution, signature="(n,n)->(n)")(known)[..., None, :]
        with jax.ensure_compile_time_eval():
            return jnp.asarray(edges_of(np.concatenate([first, known], axis=-2)), float)
    # A lazy chain has the same stationary distribution and no period. Squaring it subtracts
    # nothing, so rare moves keep their weight in float32, which they would lose in a linear system.
    moves = jax.lax.stop_gradient(moves)
    far = (moves + jnp.eye(moves.shape[-1])) / 2
    for _ in range(_SQUARINGS):
        far = jnp.matmul(far, far, precision="highest")
        far /= far.sum(axis=-1, keepdims=True)
    edges = edges_of(jnp.concatenate([far[..., :1, :], moves], axis=-2))
    return jnp.where(_obeys("transition", moves, None), edges, jnp.nan)


class StepInputs(NamedTuple):
    """They are traced anew in every step, so nothing can go stale."""

    tables: ArrivalTables
    d: Any  # NaN if the params break a rule
    largest: Any


def step_inputs(params: EnvParams, layout: Layout) -> StepInputs:
    """Return the tables of arrivals, and a `d` that is NaN if traced params break a rule."""
    psi, p, waits = _shaped(params, layout)
    types = jnp.concatenate([jnp.maximum(1 - p.sum(axis=1, keepdims=True), 0), p], axis=1)
    by_wait = layout.as_demand(np.eye(layout.waits + 1)[[0, *waits]])
    demand = jnp.concatenate([jnp.zeros(1), psi])[:, None] * by_wait
    moves = params._phase_edges
    tables = ArrivalTables(moves[0], moves[1:], edges_of(jax.lax.stop_gradient(types)), demand)

    given = {"psi": psi, "p": p, "d": params.d, "max_steps_in_episode": params.max_steps_in_episode}
    valid = ~jnp.isnan(moves[0]).any()
    for name, value in given.items():
        valid &= _obeys(name, jnp.asarray(value), psi)
    return StepInputs(tables, jnp.where(valid, params.d, jnp.nan), psi.max())


def _shaped(params: EnvParams, layout: Layout) -> tuple[jax.Array, jax.Array, tuple[int, ...]]:
    """Return `psi`, `p` as phases × sizes, and a wait for each size, or refuse their shapes."""
    if not isinstance(params, EnvParams):
        raise ValueError(f"params must be those that make returns, got {type(params).__name__}")
    psi, p, waits = jnp.atleast_1d(params.psi), jnp.atleast_2d(params.p), params.max_wait
    if tuple(sorted(set(waits))) != layout.max_waits:
        raise ValueError(
            f"this environment is for waits of {list(layout.max_waits)} slots, and the params have "
            f"max_wait={list(waits)}; make one for their scenario"
        )
    phases, sizes = layout.phases, psi.shape[-1]
    waits = waits[:1] * sizes if len(layout.max_waits) == 1 else waits
    for name, shape, wanted in (
        ("psi", psi.shape, (len(waits),)),
        ("transition", jnp.shape(params.transition), (phases, phases)),
        ("p", p.shape, (phases, sizes)),
        ("d", jnp.shape(params.d), ()),
        ("max_steps_in_episode", jnp.shape(params.max_steps_in_episode), ()),
    ):
        if shape != wanted:
            raise ValueError(
                f"{name} has shape {shape}, and this environment takes {wanted}; for a stack of "
                "params use jax.vmap, and for other phases or waits make another environment"
            )
    return psi, p, waits

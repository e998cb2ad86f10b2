"""From params to what the step takes. It is traced anew in every step, so nothing can go stale."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from deferred_service.envs.jax._params import EnvParams, obeys
from deferred_service.model import ArrivalTables, Layout, edges_of


class Problem(NamedTuple):
    tables: ArrivalTables
    d: Any  # NaN if the params break a rule
    largest: Any


def problem_of(params: EnvParams, layout: Layout) -> Problem:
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
        valid &= obeys(name, jnp.asarray(value), psi)
    return Problem(tables, jnp.where(valid, params.d, jnp.nan), psi.max())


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

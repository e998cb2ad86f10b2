"""The observation layout: `[pending, demand]`, then the phase, one-hot, if there are several."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from deferred_service.model._types import Array, Floats, Floats32, Ints


def width(phases: int) -> int:
    return 2 if phases == 1 else 2 + phases


def observation_space(largest: float, phases: int) -> Box[Any]:
    high = np.ones(width(phases), np.float32)
    high[:2] = largest
    return Box(np.zeros_like(high), high, dtype=np.float32)


def action_space() -> Box[Any]:
    return Box(0.0, 1.0, (1,), np.float32)


def observe_one(pending: float, demand: float, phase: int, phases: int) -> Floats32:
    observation = np.zeros(2 if phases == 1 else 2 + phases, np.float32)
    observation[0] = pending
    observation[1] = demand
    if phases > 1:
        observation[2 + phase] = 1.0
    return observation


def observe(pending: Array, demand: ArrayLike, phase: Ints | int, phases: int) -> Floats32:
    """Return a batch of observations, a row for each entry of `pending`."""
    batch = np.zeros((len(pending), width(phases)), np.float32)
    batch[:, 0] = pending
    batch[:, 1] = demand
    if phases > 1:
        batch[np.arange(len(batch)), 2 + phase] = 1.0
    return batch


def as_batch(observation: ArrayLike, columns: int | None) -> Array:
    """Return one observation or several as an array `(n, columns)`. None allows any width."""
    batch = np.asarray(observation)
    if (
        batch.ndim not in (1, 2)
        or batch.dtype.kind not in "fiu"
        or (batch.shape[-1] != columns if columns else batch.shape[-1] < 2)
    ):
        k = columns or "k ≥ 2"
        raise ValueError(
            f"observations for this policy are numbers of shape ({k},) or (n, {k}), got shape "
            f"{batch.shape}; was it made for a scenario with another number of phases?"
        )
    return np.atleast_2d(batch)


def read_observations(observation: ArrayLike, phases: int) -> tuple[Floats, Floats, Ints]:
    """Return `(pending, demand, phase)`, each of shape `(n,)`."""
    batch = as_batch(observation, width(phases))
    pending, demand = batch[:, 0].astype(np.float64), batch[:, 1].astype(np.float64)
    valid = np.isfinite(pending + demand) & (pending >= 0) & (demand >= 0)
    if not valid.all():
        row = batch[valid.argmin(), :2].tolist()
        raise ValueError(f"pending and demand must be finite and at least 0, got {row}")
    if phases == 1:
        return pending, demand, np.zeros(len(batch), np.intp)
    # A product with 0, 1, 2, ... is several times faster than argmax over many columns.
    phase = (batch[:, 2:] @ np.arange(phases, dtype=np.float32)).astype(np.intp)
    if np.any((phase < 0) | (phase >= phases)) or np.any(
        batch[np.arange(len(batch)), 2 + phase] != 1
    ):
        raise ValueError("the phase, from column 2 of an observation on, must be one-hot")
    return pending, demand, phase


def nearest_types(demand: Array, psi: tuple[float, ...]) -> Ints:
    """Return 0 where there is no demand, and elsewhere `i + 1` for the nearest `psi[i]`."""
    order = np.argsort(psi)
    sizes = np.array(psi)[order]
    types: Ints = (order[((sizes[1:] + sizes[:-1]) / 2).searchsorted(demand)] + 1) * (demand > 0)
    return types


def arrival_types(demand: Array, psi: tuple[float, ...]) -> Ints:
    """Return 0 where there is no demand and `i + 1` where it is `psi[i]`."""
    sizes = np.array([0.0, *psi])
    types = nearest_types(demand, psi)
    known = np.abs(demand - sizes[types]) <= 1e-6 * sizes[types]
    if not known.all():
        raise ValueError(
            f"demand {demand[known.argmin()]:g} is neither 0 nor one of psi={list(psi)}"
        )
    return types

"""The documented model, worked out from a scenario's numbers and nothing else of the package."""

import math
from typing import NamedTuple

import numpy as np

MEMORY = 1_000  # slots that the running means of `for_learning` span


class Requests(NamedTuple):
    phase: np.ndarray
    arrival_type: np.ndarray


def demand_columns(scenario):
    """Return the demand that an observation shows, in a row for each arrival type."""
    waits = sorted(set(scenario.max_wait))
    rows = np.zeros((len(scenario.psi) + 1, len(waits)))
    for row, size, wait in zip(rows[1:], scenario.psi, scenario.max_wait, strict=True):
        row[waits.index(wait)] = size
    return rows


def highest_observation(scenario, scale=1):
    """Each wait of over `k` slots can bring one request into the work that has `k` slots left."""
    waits, phases, largest = set(scenario.max_wait), len(scenario.p), max(scenario.psi) / scale
    pending = [largest * sum(wait > left for wait in waits) for left in range(max(waits))]
    one_hot = [1] * phases if phases > 1 else []
    return np.array([*pending, *[largest] * len(waits), *one_hot], np.float32)


def read_requests(scenario, observations, scale=1):
    """Return the phase and the arrival type of each observation, which must show one of each."""
    rows, first = demand_columns(scenario).astype(np.float32), max(scenario.max_wait)
    _, demand, one_hot = np.split(observations, [first, first + rows.shape[1]], axis=-1)
    if scale == 1:
        matches = (demand[..., None, :] == rows).all(axis=-1)
    else:
        matches = np.isclose(demand[..., None, :], rows / scale, rtol=1e-6, atol=0).all(axis=-1)
    assert (matches.sum(axis=-1) == 1).all(), "a demand is none of the scenario's"
    arrival_type, phases = matches.argmax(axis=-1), len(scenario.p)
    if phases == 1:
        assert one_hot.size == 0, "a single phase has no column"
        return Requests(np.zeros_like(arrival_type), arrival_type)
    phase = one_hot.argmax(axis=-1)
    assert np.array_equal(one_hot, np.eye(phases)[phase]), "a phase is not one-hot"
    return Requests(phase, arrival_type)


def play_slot(scenario, pending, arrival_type, fractions):
    """Return the next pending work, and `served`, `deferred` and the two costs of one slot."""
    work = [*pending, 0.0]  # by the slots that it may still wait
    if arrival_type:
        work[scenario.max_wait[arrival_type - 1]] += scenario.psi[arrival_type - 1]
    deferred = [min(max(f, 0), 1) * z for f, z in zip(fractions, work[1:], strict=True)]
    served = math.fsum(work) - math.fsum(deferred)
    return deferred, (served, sum(deferred), served**2, scenario.d * sum(x * x for x in pending))


def play_slots(scenario, arrival_types, fractions, episode):
    """`play_slot` for one copy's episodes. Return the pending work before and after, and slots."""
    played = []
    for time, given in enumerate(zip(arrival_types.tolist(), fractions.tolist(), strict=True)):
        if time % episode == 0:
            pending = [0.0] * max(scenario.max_wait)
        next_pending, slot = play_slot(scenario, pending, *given)
        played.append((pending, next_pending, slot))
        pending = next_pending
    return [np.array(column) for column in zip(*played, strict=True)]


def stationary_distribution(scenario):
    """Solve `x · transition = x`, with a sum of 1."""
    phases = len(scenario.p)
    return np.linalg.solve(np.transpose(scenario.transition) - np.eye(phases) + 1, np.ones(phases))


def squash(logits, logit_bound):
    """The logistic function, stretched so that it gives 0 and 1 at the bounds."""
    low, value, high = (1 / (1 + np.exp(-x)) for x in (-logit_bound, logits, logit_bound))
    return (value - low) / (high - low)


def running_means(rewards):
    """Return the mean up to each reward, which forgets exponentially once its memory is full."""
    mean, means = 0.0, []
    for count, reward in enumerate(rewards, 1):
        mean += (reward - mean) / min(count, MEMORY)
        means.append(mean)
    return np.array(means)


def means_by_request(scenario, rewards, phases, arrival_types, episode):
    """Return the phase's mean reward, plus what the request adds to this reward and the next.

    Both are learned from earlier pairs of slots within an episode. Each request also counts one
    imagined slot in which it added nothing.
    """
    sums, means = np.zeros((3, len(scenario.p), len(scenario.psi) + 1)), []
    for time, (phase, arrival_type) in enumerate(zip(phases, arrival_types, strict=True)):
        if time % episode:
            last = rewards[time - 1]
            sums *= 1 - 1 / MEMORY
            sums[:, phases[time - 1], arrival_types[time - 1]] += 1, last, last + rewards[time]
        slots, one, two = sums[:, phase].tolist()
        in_phase = sum(slots) + 1e-9  # there may be none yet
        added = two[arrival_type] - slots[arrival_type] * sum(two) / in_phase
        means.append(sum(one) / in_phase + added / (slots[arrival_type] + 1))
    return np.array(means)

"""A policy on the reference's arrivals. Their regrets differ in the mean as their costs do."""

from dataclasses import dataclass

import numpy as np

from deferred_service.evaluation._evaluation import Loads
from deferred_service.evaluation._playing import Player
from deferred_service.evaluation.sampled._interval import BLOCKS
from deferred_service.evaluation.sampled._prices import Sample, priced_slots
from deferred_service.evaluation.sampled._settling import Played
from deferred_service.model import Floats, arrays_of, total, work_of
from deferred_service.policies import PolicyLike
from deferred_service.solver.waits import Reference, regret_by_wait

_SHOWN = 80  # slots in a picture


@dataclass(frozen=True, eq=False)
class Paired(Played):
    """`excess` is the policy's regret less the reference's."""

    parts: Floats  # (H + 1,): the whole mean, by slots left
    deferred: float
    loads: Loads


def play_paired(
    policy: PolicyLike, reference: Reference, deterministic: bool, sample: Sample
) -> Paired:
    """`sample.slots` must be a multiple of `BLOCKS`."""
    arrays = arrays_of(reference.scenario)
    player = Player(policy, arrays, sample.runs, sample.seed, deterministic)
    for _ in range(sample.skipped):
        player.play()
    excess, parts = np.zeros((BLOCKS, sample.runs)), np.zeros(arrays.layout.waits + 1)
    deferred, block, loads = 0.0, sample.slots // BLOCKS, Loads([], [], [])
    for slot, priced in enumerate(priced_slots(reference, sample)):
        state = player.batch.state
        _, info = player.play()
        work = work_of(state.pending, state.demand)
        regret = regret_by_wait(arrays, priced.prices, work, player.batch.deferred)
        excess[slot // block] += total(regret) - priced.regret
        parts += regret.sum(axis=0) - priced.parts
        deferred += info["deferred"].sum()
        if slot < _SHOWN:
            loads.demand.append(float(state.demand[0].sum()))
            loads.served.append(float(info["served"][0]))
            loads.reference.append(float(priced.served))
    count = sample.runs * sample.slots
    return Paired(excess / block, player, parts / count, float(deferred / count), loads)

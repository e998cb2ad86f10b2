"""A policy's schedule on a log: what `DeferredServiceTrace-v0` would serve, found more quickly."""

import numpy as np

from deferred_service._support import warn_all
from deferred_service.envs.stacks import prepare
from deferred_service.model import (
    FlatState,
    Floats,
    Ints,
    Scenario,
    State,
    arrays_of,
    one_wait,
    play_slot,
    work_of,
)
from deferred_service.policies import (
    ActionTable,
    MemorylessPolicy,
    PolicyLike,
    ask,
    clipping_warnings,
    is_clipped,
)
from deferred_service.traces import (
    Log,
    Schedule,
    drained,
    phases_of,
    require_waits,
    schedule_of,
    schedule_with_waits,
)

_ROUNDS = 80  # of asking again: most policies forget within a few dozen slots
_BATCH = 16_384  # observations at once, so that a network's layers stay small
_SAME = 1e-6  # actions that differ by less are rounded differently


def replay_policy(policy: PolicyLike, scenario: Scenario, log: Log, d: float) -> Schedule:
    """Play a policy on a log. One with noise is refused: its result is one sample of many."""
    require_waits(log, scenario)
    warnings, arrays = prepare(policy, scenario), arrays_of(scenario)
    if log.departure:
        actions, clipped = _in_order(policy, scenario, log)
        if not isinstance(policy, MemorylessPolicy) and not np.allclose(
            actions, _in_order(policy, scenario, log)[0], rtol=0, atol=_SAME
        ):
            raise ValueError(
                "the policy acts differently in two replays of the same log, so it has noise, or "
                "memory that outlasts an episode: pass its mean or likeliest action, or step "
                "DeferredServiceTrace-v0 yourself"
            )
        schedule = schedule_with_waits(log.work, actions.clip(0, 1), d)
    else:
        ActionTable(policy, arrays, arrays.p > 0)  # refuses memory too, which batches cannot play
        actions = actions_on(policy, scenario, log.demand, phases_of(log, scenario))
        clipped = is_clipped(actions).sum() / max(np.count_nonzero(log.demand), 1)
        schedule = schedule_of(log.demand, actions.clip(0, 1), d)
    warn_all(warnings + clipping_warnings(clipped))
    return schedule


def actions_on(policy: PolicyLike, scenario: Scenario, demand: Floats, phase: Ints) -> Floats:
    """Return each slot's action, not clipped, for one slot of waiting.

    All slots are asked at once, and then again wherever the slot before has changed its answer.
    What has not settled after `_ROUNDS` is played in order.
    """
    layout = arrays_of(scenario).layout
    action, pending = np.zeros_like(demand), np.zeros(len(demand) + 1)

    def answer(slots: Ints) -> Ints:
        """Return the following slots whose pending demand has changed."""
        seen = layout.observe(FlatState(pending[slots], demand[slots], phase[slots]))
        action[slots] = one_wait(ask(policy, layout, seen)[0])
        deferred = (action[slots].clip(0, 1) * demand[slots]).astype(np.float32)  # as it is seen
        before, pending[slots + 1] = pending[slots + 1], deferred
        changed: Ints = slots[before != pending[slots + 1]] + 1
        return changed

    arrivals = stale = np.flatnonzero(demand)
    for _ in range(_ROUNDS):
        if not len(stale):
            break
        changed = [answer(stale[at : at + _BATCH]) for at in range(0, len(stale), _BATCH)]
        stale = np.intersect1d(np.concatenate(changed), arrivals, assume_unique=True)
    if len(stale):
        for slot in arrivals[arrivals >= stale[0]]:
            answer(np.array([slot]))
    return action


def _in_order(policy: PolicyLike, scenario: Scenario, log: Log) -> tuple[Floats, float]:
    """Return each slot's action for the log's waits, and the share of them that is clipped."""
    layout, work = arrays_of(scenario).layout, drained(log.work)
    waits, work = work.shape[1] - 1, layout.as_demand(layout.as_wide(work))
    phase, pending = phases_of(log, scenario, after=waits), np.zeros((1, layout.waits))
    actions, asked, clipped = np.zeros((len(work), max(waits, layout.waits))), 0, 0
    memory, forgets = None, isinstance(policy, MemorylessPolicy)
    for slot, demand in enumerate(work[:, None]):
        action, may_wait = np.zeros_like(pending), work_of(pending, demand)[:, 1:] > 0
        if may_wait.any() or not forgets:
            seen = layout.observe(State(pending, demand, phase[slot : slot + 1], None))
            starts = np.array([slot == 0])
            action, memory = ask(policy, layout, seen, state=memory, episode_start=starts)
            actions[slot, : layout.waits] = action
            asked += may_wait.sum()
            clipped += is_clipped(action)[may_wait].sum()
        pending = play_slot(pending, demand, action.clip(0, 1), 0.0)[1]
    return actions[:, :waits], clipped / max(asked, 1)

"""Whether a run's copies share their randomness. This needs no learning, only its records."""

import numpy as np

from deferred_service.model import Array

_BUSY = 0.8  # of the busiest copy's steps. A copy with fewer is one for evaluation.
_LIVELY = 0.5  # the same for how often the liveliest copy varies its action
_FEWEST = 8  # episodes of a copy
_NOISE = 0.02  # the least deviation of actions that counts as exploration
_WHITE = -0.3  # a correlation that only fresh noise reaches: two standard errors from −1/2, at
_FEWEST_CHANGES = 50  # this many. A run that has settled has more.
_NEARLY_ALL = 0.95


def shared_randomness(records: Array, warm_up: int = 0) -> tuple[float, str] | None:
    """Return the share of randomness that is repeated, and where; None without enough records.

    `records` are those of the first probe.
    """
    if len(records[records["age"] == 0]) < _FEWEST:
        return None
    copies = _training_copies(records)
    luck, learning = copies["luck"], copies[:, warm_up // len(copies) :]
    firsts = luck[copies["age"] == 0]  # of all episodes, copy by copy
    if len(firsts) < _FEWEST * len(copies):  # it makes new environments all the time
        firsts, copies = records["luck"][records["age"] == 0], copies[:1]
    repeats = np.sum(firsts[1:] == firsts[:-1]) / (len(firsts) - len(copies))
    found = [(min(float(repeats), 1.0), "every episode starts from the same seed")]
    if len(copies) > 1:
        found.append((_share(luck[1:] == luck[0]), f"all {len(copies)} copies have one seed"))
        found.append(
            (_same_noise(learning), f"all {len(copies)} copies explore with the same noise")
        )
    return next((each for each in found if is_shared(each[0])), max(found))


def _training_copies(records: Array) -> Array:
    """Return as many records for each copy. Those for evaluation play less, or explore less."""
    _, counts = np.unique(records["copy"], return_counts=True)
    copies = np.split(records[np.argsort(records["copy"], kind="stable")], counts.cumsum()[:-1])
    varied = [_varies(each) if len(each) >= _FEWEST_CHANGES else 0.0 for each in copies]
    is_lively = np.array(varied) >= _LIVELY * max(varied)
    is_busy = is_lively & (counts >= _BUSY * counts[is_lively].max())
    length = counts[is_busy].min()
    return np.array([copies[each][:length] for each in np.flatnonzero(is_busy)])


def _states(records: Array) -> Array:
    """Return a number for each room and side."""
    return np.asarray(2 * records["room"] + (records["side"] > 0))


def _varies(copy: Array) -> float:
    """Return how often an action differs from the one before it in the same state."""
    states = _states(copy)
    order = np.argsort(states, kind="stable")
    changes = np.diff(copy["action"][order, 0])[np.diff(states[order]) == 0]
    return _share(changes != 0)


def is_shared(share: float) -> bool:
    return share >= _NEARLY_ALL


def _share(same: Array) -> float:
    return float(same.mean())


def _same_noise(copies: Array) -> float:
    """Return how often copies in one room act alike, if the actions have noise at all.

    Without noise they rightly act alike. Fresh noise shows in that successive changes of the action
    have a correlation of −1/2, where the moves of a policy that learns have none or a positive one.
    """
    rooms, actions = _states(copies), copies["action"][..., 0]
    changes = np.concatenate([np.diff(actions[0][rooms[0] == room]) for room in range(4)])
    if len(changes) < _FEWEST_CHANGES or np.median(np.abs(changes)) < _NOISE:
        return 0.0
    together = rooms[1:] == rooms[0]
    together[:, : rooms.shape[1] // 2] = False  # the end of a warm-up is known only roughly
    if changes[1:] @ changes[:-1] > _WHITE * (changes @ changes) or not together.any():
        return 0.0
    return _share(np.isclose(actions[1:], actions[0], rtol=0, atol=1e-5)[together])

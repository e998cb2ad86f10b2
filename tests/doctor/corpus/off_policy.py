"""DDPG with a replay buffer and a target critic."""

import copy

import numpy as np

from tests.doctor.corpus.parts import Network, Player

COPIES, WARM_UP, BATCH, TAU, NOISE = 4, 400, 64, 0.03, 0.2


def learn(task, bug=None):
    task.gamma = 0.99
    gamma = 0.9 if bug == "gamma 0.9" else task.gamma
    generator, player = np.random.default_rng(task.seed), Player(task, COPIES, bug)
    low, high, width = player.box.low, player.box.high, player.width
    half, middle = (high - low) / 2, 0 if bug == "no shift" else (high + low) / 2
    actor = Network(width, len(low), generator, 0 if bug == "no optimiser step" else 1e-3)
    critic = Network(width + len(low), 1, generator, 1e-2)
    target = copy.deepcopy(critic)
    buffer, filled = np.zeros((3 * task.steps + 99, 2 * width + len(low) + 2)), 0
    columns = np.cumsum([width, len(low), 1, width])

    def scaled(unit):
        return (middle + half * unit).clip(low, high)

    steps = 0
    while steps < task.steps:
        unit = np.tanh(actor(player.see(player.raw)))
        unit = (unit + generator.normal(0, NOISE, unit.shape)).clip(-1, 1)
        if filled < WARM_UP:
            unit = generator.uniform(-1, 1, unit.shape)
        steps += np.sum(~player.ended)
        offset = middle if bug == "noise around the middle" and filled >= WARM_UP else 0
        if np.any(offset):
            unit = (unit + offset / half).clip(-1, 1)
        step = player.step(scaled(unit))
        after = np.roll(step.after, 1, 0) if bug == "mixed copies" else step.after
        stored = unit[:, ::-1] if bug == "reversed entries" else unit
        rows = np.c_[step.before, stored, step.reward, after, step.goes_on][step.keep]
        buffer[filled : filled + len(rows)], filled = rows, filled + len(rows)
        if filled < WARM_UP:
            continue
        batch = buffer[generator.integers(filled, size=BATCH)]
        before, action, reward, after, goes_on = np.split(batch, columns, axis=1)
        before, after = player.see(before), player.see(after)
        ahead = target(np.hstack([after, 2 * np.tanh(actor(after))]))
        critic.descend(critic(np.hstack([before, 2 * action])) - reward - gamma * goes_on * ahead)
        chosen = np.tanh(output := actor(before))
        critic(np.hstack([before, 2 * chosen]))
        slope = critic.slope(np.ones((BATCH, 1))) @ critic.weights[0][width:].T
        sign = 1 if bug == "wrong sign" else -1
        actor.descend(sign * 2 * slope * (1 - chosen**2) + 1e-3 * output)
        if bug != "frozen target":
            for slow, quick in zip(target.weights, critic.weights, strict=True):
                slow += TAU * (quick - slow)
    return player.returned(lambda seen: scaled(np.tanh(actor(seen))))

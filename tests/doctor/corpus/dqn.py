"""DQN with a replay buffer, a target network and falling exploration."""

import copy

import numpy as np

from tests.doctor.corpus.parts import Network, Player

COPIES, WARM_UP, BATCH, TARGET_EVERY, EXPLORING = 4, 400, 64, 25, 2_000


def learn(task, bug=None):
    task.gamma = 0.99
    gamma = 0.9 if bug == "gamma 0.9" else task.gamma
    generator, player = np.random.default_rng(task.seed), Player(task, COPIES, bug)
    count, width = player.box.n, player.width
    values = Network(width, count, generator, 0 if bug == "no optimiser step" else 3e-3, last=1)
    target = copy.deepcopy(values)
    buffer, filled = np.zeros((3 * task.steps + 99, 2 * width + 3)), 0
    columns, steps, updates = np.cumsum([width, 1, 1, width]), 0, 0

    def greedy(seen):
        return (-values(seen) if bug == "wrong sign" else values(seen)).argmax(-1)

    while steps < task.steps:
        explores = generator.random(COPIES) < max(0.1, 1 - steps / EXPLORING)
        random = generator.integers(count, size=COPIES)
        action = np.where(explores, random, greedy(player.see(player.raw)))
        steps += np.sum(~player.ended)
        step = player.step(action)
        after = np.roll(step.after, 1, 0) if bug == "mixed copies" else step.after
        rows = np.c_[step.before, action, step.reward, after, step.goes_on][step.keep]
        buffer[filled : filled + len(rows)], filled = rows, filled + len(rows)
        if filled < WARM_UP:
            continue
        batch = buffer[generator.integers(filled, size=BATCH)]
        before, taken, reward, after, goes_on = np.split(batch, columns, axis=1)
        ahead = target(player.see(after)).max(1, keepdims=True)
        errors = values(player.see(before)) - reward - gamma * goes_on * ahead
        values.descend(errors * (taken == np.arange(count)))
        updates += 1
        if updates % TARGET_EVERY == 0 and bug != "frozen target":
            target.weights = copy.deepcopy(values.weights)
    return player.returned(greedy)

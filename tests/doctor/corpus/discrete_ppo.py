"""PPO with a softmax."""

import numpy as np

from tests.doctor.corpus.on_policy import BATCHES, CLIP, COPIES, EPOCHS, LENGTH, estimated
from tests.doctor.corpus.parts import Network, Player, drawn, softmax

ENTROPY = 0.05


def learn(task, bug=None):
    task.gamma = 0.99
    gamma = 0.9 if bug == "gamma 0.9" else task.gamma
    generator, player = np.random.default_rng(task.seed), Player(task, COPIES, bug)
    count = player.box.n
    actor = Network(player.width, count, generator, 0 if bug == "no optimiser step" else 2e-3)
    critic = Network(player.width, 1, generator, 5e-3)
    for _ in range(task.steps // (COPIES * LENGTH) + 1):
        played, actions = [], []
        for _ in range(LENGTH):
            actions.append(drawn(softmax(actor(player.see(player.raw))), generator))
            played.append(vars(player.step(actions[-1])))
        seen, actions, target, gain = estimated(player, played, actions, critic, gamma)
        taken = actions[:, None] == np.arange(count)
        old = softmax(actor(seen))[taken]
        for _ in range(EPOCHS):
            for rows in np.array_split(generator.permutation(len(seen)), BATCHES):
                chances = softmax(actor(seen[rows]))
                ratio, logs = chances[taken[rows]] / old[rows], np.log(chances)
                inside = np.sign(gain[rows]) * (ratio - 1) < CLIP
                weight = (gain[rows] * ratio * inside)[:, None]
                spread = chances * (logs - (chances * logs).sum(1, keepdims=True))
                actor.descend(weight * (chances - taken[rows]) + ENTROPY * spread)
                critic.descend(critic(seen[rows]) - target[rows, None])
    return player.returned(lambda seen: actor(seen).argmax(-1))

"""PPO with generalised advantages."""

import numpy as np

from tests.doctor.corpus.parts import Adam, Network, Player

COPIES, LENGTH, EPOCHS, BATCHES, LAMBDA, CLIP = 8, 32, 4, 4, 0.9, 0.2


def learn(task, bug=None):
    task.gamma = 0.99
    gamma = 0.9 if bug == "gamma 0.9" else task.gamma
    generator, player = np.random.default_rng(task.seed), Player(task, COPIES, bug)
    entries = player.box.shape[0]
    low, high = (-1, 1) if bug == "unit box" else (player.box.low, player.box.high)
    actor = Network(player.width, entries, generator, 0 if bug == "no optimiser step" else 2e-3)
    critic, log_std = Network(player.width, 1, generator, 5e-3), np.full(entries, -0.3)
    spread = Adam([log_std], 1e-3)

    def log_p(action, mean):
        return (-(((action - mean) / np.exp(log_std)) ** 2) / 2 - log_std).sum(-1)

    for _ in range(task.steps // (COPIES * LENGTH) + 1):
        played, actions = [], []
        for _ in range(LENGTH):
            noise = generator.normal(size=(COPIES, 1 if bug == "shared noise" else entries))
            actions.append(actor(player.see(player.raw)) + np.exp(log_std) * noise)
            played.append(vars(player.step(actions[-1].clip(low, high))))
        before, reward, after, goes_on, same, keep = (
            np.array([step[key] for step in played]) for key in played[0]
        )
        if bug == "shifted flags":
            goes_on, same = np.roll(goes_on, -1, 0), np.roll(same, -1, 0)
        seen, actions = player.see(before), np.array(actions)
        value = critic(seen)[..., 0]
        gain = reward + gamma * goes_on * critic(player.see(after))[..., 0] - value
        for slot in reversed(range(LENGTH - 1)):
            gain[slot] += gamma * LAMBDA * same[slot] * gain[slot + 1]
        seen, actions, target, gain = seen[keep], actions[keep], (gain + value)[keep], gain[keep]
        gain = (gain - gain.mean()) / (gain.std() + 1e-8) * (-1 if bug == "wrong sign" else 1)
        old = log_p(actions, actor(seen))
        for _ in range(EPOCHS):
            for rows in np.array_split(generator.permutation(len(seen)), BATCHES):
                mean = actor(seen[rows])
                ratio = np.exp(log_p(actions[rows], mean) - old[rows])
                inside = np.sign(gain[rows]) * (ratio - 1) < CLIP
                weight = (gain[rows] * ratio * inside)[:, None]
                scaled = (actions[rows] - mean) / np.exp(log_std)
                actor.descend(-weight * scaled / np.exp(log_std))
                spread.step([-(weight * (scaled**2 - 1)).mean(0)])
                log_std.clip(-1.5, 0.5, out=log_std)
                critic.descend(critic(seen[rows]) - target[rows, None])
    return player.returned(lambda seen: actor(seen).clip(low, high))

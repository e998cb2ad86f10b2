"""PPO with generalised advantages."""

import numpy as np

from tests.doctor.corpus.parts import Adam, Network, Player, advantages

COPIES, LENGTH, EPOCHS, BATCHES, LAMBDA, CLIP = 8, 32, 4, 4, 0.9, 0.2


def estimated(player, played, actions, critic, gamma):
    """Return a rollout's observations, actions, targets for the critic, and advantages."""
    before, reward, after, goes_on, same, keep = (
        np.array([step[key] for step in played]) for key in played[0]
    )
    if player.bug == "shifted flags":
        goes_on, same = np.roll(goes_on, -1, 0), np.roll(same, -1, 0)
    seen = player.see(before)
    value = critic(seen)[..., 0]
    errors = reward + gamma * goes_on * critic(player.see(after))[..., 0] - value
    gain = advantages(errors, same, gamma * LAMBDA)
    target, gain = (gain + value)[keep], gain[keep]
    gain = (gain - gain.mean()) / (gain.std() + 1e-8) * (-1 if player.bug == "wrong sign" else 1)
    return seen[keep], np.array(actions)[keep], target, gain


def learn(task, bug=None):
    task.gamma = 0.99
    gamma = 0.9 if bug == "gamma 0.9" else task.gamma
    generator, player = np.random.default_rng(task.seed), Player(task, COPIES, bug)
    entries = player.box.shape[0]
    low, high = (-1, 1) if bug == "unit box" else (player.box.low, player.box.high)
    actor = Network(player.width, entries, generator, 0 if bug == "no optimiser step" else 2e-3)
    critic = Network(player.width, 1, generator, 0 if bug == "dead critic" else 5e-3)
    log_std = np.full(entries, -0.3)
    spread = Adam([log_std], 1e-3)

    def log_p(action, mean):
        return (-(((action - mean) / np.exp(log_std)) ** 2) / 2 - log_std).sum(-1)

    for _ in range(task.steps // (COPIES * LENGTH) + 1):
        played, actions = [], []
        for _ in range(LENGTH):
            noise = generator.normal(size=(COPIES, 1 if bug == "shared noise" else entries))
            actions.append(actor(player.see(player.raw)) + np.exp(log_std) * noise)
            played.append(vars(player.step(actions[-1].clip(low, high))))
        seen, actions, target, gain = estimated(player, played, actions, critic, gamma)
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

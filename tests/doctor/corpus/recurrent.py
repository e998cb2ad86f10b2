"""An actor and a critic on a recurrent layer, trained through time on each rollout."""

import numpy as np

from tests.doctor.corpus.parts import Adam, Player, advantages, drawn, softmax

COPIES, LENGTH, WIDTH, LAMBDA, ENTROPY = 8, 12, 24, 0.9, 0.05


def learn(task, bug=None):
    task.gamma = 0.99
    generator, player = np.random.default_rng(task.seed), Player(task, COPIES, bug)
    count = player.box.n
    weights = inward, looping, bias, outward = [
        generator.normal(0, 1 / np.sqrt(player.width), (player.width, WIDTH)),
        generator.normal(0, 0.5 / np.sqrt(WIDTH), (WIDTH, WIDTH)),
        np.zeros(WIDTH),
        generator.normal(0, 0.02, (WIDTH, count + 1)),  # the logits, and last the value
    ]
    adam, hidden = Adam(weights, 5e-3), np.zeros((COPIES, WIDTH))
    starts = np.ones(COPIES, bool)

    def following(raw, hidden):
        return np.tanh(player.see(raw) @ inward + hidden @ looping + bias)

    for _ in range(task.steps // (COPIES * LENGTH) + 1):
        played, trace = [], []
        for _ in range(LENGTH):
            kept = {"state not carried": 0 * starts, "state never cleared": 1 + 0 * starts}
            kept = kept.get(bug, ~starts)[:, None]
            earlier, seen = hidden * kept, player.see(player.raw)
            hidden = following(player.raw, earlier)
            action = drawn(softmax(hidden @ outward[:, :count]), generator)
            starts = player.ended  # this step only resets, so the next one is the first
            played.append(vars(step := player.step(action)))
            ahead = following(step.after, hidden) @ outward[:, count]
            trace.append((seen, earlier, kept, hidden, action, ahead))
        _, reward, _, goes_on, same, keep = (
            np.array([step[key] for step in played]) for key in played[0]
        )
        seen, earlier, kept, states, actions, ahead = map(np.array, zip(*trace, strict=True))
        chances, value = softmax(states @ outward[:, :count]), states @ outward[:, count]
        gain = advantages(reward + task.gamma * goes_on * ahead - value, same, task.gamma * LAMBDA)
        logs = np.log(chances)
        on_logits = gain[..., None] * (chances - (actions[..., None] == np.arange(count)))
        on_logits += ENTROPY * chances * (logs - (chances * logs).sum(-1, keepdims=True))
        outer = np.dstack([on_logits, -gain]) * keep[..., None]
        inner, carried = np.zeros_like(states), 0
        for slot in reversed(range(LENGTH)):
            inner[slot] = (outer[slot] @ outward.T + carried) * (1 - states[slot] ** 2)
            carried = inner[slot] @ looping.T * kept[slot]
        pairs = (seen, inner), (earlier, inner), (states, outer)
        first, second, last = (np.einsum("tci,tcj->ij", *pair) for pair in pairs)
        adam.step([first, second, inner.sum((0, 1)), last])

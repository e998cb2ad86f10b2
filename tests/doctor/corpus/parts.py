"""What the learners share: a network with Adam, and play in a vector environment."""

from types import SimpleNamespace

import numpy as np


class Network:
    """One hidden layer of tanh units."""

    def __init__(self, inputs, outputs, generator, rate, last=0.1, width=32):
        self.weights = [
            generator.normal(0, 1 / np.sqrt(inputs), (inputs, width)),
            np.zeros(width),
            generator.normal(0, last / np.sqrt(width), (width, outputs)),
            np.zeros(outputs),
        ]
        self.adam = Adam(self.weights, rate)

    def __call__(self, x):
        self.x, self.hidden = x, np.tanh(x @ self.weights[0] + self.weights[1])
        return self.hidden @ self.weights[2] + self.weights[3]

    def slope(self, outer):
        """Return the gradient at the hidden layer's input, for that at the last output."""
        return outer @ self.weights[2].T * (1 - self.hidden**2)

    def descend(self, outer):
        inner, count = self.slope(outer), len(outer)
        sums = self.x.T @ inner, inner.sum(0), self.hidden.T @ outer, outer.sum(0)
        self.adam.step([each / count for each in sums])


class Adam:
    def __init__(self, weights, rate):
        self.weights, self.rate, self.steps = weights, rate, 0
        self.moments = [np.zeros((2, *each.shape)) for each in weights]

    def step(self, gradients):
        self.steps += 1
        rate = self.rate * np.sqrt(1 - 0.999**self.steps) / (1 - 0.9**self.steps)
        for weight, (mean, square), gradient in zip(
            self.weights, self.moments, gradients, strict=True
        ):
            mean += 0.1 * (gradient - mean)
            square += 0.001 * (gradient**2 - square)
            weight -= rate * mean / (np.sqrt(square) + 1e-8)


def softmax(logits):
    weights = np.exp(logits - logits.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)


def drawn(chances, generator):
    return (chances.cumsum(-1)[:, :-1] < generator.random((len(chances), 1))).sum(-1)


def advantages(errors, same_episode, decay):
    """Generalised advantages, from the errors of one step."""
    for slot in reversed(range(len(errors) - 1)):
        errors[slot] += decay * same_episode[slot] * errors[slot + 1]
    return errors


class Player:
    """Steps the copies, which reset in the step after an episode, and records transitions."""

    def __init__(self, task, copies, bug):
        self.env, self.bug, self.copies = task.make_vec(copies), bug, copies
        self.box = self.env.single_action_space
        self.width = self.env.single_observation_space.shape[0]
        first = task.seed * copies
        seeds = [first] * copies if bug == "one seed" else list(range(first, first + copies))
        self.raw, self.ended = self.env.reset(seed=seeds)[0], np.zeros(copies, bool)
        self.mean, self.count = np.zeros(self.width), 0

    def see(self, raw):
        """Observations less their running mean."""
        return (raw - self.mean) * (self.bug != "blind")

    def returned(self, act):
        return lambda raw: act(raw if self.bug == "lost normaliser" else self.see(raw))

    def step(self, action):
        bug, before, keep = self.bug, self.raw, ~self.ended
        self.raw, reward, terminated, truncated, _ = self.env.step(action)
        self.ended, following = terminated | truncated, self.raw
        if bug == "no final observation" and self.ended.any():  # it resets in the same step
            self.raw = following = self.env.reset(options={"reset_mask": self.ended.copy()})[0]
            self.ended = np.zeros(self.copies, bool)
        self.count += 1
        self.mean += (self.raw.mean(0) - self.mean) / self.count
        cut = {"merged flags": terminated | truncated, "no termination": 0 * terminated}
        return SimpleNamespace(
            before=before,
            reward=reward.clip(-1, 1) if bug == "clipped rewards" else reward,
            after=following,
            goes_on=1.0 - cut.get(bug, terminated),
            same_episode=1.0 - (terminated | truncated),
            keep=keep | (bug == "keeps reset step"),
        )

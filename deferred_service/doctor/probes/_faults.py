"""The faults that the doctor names. A new one is an entry here, and a probe that shows it."""

from __future__ import annotations

from typing import NamedTuple

from ._delays import Delay, Discount
from ._ends import ResetStep, Restart, Termination, Truncation
from ._gauged import GaugedProbe
from ._memory import Leak, Recall
from ._one_step import Dimensions, Observation, Offset, Range, RareCost


class Fault(NamedTuple):
    needs: str | None  # the check that must pass first, or this one would blame the wrong cause
    probe: type[GaugedProbe]
    meaning: str
    mend: str


NOTE = "clips-rewards"  # some learners do so on purpose
MEMORY = "no-memory", "memory-leaks"  # checked only on request, as most learners need no memory

# The checks, in the order of the report: what each rests on, its probe, meaning and mend.
FAULTS = {
    "no-learning": Fault(
        None,
        Observation,
        "The learner fails a task of one step, in which one action is best in all states.",
        "Check the sign of the actor's loss. Check that the optimiser holds the actor's\n"
        "parameters, that its step is called, and that nothing between the parameters and the\n"
        "loss is detached. Store each reward with its own action. Look for a loss that combines\n"
        "the shapes (n,) and (n, 1), which broadcast to (n, n).",
    ),
    "same-seeds": Fault(
        None,
        Observation,
        "The randomness repeats, so there is less to learn from than the count of steps suggests.",
        "Seed each copy of the environment once, at its first reset, and give it its own noise:\n"
        "    env.reset(seed=seed + i)    # later resets take no seed\n"
        "    noise = rng.normal(size=(copies, entries))",
    ),
    "ignores-observation": Fault(
        "no-learning",
        Observation,
        "The learner plays the same action in two states whose best actions are −1 and +1.",
        "Store a copy of the observation on which the action was chosen, before the step replaces\n"
        "it. Shuffle the observations with the same indices as the rest of the batch. Check that\n"
        "the actor and the critic both get them.",
    ),
    "action-range": Fault(
        "ignores-observation",
        Range,
        "With actions bounded by −4.25 and 0.25, the learner misses the best ones, −3 and −1.",
        "Scale and shift the actor's output once, add noise with a mean of 0, and clip:\n"
        "    action = low + (high - low) * (tanh(output) + 1) / 2",
    ),
    NOTE: Fault(
        "ignores-observation",
        RareCost,
        "The learner underrates a rare large cost. That may be on purpose, but it changes which\n"
        "policy is best.",
        "If you clip rewards, divide them by a scale instead. A Huber loss also underrates such a\n"
        "cost, and so does clipping the gradient of a very small batch.",
    ),
    "action-dimensions": Fault(
        "action-range",
        Dimensions,
        "The learner finds the best action when it is one number, but not when it has three.",
        "Draw noise for each entry, and scale each by its own bounds. Sum log-probabilities over\n"
        "the last axis. Keep actions in the shape (copies, entries), and do not use a reshape\n"
        "where a transpose is needed.",
    ),
    "policy-differs": Fault(
        "ignores-observation",
        Offset,
        "The returned policy acts differently from how the learner acted at the end of training.",
        "Return the trained actor with everything that stood between it and the environment, such\n"
        "as the statistics of a normaliser and the scaling of actions:\n"
        "    return as_policy(actor, env)    # env with all its wrappers",
    ),
    "no-delayed-credit": Fault(
        "ignores-observation",
        Delay,
        "The learner gives no weight to a cost that comes one step after its action.",
        "Check that the target network is updated, and that obs[i] and next_obs[i] come from\n"
        "the same copy of the environment. The flag of step t must mask only the value after it:\n"
        "    target[t] = reward[t] + gamma * (1 - terminated[t]) * value(next_obs[t])",
    ),
    "wrong-discount": Fault(
        "no-delayed-credit",
        Discount,
        "The learner does not weigh a late cost as the stated discount would.",
        "Follow gamma from the settings to the targets. Look for a default that overrides it, for\n"
        "gamma and lambda being swapped, and for n-step returns that lack gamma ** n.",
    ),
    "ignores-termination": Fault(
        "no-delayed-credit",
        Termination,
        "The learner bootstraps past the end of an episode that has terminated.",
        "Mask the next value at a termination, both in the targets and in the advantages:\n"
        "    target = reward + gamma * (1 - terminated) * value(next_obs)",
    ),
    "truncation-as-termination": Fault(
        "ignores-termination",
        Restart,
        "The learner does not bootstrap at a time limit. Either it treats the time limit as the\n"
        "end of the task, or it has no critic that learns.",
        "Reset on `terminated` or `truncated`, but let only `terminated` mask the next value:\n"
        "    target = reward + gamma * (1 - terminated) * value(final_obs)\n"
        "If you use GAE or n-step returns, stop their sum at both flags. If your code does\n"
        "all that, check that the optimiser holds the critic's parameters, and that the critic's\n"
        "loss does not combine the shapes (n,) and (n, 1).",
    ),
    "trains-on-reset-step": Fault(
        "ignores-termination",
        ResetStep,
        "Values leak from one episode into the episode before. Either the learner trains on the\n"
        "step that only resets, which vector environments insert since Gymnasium 1.0, or its sum\n"
        "of advantages or returns runs on past the end of an episode.",
        "Leave that step out of the buffer and the losses, or use AutoresetMode.SAME_STEP:\n"
        "    keep = ~ended    # the flags from the previous step\n"
        "    ended = terminated | truncated\n"
        "If you do that already, check that the recursion of GAE stops at both flags:\n"
        "    advantage = delta + gamma * lam * (1 - ended) * next_advantage",
    ),
    "bootstraps-from-reset": Fault(
        "trains-on-reset-step",
        Truncation,
        "At a time limit, the learner bootstraps from the next episode's first observation.",
        "An environment that resets in the same step keeps the true next observation in its info:\n"
        '    next_obs[i] = info["final_obs"][i]\n'
        'The key is "final_observation" before Gymnasium 1.0, and "terminal_observation" in\n'
        "Stable-Baselines3 and before gym 0.25.",
    ),
    "no-memory": Fault(
        "ignores-observation",
        Recall,
        "The learner does not use a cue that it saw two steps before.",
        "Carry the hidden state from step to step while acting. Train on sequences in order,\n"
        "each from the hidden state that it began with. Do not detach the state at every step.",
    ),
    "memory-leaks": Fault(
        "no-memory",
        Leak,
        "The learner acts on a cue from the episode before, so its hidden state survives a reset.",
        "Clear the hidden state when an episode ends, both while acting and while training:\n"
        "    hidden = hidden * (1 - episode_start)",
    ),
}

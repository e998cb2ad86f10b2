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
        "Check the sign of the actor's loss, that the optimiser holds the actor's parameters\n"
        "and steps, that nothing between them and the loss is detached, and that each reward is\n"
        "stored with its own action. Shapes (n,) and (n, 1) broadcast to (n, n) in a loss.",
    ),
    "same-seeds": Fault(
        None,
        Observation,
        "The randomness repeats, so there is less to learn from than the count of steps suggests.",
        "Seed copy i once, at its first reset, and draw noise for each copy:\n"
        "    env.reset(seed=seed + i)    # later resets take no seed\n"
        "    noise = rng.normal(size=(copies, entries))",
    ),
    "ignores-observation": Fault(
        "no-learning",
        Observation,
        "The learner plays one action in two states whose best actions are −1 and +1.",
        "Store the observation on which the action was chosen, as a copy, before the step\n"
        "replaces it. Shuffle observations with the same indices as the rest, and check that the\n"
        "actor and the critic both get them.",
    ),
    "action-range": Fault(
        "ignores-observation",
        Range,
        "The learner does not play −3 and −1 where they are best, in a box from −4.25 to 0.25.",
        "Scale and shift the actor's output once, add noise with a mean of 0, and clip:\n"
        "    action = low + (high - low) * (tanh(output) + 1) / 2",
    ),
    NOTE: Fault(
        "ignores-observation",
        RareCost,
        "The learner underrates a rare large cost. That may be on purpose, but it changes which\n"
        "policy is best.",
        "Divide rewards by a scale instead of clipping them. A Huber loss has the same effect,\n"
        "and so has clipping the gradient of a very small batch.",
    ),
    "action-dimensions": Fault(
        "action-range",
        Dimensions,
        "The learner finds one number, but not the three entries of a vector.",
        "Draw noise for each entry, scale each by its own bounds, sum log-probabilities over the\n"
        "last axis, and keep actions as (copies, entries): a reshape is no transpose.",
    ),
    "policy-differs": Fault(
        "ignores-observation",
        Offset,
        "The policy that was returned does not play what the learner played.",
        "Return the trained actor with all that stood between it and the environment, such as the\n"
        "statistics of a normaliser and the scaling of actions:\n"
        "    return as_policy(actor, env)    # env with all its wrappers",
    ),
    "no-delayed-credit": Fault(
        "ignores-observation",
        Delay,
        "The learner gives no weight to a cost that comes one step after its action.",
        "Check that the target network is updated, that the flags of step t cut the value after\n"
        "step t and no other, and that each next observation stays with its own copy:\n"
        "    target[t] = reward[t] + gamma * (1 - terminated[t]) * value(next_obs[t])",
    ),
    "wrong-discount": Fault(
        "no-delayed-credit",
        Discount,
        "The learner does not weigh a late cost as the stated discount would.",
        "Follow gamma from the settings to the targets. Look for a default that wins over it, for\n"
        "gamma and lambda in each other's place, and for n-step returns that lack gamma ** n.",
    ),
    "ignores-termination": Fault(
        "no-delayed-credit",
        Termination,
        "The learner counts on values beyond the end of an episode.",
        "Cut the value at a termination, in the advantages too:\n"
        "    target = reward + gamma * (1 - terminated) * value(next_obs)",
    ),
    "truncation-as-termination": Fault(
        "ignores-termination",
        Restart,
        "The learner drops the value after a time limit. The cause is one of two:\n"
        "it takes the time limit for the end of the task, or it has no critic that learns.",
        "Reset on either flag, but let only `terminated` cut the value:\n"
        "    target = reward + gamma * (1 - terminated) * value(final_obs)\n"
        "The recursion of advantages still stops at both. If the code does all that, see that its\n"
        "critic is in the optimiser, and that no (n,) meets an (n, 1) in the critic's loss.",
    ),
    "trains-on-reset-step": Fault(
        "ignores-termination",
        ResetStep,
        "The learner trains on the step that only resets, which vector environments insert after\n"
        "each episode since Gymnasium 1.0. So values leak from one episode into the last.",
        "Leave that step out of the buffer and the losses, or use AutoresetMode.SAME_STEP:\n"
        "    keep = ~ended    # as it was after the step before\n"
        "    ended = terminated | truncated",
    ),
    "bootstraps-from-reset": Fault(
        "trains-on-reset-step",
        Truncation,
        "At a time limit the learner takes the value of the next episode's first observation.",
        "An environment that resets in the same step keeps the true next observation in its info:\n"
        '    next_obs[i] = info["final_obs"][i]\n'
        'The key is "final_observation" before Gymnasium 1.0, and "terminal_observation" in\n'
        "Stable-Baselines3 and before gym 0.25.",
    ),
    "no-memory": Fault(
        "ignores-observation",
        Recall,
        "The learner does not use a cue that it saw two steps before.",
        "Carry the hidden state from step to step as it acts. Train on sequences in their order,\n"
        "from the state that each began with, and do not detach the state at every step.",
    ),
    "memory-leaks": Fault(
        "no-memory",
        Leak,
        "The learner acts on a cue from the episode before, so its hidden state survives a reset.",
        "Clear the state of each copy whose episode has ended, as it acts and as it trains:\n"
        "    hidden = hidden * (1 - episode_start)",
    ),
}

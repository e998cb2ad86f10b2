"""Each fault: what it rests on, what it means, and the usual mend."""

from typing import NamedTuple


class Fault(NamedTuple):
    needs: str | None  # the check that must pass first, or this one would blame the wrong cause
    meaning: str
    mend: str


NOTE = "clips-rewards"  # some learners do so on purpose

FAULTS = {
    "no-learning": Fault(
        None,
        "The learner fails a task of one step, whose reward is highest at an action of +1.",
        "Check the sign of the actor's loss, that the optimiser holds the actor's parameters\n"
        "and steps, that nothing between them and the loss is detached, and that each reward is\n"
        "stored with its own action. Shapes (n,) and (n, 1) broadcast to (n, n) in a loss.",
    ),
    "same-seeds": Fault(
        None,
        "The randomness repeats, so there is less to learn from than the count of steps suggests.",
        "Seed copy i once, at its first reset, and draw noise for each copy:\n"
        "    env.reset(seed=seed + i)    # later resets take no seed\n"
        "    noise = rng.normal(size=(copies, entries))",
    ),
    "ignores-observation": Fault(
        "no-learning",
        "The learner plays one action in two states whose best actions are −1 and +1.",
        "Store the observation on which the action was chosen, as a copy, before the step\n"
        "replaces it. Shuffle observations with the same indices as the rest, and check that the\n"
        "actor and the critic both get them.",
    ),
    "action-range": Fault(
        "no-learning",
        "The learner does not reach −3.25 in a box of actions from −4 to 0.5.",
        "Scale and shift the actor's output, and clip to the box itself:\n"
        "    action = low + (high - low) * (tanh(output) + 1) / 2",
    ),
    NOTE: Fault(
        "no-learning",
        "The learner underrates a rare large cost. That may be on purpose, but it changes which\n"
        "policy is best.",
        "Divide rewards by a scale instead of clipping them. A Huber loss has the same effect,\n"
        "and so has clipping the gradient of a very small batch.",
    ),
    "action-dimensions": Fault(
        "action-range",
        "The learner finds one number, but not the three entries (−1, +1, +1) of a vector.",
        "Draw noise for each entry, sum log-probabilities over the last axis, and keep actions as\n"
        "(copies, entries): a reshape is no transpose.",
    ),
    "policy-differs": Fault(
        "ignores-observation",
        "The policy that was returned does not play what the learner played.",
        "Return the trained actor with all that stood between it and the environment, such as the\n"
        "statistics of a normaliser and the scaling of actions:\n"
        "    return as_policy(actor, env)    # env with all its wrappers",
    ),
    "no-delayed-credit": Fault(
        "ignores-observation",
        "The learner gives no weight to a cost that comes one step after its action.",
        "Check that the target network is updated, that the flags of step t cut the value after\n"
        "step t and no other, and that each next observation stays with its own copy:\n"
        "    target[t] = reward[t] + gamma * (1 - terminated[t]) * value(next_obs[t])",
    ),
    "wrong-discount": Fault(
        "no-delayed-credit",
        "The learner does not weigh a late cost as the stated discount would.",
        "Follow gamma from the settings to the targets. Look for a default that wins over it, for\n"
        "gamma and lambda in each other's place, and for n-step returns that lack gamma ** n.",
    ),
    "ignores-termination": Fault(
        "no-delayed-credit",
        "The learner counts on values beyond the end of an episode.",
        "Cut the value at a termination, in the advantages too:\n"
        "    target = reward + gamma * (1 - terminated) * value(next_obs)",
    ),
    "truncation-as-termination": Fault(
        "ignores-termination",
        "The learner drops the value after a time limit, as if the task had ended there.",
        "Reset on either flag, but let only `terminated` cut the value:\n"
        "    target = reward + gamma * (1 - terminated) * value(final_obs)\n"
        "The recursion of advantages still stops at both. If the code does all that, its critic\n"
        "may learn nothing: see that it is in the optimiser, and that no (n,) meets an (n, 1).",
    ),
    "trains-on-reset-step": Fault(
        "ignores-termination",
        "The learner trains on the step that only resets, which vector environments insert after\n"
        "each episode since Gymnasium 1.0. So values leak from one episode into the last.",
        "Leave that step out of the buffer and the losses, or use AutoresetMode.SAME_STEP:\n"
        "    keep = ~ended    # as it was after the step before\n"
        "    ended = terminated | truncated",
    ),
    "bootstraps-from-reset": Fault(
        "trains-on-reset-step",
        "At a time limit the learner takes the value of the next episode's first observation.",
        "An environment that resets in the same step keeps the true next observation in its info:\n"
        '    next_obs[i] = info["final_obs"][i]    # Stable-Baselines3: "terminal_observation"',
    ),
}

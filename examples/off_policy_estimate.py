"""Estimate a policy's value from another's episodes, and check it against the truth.

It needs the extra `offline`.

export MINARI_DATASETS_PATH=runs/datasets
deferred-service dataset never --noise 0.4 --episodes 2000
python examples/off_policy_estimate.py deferred-service/never-v0
"""

import sys

import minari
import numpy as np
from scipy.stats import norm

import deferred_service as ds
from deferred_service.baselines import NoisyPolicy, OptimalPolicy

GAMMA, STD = 0.95, 0.25  # GAMMA**200 is 4e-5, so an episode stands for the endless sum

dataset = minari.load_dataset(sys.argv[1] if sys.argv[1:] else "deferred-service/never-v0")
scenario = dataset.recover_environment().unwrapped.scenario
episodes, optimal = list(dataset), OptimalPolicy(scenario)
seen = np.array([episode.observations[:-1] for episode in episodes])
taken = np.array([episode.actions[:, 0] for episode in episodes])
costs = -np.array([episode.rewards for episode in episodes])
behaviour = np.array([episode.infos["log_prob"] for episode in episodes])

# The target is the optimum with noise. Like the dataset's policy, it has a mass at 0 and at 1.
normal = norm(optimal(seen.reshape(-1, seen.shape[-1])).reshape(taken.shape), STD)
ends = [normal.logcdf(0), normal.logsf(1)]
target = np.select([taken == 0, taken == 1], ends, normal.logpdf(taken))

# Importance sampling, slot by slot. A slot's cost depends on the actions since the system was last
# empty, so the weight starts anew after each slot without a request.
weight, weighted = np.ones(len(episodes)), np.empty_like(costs)
for slot, request in enumerate(seen[:, :, 1].T > 0):
    weight *= np.where(request, np.exp(target[:, slot] - behaviour[:, slot]), 1)
    weighted[:, slot] = weight * costs[:, slot]
    weight[~request] = 1

discounts = GAMMA ** np.arange(costs.shape[1])
truth = ds.policy_values(NoisyPolicy(optimal, STD), scenario, gamma=GAMMA).value(seen[:, 0]).mean()
print(f"true discounted cost  {truth:.2f}")
for name, each in {"importance sampling": weighted, "the episodes alone": costs}.items():
    sums = each @ discounts
    print(f"{name:21} {sums.mean():.2f} ± {1.96 * sums.std() / np.sqrt(len(sums)):.2f} (sampled)")

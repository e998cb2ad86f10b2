"""Clone the policy behind a Minari dataset, and score the clone exactly. Needs `offline`.

export MINARI_DATASETS_PATH=runs/datasets
deferred-service dataset optimal --noise 0.1
python examples/clone_dataset.py deferred-service/optimal-v0
"""

import sys

import minari
import numpy as np
import torch
from torch import nn

import deferred_service as ds

dataset = minari.load_dataset(sys.argv[1] if sys.argv[1:] else "deferred-service/optimal-v0")
scenario = dataset.recover_environment().unwrapped.scenario
episodes = list(dataset)
seen = torch.as_tensor(np.concatenate([episode.observations[:-1] for episode in episodes]))
taken = torch.as_tensor(np.concatenate([episode.actions for episode in episodes]))
seen, taken = seen[seen[:, 1] > 0], taken[seen[:, 1] > 0]  # without demand, actions mean nothing

torch.manual_seed(0)
torch.set_num_threads(1)
scale = torch.as_tensor(dataset.observation_space.high)
network = nn.Sequential(nn.Linear(len(scale), 32), nn.Tanh(), nn.Linear(32, 1), nn.Sigmoid())
optimizer = torch.optim.Adam(network.parameters(), 1e-2)
schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, 2_000)
for _ in range(2_000):
    rows = torch.randint(len(seen), (512,))
    optimizer.zero_grad()
    nn.functional.mse_loss(network(seen[rows] / scale), taken[rows]).backward()
    optimizer.step()
    schedule.step()

result = ds.evaluate(lambda observation: network(torch.as_tensor(observation) / scale), scenario)
print(f"gap {result.gap:.3%}")

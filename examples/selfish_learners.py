"""Selfish customers who share a policy learn their way to the Nash policy, not to the optimum.

Each customer tries a little more or less than the shared line, and sees only its own bill. The
line moves in the direction that paid off for those who tried it. Needs the `game` extra.
"""

import numpy as np

import deferred_service as ds
from deferred_service.baselines import NashPolicy
from deferred_service.envs.game import env as game_env

SCENARIO, ROUNDS, SLOTS, NOISE, RATE = "default", 20, 10_000, 0.1, 0.1

game, generator = game_env(scenario=SCENARIO, slots=SLOTS), np.random.default_rng(0)
line = np.array([0.2, 0.0])  # deferred = line[0] + line[1]·pending


def policy(observation: np.ndarray, shift: float = 0.0) -> np.ndarray:
    deferred = line[0] + line[1] * observation[..., :1] + shift
    return np.clip(deferred / np.maximum(observation[..., 1:2], 1e-9), 0, 1)


def play(seed: int) -> np.ndarray:
    """Return the rows pending, shift and reward, with a column a customer."""
    game.reset(seed=seed)
    shifts, settled = {}, []
    for customer in game.agent_iter():
        observation, reward, terminated, _, _ = game.last()
        if terminated:
            settled.append((observation[0], shifts[customer], reward))
            game.step(None)
        else:
            shifts[customer] = generator.normal(0, NOISE)
            game.step(policy(observation, shifts[customer]))
    return np.array(settled).T


for done in range(ROUNDS + 1):
    if done % 5 == 0:
        print(f"round {done:2}: mean exploitability {ds.exploitability(policy, SCENARIO).mean:.2g}")
    if done < ROUNDS:
        x, shift, reward = play(done)
        explains = np.column_stack([shift, shift * x, np.ones_like(x), x])
        slope = np.linalg.lstsq(explains, reward, rcond=0.01)[0][:2]
        line += RATE / (1 + done / 4) * slope

for name, each in ("learned", policy), ("Nash", NashPolicy(SCENARIO)):
    print(f"{name}: gap {ds.evaluate(each, SCENARIO).gap:.2%}")

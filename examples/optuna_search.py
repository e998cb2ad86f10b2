"""Tune PPO with Optuna on the exact gap, and prune the trials that lag.

    pip install optuna
    python examples/optuna_search.py [TRIALS]

A trial's score has no sampling noise, so only training varies. The best trial was still lucky with
its seed, which is why its settings are trained again on other seeds for the figure to report.
"""

import sys
from statistics import median
from typing import Any

import optuna
import torch
from stable_baselines3 import PPO

import deferred_service as ds
from deferred_service.agents import make_vec_env
from deferred_service.envs import as_policy

SCENARIO, COPIES, ROLLOUT = "bursty", 32, 8
STAGES, STEPS_A_STAGE = 4, 8_192


def learn(settings: dict[str, Any], seed: int, trial: optuna.Trial | None = None) -> float:
    """Return the final gap. A trial is told the gap after each stage, and may be pruned."""
    env = make_vec_env(SCENARIO, n_envs=COPIES, center_rewards="by_request")
    model = PPO("MlpPolicy", env, n_steps=ROLLOUT, batch_size=128, seed=seed, **settings)
    for stage in range(STAGES):
        model.learn(STEPS_A_STAGE, reset_num_timesteps=False)
        gap = ds.evaluate(as_policy(model, env), SCENARIO).gap
        if trial and stage < STAGES - 1:
            trial.report(gap, model.num_timesteps)
            if trial.should_prune():
                raise optuna.TrialPruned
    return gap


def objective(trial: optuna.Trial) -> float:
    trial.suggest_float("learning_rate", 1e-5, 1e-2, log=True)
    trial.suggest_float("gae_lambda", 0.0, 1.0)
    trial.suggest_int("n_epochs", 1, 4)
    return learn(trial.params, 100 + trial.number, trial)


if __name__ == "__main__":
    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(
        sampler=optuna.samplers.TPESampler(seed=0, n_startup_trials=5),
        pruner=optuna.pruners.MedianPruner(n_startup_trials=3),
    )
    study.optimize(objective, n_trials=int(sys.argv[1]) if sys.argv[1:] else 20)
    pruned = study.get_trials(states=[optuna.trial.TrialState.PRUNED])
    print(f"{len(pruned)} of {len(study.trials)} trials pruned; the best: {study.best_params}")
    print(f"in the search: gap {study.best_value:.3%}")
    gaps = [learn(study.best_params, seed) for seed in range(3)]
    print(f"median of three new seeds: gap {median(gaps):.3%}")

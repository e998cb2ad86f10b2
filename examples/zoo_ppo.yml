# PPO for RL Baselines3 Zoo. zoo_train.py has the command, and scores the result.
DeferredService-v0:
  env_wrapper: deferred_service.envs.for_learning
  policy: MlpPolicy
  n_envs: 64
  n_timesteps: 400_000
  n_steps: 8
  batch_size: 256
  n_epochs: 1
  gamma: 0.99
  gae_lambda: 0.0
  normalize_advantage: false
  learning_rate: lin_3e-3
  policy_kwargs: "dict(net_arch=[32, 32], activation_fn=nn.ReLU, log_std_init=-0.5)"

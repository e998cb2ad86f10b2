"""Limits on what users ask for. Each is far beyond real use, and catches a slip of many zeros."""

MAX_COPIES = 10**7  # of a NumPy vector environment: about a gigabyte
MAX_SB3_COPIES = 10**6  # its `VecEnv` makes a dictionary for each in each step
MAX_STEPS = 10**12  # of training: over three months at our quickest
MAX_SLOTS = 10**8  # sampled for one score or rollout, in all runs together: 2.4 GB
MAX_EPISODES = 10**6  # of a dataset: over 20 GB
MAX_SEEDS, MAX_RUNS = 10**4, 10**5  # of a sweep
MAX_STORED = 10**8  # steps in a rollout, a replay buffer or a batch
MAX_REPEATS = 10**6  # epochs or gradient steps on one rollout
MAX_LAYERS, MAX_WIDTH, MAX_WEIGHTS = 100, 16_384, 10**8  # of a network
MAX_TOML_BYTES = 64 * 10**6  # the largest scenario takes 25 MB
MAX_JSON_BYTES = 10**9  # a sweep can hold dozens of those
MAX_KEY_PARTS = 100  # of a dotted key in TOML, which takes quadratic time and memory to read

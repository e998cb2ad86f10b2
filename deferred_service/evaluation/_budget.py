"""How much time and memory a score may take. A smaller budget gives a wider error, or a refusal."""

# The grid of a policy without noise.
GRID_POINTS = 12_000  # a policy that needs more is rough everywhere, and more would not help
GRID_NUMBERS = 20_000_000  # in memory: each point's actions, or about ten arrays of values by phase
INTEGRANDS = 6e7  # of a continuous noise, which keeps a round of refining its grid to seconds
DIRECT_MOVES = 2_000_000  # nonzero ones in a chain, beyond which a sparse LU takes too much memory

# Samples.
SLOTS = 2**18  # for a network a few per cent from the optimum, the error is then 1 % of its gap
CURVE_SLOTS = 2**15  # for a point of a learning curve: bounds of ±6 % of its gap
BASELINE_SLOTS = 10_000  # in each run of a baseline that has memory
METERED_STATES = 65_536  # whose advantages are computed at once
OUTCOME_NUMBERS = 2_000_000  # of work, over all outcomes of the runs at hand: about 100 MB

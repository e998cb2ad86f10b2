"""Sweeps, backtests, datasets and the paper's numbers, behind the commands. Private."""

"""Helpers that know nothing of the problem: argument checks, files, optional extras."""

"""Minari datasets of any policy's episodes.

_dataset        playing the episodes, and what is stored with them
_behaviour      the policy behind them: its log-probabilities and its true value
_minari_store   putting a dataset into a store, whole or not at all
"""

from deferred_service.datasets._dataset import write_dataset as write_dataset
from deferred_service.datasets._minari_store import STORE as STORE

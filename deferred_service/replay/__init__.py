"""Replays: fitting the first part of a log, and playing policies on the rest.

_backtest     which policies are played, and what each saves
_validation   choosing among fits
_replaying    one policy on a log
"""

from deferred_service.replay._backtest import Backtest as Backtest, backtest as backtest
from deferred_service.replay._page import (
    REPLAY_FILES as REPLAY_FILES,
    replay_values as replay_values,
    results_table as results_table,
    write_replay as write_replay,
)
from deferred_service.replay._words import assumptions as assumptions, overview as overview

"""Replays: fitting the first part of a log, and playing policies on the rest.

_backtest     which policies are played, and what each saves
_validation   choosing among fits
_replaying    one policy on a log
"""

from deferred_service.experiments.replay._backtest import Backtest as Backtest, backtest as backtest

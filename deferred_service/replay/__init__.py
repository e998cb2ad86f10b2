"""Replays: fitting the first part of a log, and playing policies on the rest.

_backtest     which policies are played, what each saves, and how sure that is
_validation   choosing among fits
_schedules    one policy on a log
_verdict      the result in words, with reasons to doubt it
_units        amounts and loads in the log's own unit
_report       the tables, the figures, the page and the other files
"""

from deferred_service.replay._backtest import backtest as backtest
from deferred_service.replay._report import (
    REPLAY_FILES as REPLAY_FILES,
    replay_values as replay_values,
    results_table as results_table,
    write_replay as write_replay,
)
from deferred_service.replay._schedules import replay_policy as replay_policy
from deferred_service.replay._validation import validate_fit as validate_fit
from deferred_service.replay._verdict import assumptions as assumptions, overview as overview

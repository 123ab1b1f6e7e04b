"""Backtests from files."""

from volstream.indices.errors import InputError
from volstream.replay.backtest import Backtest, replay
from volstream.replay.sweep import Sweep, sweep

__all__ = ["Backtest", "InputError", "Sweep", "replay", "sweep"]

"""Backtests from files."""

from volstream.indices.errors import InputError
from volstream.replay.backtest import Backtest, replay

__all__ = ["Backtest", "InputError", "replay"]

"""Drop rows far from every window before their stamps are read. This is where the speed is.

Neighbouring rows mostly share their text down to the ten minutes, so one row speaks for its run.
Nothing is assumed of the order: in a shuffled file the runs are short, and every row is read.
"""

from typing import NamedTuple

import numpy as np

from volstream.replay.ticks.cells import Letters
from volstream.replay.ticks.clock import EARLIEST, LATEST, Integers
from volstream.replay.ticks.selection import Scope
from volstream.replay.ticks.stamps import GOOD, Rules, coarse, read_stamps


class Sieve(NamedTuple):
    """Each method gives the rows that may count, or None if all must be looked at."""

    rules: Rules
    scope: Scope

    def instants(self, ts: Integers) -> Integers | None:
        if not len(ts) or ts.min() < EARLIEST or ts.max() >= LATEST:
            return None
        return np.flatnonzero(self.scope.near(ts))

    def text(self, letters: Letters) -> Integers | None:
        rounding = coarse(letters)
        if rounding is None:
            return None
        mask, length = rounding
        changed = np.zeros(len(letters), bool)
        changed[0] = True
        for column, bits in zip(letters.view(np.uint64).T, mask.view(np.uint64), strict=True):
            rounded = column & bits
            changed[1:] |= rounded[1:] != rounded[:-1]
        starts = np.flatnonzero(changed)
        if 2 * len(starts) > len(letters):
            return None
        heads = letters[starts] & mask
        stamps = read_stamps(heads, self.rules, rounded_by=mask)
        keep = (stamps.problem != GOOD) | (stamps.ts != stamps.other)
        keep[~keep] = self.scope.near(stamps.ts[~keep], length)
        return np.flatnonzero(np.repeat(keep, np.diff(starts, append=len(letters))))

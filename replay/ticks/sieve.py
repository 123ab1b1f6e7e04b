"""Drop rows far from every window before their stamps are read. This is where the speed is.

Neighbouring rows mostly share their text down to the ten minutes, so one row speaks for its run.
Nothing is assumed of the order: in a shuffled file the runs are short, and every row is read.
"""

import numpy as np

from volstream.replay.ticks.cells import Letters
from volstream.replay.ticks.clock import Integers
from volstream.replay.ticks.selection import Scope
from volstream.replay.ticks.stamps import GOOD, Rules, coarse, read_stamps


def sift(letters: Letters, rules: Rules, scope: Scope) -> Integers | None:
    """The rows that may count, or None for all."""
    rounding = coarse(letters)
    if rounding is None:
        return None
    mask, length = rounding
    words, masks = letters.view(np.uint64), mask.view(np.uint64)
    changed = np.zeros(len(letters), bool)
    changed[0] = True
    for column, keep in zip(words.T, masks, strict=True):
        rounded = column & keep
        changed[1:] |= rounded[1:] != rounded[:-1]
    starts = np.flatnonzero(changed)
    if 2 * len(starts) > len(letters):
        return None
    heads = letters[starts] & mask
    stamps = read_stamps(heads, rules, rounded_by=mask)
    keep = (stamps.problem != GOOD) | (stamps.ts != stamps.other)
    keep[~keep] = scope.near(stamps.ts[~keep], length)
    return np.flatnonzero(np.repeat(keep, np.diff(starts, append=len(letters))))

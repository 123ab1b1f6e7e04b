"""The errors that users can cause and mend."""


class InputError(ValueError):
    """Bad input or usage. The message names the place, the cause and the remedy."""


class Blocked(InputError):
    """A day cannot be computed, and no fallback rule applies.

    Replay stops. Live, the index raises an alert and waits for the input or an estimate.
    """

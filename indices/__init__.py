"""The pure core: no I/O, clock or randomness."""

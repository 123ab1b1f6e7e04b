from tests.replay.markets import runs

__all__ = ["runs"]

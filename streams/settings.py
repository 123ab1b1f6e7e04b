"""Where a log is, and the rules that both kinds of log hold their users to."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from volstream.indices.errors import InputError
from volstream.streams.log import MAX_RECORD_BYTES, Outgoing

MAX_PARTITIONS = 256

COMPACTION_LAG_SECONDS = 24 * 3600
"""A subscriber that is less than this far behind sees every revision on a compacted topic."""


@dataclass(frozen=True)
class LogSettings:
    """The embedded log in `data`, unless `kafka` names brokers. None means the default."""

    data: Path = Path("volstream-data")
    kafka: str | None = None
    prefix: str = "volstream"
    partitions: int | None = None
    replication: int | None = None
    kafka_config: Path | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", self.prefix):
            raise InputError(
                f"--prefix {self.prefix!r} cannot begin a topic's name. Use up to 100 letters, "
                "digits, dots, hyphens and underscores, starting with a letter or digit."
            )
        if self.partitions is not None and not 1 <= self.partitions <= MAX_PARTITIONS:
            raise InputError(f"--partitions is {self.partitions}. Give 1 to {MAX_PARTITIONS}.")
        if self.replication is not None and not 1 <= self.replication <= 100:
            raise InputError(f"--replication is {self.replication}. Give 1 to 100.")
        if self.kafka is None and (self.replication or self.kafka_config):
            raise InputError("--replication and --kafka-config are for Kafka. Add --kafka.")

    def name(self, topic: str) -> str:
        return f"{self.prefix}.{topic}"

    def check_partitions(self, topic: str, found: int) -> None:
        """Marks count the partitions, so a new count is never applied under running services."""
        if self.partitions not in (None, found):
            raise InputError(
                f"{self.name(topic)} has {found} partitions, not the {self.partitions} asked for. "
                "Leave out --partitions to keep them, or start a new log with another --prefix."
            )


def check_sizes(records: Iterable[Outgoing]) -> None:
    """Refuse a whole write before any of it lands, on the embedded log as Kafka would."""
    for topic, value, key, _ in records:
        if (size := len(value) + len(key or b"")) > MAX_RECORD_BYTES:
            raise InputError(
                f"A record for {topic} is {size:,} bytes, and the limit is {MAX_RECORD_BYTES:,}. "
                "Split it into several."
            )

"""The messages that feed handlers write, and those that the services add to the results."""

import datetime as dt
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from volstream.indices.events import Message, WindowSums
from volstream.indices.results import Level, Status

Name = Annotated[str, Meta(max_length=100)]
Timestamp = Annotated[
    int | str, Meta(description="Nanoseconds since the epoch, or RFC 3339 with a zone")
]


class Input(msgspec.Struct, kw_only=True, tag_field="type", omit_defaults=True, gc=False):
    """A `seq` that is not above the last from its `source` on that partition is a duplicate."""

    source: Name | None = None
    seq: int | None = None


class Trade(Input, kw_only=True, tag="trade"):
    """One trade, at the exchange's time stamp."""

    contract: Name
    ts: Timestamp
    price: float
    size: int | float


class Cancel(Trade, kw_only=True, tag="cancel"):
    """Takes one trade out. It repeats that trade's time, price and size."""


class Bar(Trade, kw_only=True, tag="bar"):
    """A bar, as one trade of its volume at its start."""


class Quote(Input, kw_only=True, tag="quote"):
    """One quote update. A side with no price or no size adds nothing."""

    contract: Name
    ts: Timestamp
    bid: float | None = None
    bid_size: int | float | None = None
    ask: float | None = None
    ask_size: int | float | None = None


class FixingInput(Input, kw_only=True, tag="fixing"):
    """One value of a daily series. A table's row adds `asset`, and `kind` or `fields`."""

    series: Name
    date: dt.date
    value: float
    asset: Name = ""
    kind: Name = ""
    fields: Annotated[
        dict[Name, Annotated[str, Meta(max_length=2000)] | float | bool], Meta(max_length=20)
    ] = {}


class Mark(Input, kw_only=True, tag="mark"):
    """Input is complete up to `ts`. A mark goes into every input partition, `of` in all.

    `inputs` names the products and series that it speaks for; empty means all.
    """

    ts: Timestamp
    of: Annotated[int, Meta(ge=0)] = 0
    inputs: Annotated[tuple[Name, ...], Meta(max_length=20_000)] = ()


InputMessage = Trade | Cancel | Bar | Quote | FixingInput | Mark


class Reject(Message, frozen=True, kw_only=True, tag="reject"):
    """An input that could not be used: where it was, why, and its first 1,000 bytes."""

    partition: str
    offset: int
    reason: str
    text: str


class Published(Message, frozen=True, kw_only=True, tag="published"):
    """A level for subscribers, keyed `index/date`. The highest `revision` of a key stands.

    `level` is the published figure, as text so that it keeps its digits. A disrupted day has
    none. `marker` is `(*)` on a carried level.
    """

    index: str
    date: dt.date
    level: str | None
    unrounded: float | None
    status: Status
    marker: str
    note: str
    revision: int
    bloomberg: str
    refinitiv: str

    @classmethod
    def of(cls, level: "Level | Published") -> "Published":
        return cls(**{name: getattr(level, name) for name in cls.__struct_fields__})


class Running(Message, frozen=True, kw_only=True, tag="running"):
    """One partition's state, for monitors. Each replaces that partition's previous one.

    `windows` are the sums not yet journalled. `last_tick` is the newest tick's own time stamp and
    `last_received` the time when the log took it, both in nanoseconds. `counts` are totals.
    """

    partition: str
    windows: tuple[WindowSums, ...]
    last_tick: int
    last_received: int
    counts: dict[Literal["counted", "outside", "other", "duplicate", "late", "rejected"], int]

"""The windower: turns one input partition into window sums, fixings and progress."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Literal

import msgspec

from volstream.indices.calendars import FIRST_YEAR, ONE_DAY
from volstream.indices.contracts import resolve_contract, root_of
from volstream.indices.events import Fixing, Progress, WindowSums
from volstream.indices.horizon import Marks
from volstream.indices.instants import (
    DAY,
    SECOND,
    format_instant,
    instant,
    local_date,
    parse_instant,
)
from volstream.indices.methodology import AnyMethodology
from volstream.indices.products import Product
from volstream.indices.series import SeriesSpec
from volstream.indices.sums import MAX_PRICE, MAX_SIZE, PRICE_SCALE, Sums, WindowKey
from volstream.state.checkpoints import versioned
from volstream.streams import topics
from volstream.streams.codec import encode, outgoing
from volstream.streams.log import Outgoing, Partition, Record, Service, Step
from volstream.streams.messages import (
    Bar,
    Cancel,
    FixingInput,
    InputMessage,
    Mark,
    Quote,
    Reject,
    Running,
    Trade,
)

NAME = "windower"
CLOCK_TOLERANCE = 60 * SECOND
"""How far a time stamp may be ahead of the moment when the log took its record."""
MAX_SOURCES = 10_000
MAX_REJECTS_PER_RECORD = 100

_EARLIEST = (FIRST_YEAR - 1970) * 365 * DAY
_UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError)
_DECODER: msgspec.json.Decoder[InputMessage] = msgspec.json.Decoder(InputMessage)

Count = Literal["counted", "outside", "other", "duplicate", "late", "rejected"]


class _Tally:
    """A window's sums in the making, in the order of the fields of `Sums`."""

    def __init__(self, key: WindowKey, product: Product, sums: Sums) -> None:
        self.key = key
        self.root = product.root
        self.end = product.windows_on(key.date)[key.period].end
        self.cutoff = product.cutoff_on(key.date)
        self.sums = list(msgspec.structs.astuple(sums))

    def event(self, late: bool = False) -> WindowSums:
        contract, date, period = self.key
        sums = Sums(*self.sums)
        return WindowSums(contract=contract, date=date, period=period, sums=sums, late=late)


_Route = tuple[int, int, _Tally | None, Count]
"""From and until when a symbol's ticks go to a tally, or to none, and what they are counted as."""


class _Stored(msgspec.Struct):
    marks: Marks = msgspec.field(default_factory=Marks)
    running: Running | None = None


class Windower:
    """Sums stay here until their window's mark. After it, each batch's go out as a revision."""

    def __init__(
        self,
        products: Mapping[str, Product],
        series: Mapping[str, SeriesSpec],
        partition: Partition,
        state: Mapping[str, bytes],
    ) -> None:
        self._products, self._series, self._partition = products, series, str(partition)
        self._changes = versioned(state, NAME)
        stored = msgspec.json.decode(state.get("windows", b"{}"), type=_Stored)
        running = stored.running or Running(
            partition="", windows=(), last_tick=0, last_received=0, counts={}
        )
        self._marks = stored.marks
        self._tallies = {
            each.key: _Tally(each.key, products[root_of(each.contract)], each.sums)
            for each in running.windows
        }
        self._counts: dict[Count, int] = dict.fromkeys(
            ("counted", "outside", "other", "duplicate", "late", "rejected"), 0
        )
        self._counts.update(running.counts)
        self._last_tick, self._last_received = running.last_tick, running.last_received
        self._sources = {
            key.removeprefix("source/"): msgspec.json.decode(value, type=tuple[int, int])
            for key, value in state.items()
            if key.startswith("source/")
        }
        self._active_sources: set[str] = set()
        self._routes: dict[str, _Route] = {}
        self._outputs: list[Outgoing] = []

    async def process(self, records: Sequence[Record]) -> Step:
        for record in records:
            try:
                batch = _DECODER.decode_lines(record.value or b"")
            except _UNREADABLE:
                batch = self._salvage(record)
            if not batch and not (record.value or b"").strip():
                self._reject(record, "the record is empty", b"")
            for message in batch:
                try:
                    self._take(message, record)
                except ValueError as error:
                    self._reject(record, str(error), encode(message))
        self._flush()
        return self._step()

    def _salvage(self, record: Record) -> list[InputMessage]:
        """The usable lines of a record that has an unusable one."""
        usable, faults = [], 0
        for line in filter(bytes.strip, (record.value or b"").splitlines()):
            try:
                usable.append(_DECODER.decode(line))
            except _UNREADABLE as error:
                faults += 1
                if faults <= MAX_REJECTS_PER_RECORD:
                    self._reject(record, f"this is no input message: {error}", line)
        if (unlisted := faults - MAX_REJECTS_PER_RECORD) > 0:
            self._reject(record, f"{unlisted} more lines are no input messages", b"")
            self._counts["rejected"] += unlisted - 1
        return usable

    def _take(self, message: InputMessage, record: Record) -> None:
        source, seq = message.source, message.seq
        if source is not None and seq is not None:
            if source in self._sources and seq <= self._sources[source][0]:
                self._counts["duplicate"] += 1
                return
        elif seq is not None:
            raise ValueError("seq needs a source")
        if isinstance(message, Trade | Quote):
            self._tick(message, record.timestamp * 1_000_000)
        elif isinstance(message, Mark):
            self._mark(message, record.timestamp * 1_000_000)
        else:
            self._fixing(message)
        if source is not None and seq is not None:
            self._sources[source] = seq, record.offset
            self._active_sources.add(source)

    def _tick(self, tick: Trade | Quote, received: int) -> None:
        ts = _instant(tick.ts, received)
        route = self._routes.get(tick.contract)
        if route is None or not route[0] <= ts < route[1]:
            route = self._route(tick.contract, ts)
        if route[2]:
            _add(tick, route[2].sums)
        self._counts[route[3]] += 1
        if route[3] != "other":
            self._last_received = received
            if ts > self._last_tick:
                self._last_tick = ts

    def _route(self, symbol: str, ts: int) -> _Route:
        if len(self._routes) > 10_000:
            self._routes.clear()
        route: _Route = (ts, ts + 3600 * SECOND, None, "other")
        for product in self._products.values():
            day = local_date(ts, product.zone)
            if contract := resolve_contract(symbol, product, day):
                window = next((each for each in product.windows_on(day) if ts < each.end), None)
                if window is None or ts < window.start:
                    until = (
                        window.start if window else instant(day + ONE_DAY, dt.time(), product.zone)
                    )
                    route = (ts, until, None, "outside")
                    break
                key = WindowKey(contract, day, window.period)
                if key not in self._tallies:
                    self._tallies[key] = _Tally(key, product, Sums())
                tally = self._tallies[key]
                late = self._marks.time(tally.root) >= tally.cutoff
                route = (window.start, window.end, tally, "late" if late else "counted")
                break
        self._routes[symbol] = route
        return route

    def _mark(self, mark: Mark, received: int) -> None:
        ts = _instant(mark.ts, received)
        if not mark.of:
            raise ValueError("a mark needs `of`, the number of input partitions that it goes to")
        self._flush()
        if self._marks.advance(ts, mark.inputs):
            # These windows were open until now, so they are on time even if this is the cut-off.
            self._flush(may_be_late=False)
            progress = Progress(partition=self._partition, of=mark.of, ts=ts, inputs=mark.inputs)
            self._outputs.append(outgoing(progress))

    def _fixing(self, given: FixingInput) -> None:
        fixing = Fixing(
            series=given.series,
            date=given.date,
            value=given.value,
            asset=given.asset,
            kind=given.kind,
            fields=given.fields,
            after=self._marks.time(given.series),
        )
        if not given.series:
            raise ValueError("the series is empty")
        if given.date.year < 1800:
            raise ValueError(f"date {given.date} is before 1800")
        if (spec := self._series.get(given.series)) and (fault := spec.fault(fixing)):
            raise ValueError(f"{given.series}: {fault}")
        self._outputs.append(outgoing(fixing))

    def _flush(self, may_be_late: bool = True) -> None:
        """Journal the sums of the windows that have had their mark."""
        for key, tally in list(self._tallies.items()):
            reached = self._marks.time(tally.root)
            if tally.end <= reached:
                if any(tally.sums):
                    late = may_be_late and reached >= tally.cutoff
                    self._outputs.append(outgoing(tally.event(late)))
                del self._tallies[key]
                self._routes.clear()

    def _reject(self, record: Record, reason: str, text: bytes) -> None:
        self._counts["rejected"] += 1
        reject = Reject(
            partition=self._partition,
            offset=record.offset,
            reason=reason[:300],
            text=text[:1000].decode(errors="replace"),
        )
        self._outputs.append(outgoing(reject))

    def _step(self) -> Step:
        running = Running(
            partition=self._partition,
            windows=tuple(tally.event() for tally in self._tallies.values()),
            last_tick=self._last_tick,
            last_received=self._last_received,
            counts=self._counts,
        )
        changes = self._changes | {"windows": encode(_Stored(self._marks, running))}
        changes |= {f"source/{name}": encode(self._sources[name]) for name in self._active_sources}
        if (excess := len(self._sources) - MAX_SOURCES) > 0:
            for name in sorted(self._sources, key=lambda name: self._sources[name][1])[:excess]:
                del self._sources[name]
                changes[f"source/{name}"] = None
        step = Step([*self._outputs, outgoing(running)], changes)
        self._outputs, self._changes, self._active_sources = [], {}, set()
        return step


def _instant(stamp: int | str, received: int) -> int:
    ts = stamp if isinstance(stamp, int) else parse_instant(stamp)
    if ts < _EARLIEST:
        raise ValueError(f"ts {stamp} is before {FIRST_YEAR}. A number must be in nanoseconds")
    if ts > received + CLOCK_TOLERANCE:
        raise ValueError(
            f"ts {stamp} is in the future: the log took it at {format_instant(received)}. "
            "Check the sender's clock"
        )
    return ts


def _add(tick: Trade | Quote, sums: list[int]) -> None:
    if isinstance(tick, Quote):
        # Both sides are checked first, so that a rejected quote leaves nothing behind.
        bid = _amounts(tick.bid, tick.bid_size) if tick.bid and tick.bid_size else (0, 0)
        ask = _amounts(tick.ask, tick.ask_size) if tick.ask and tick.ask_size else (0, 0)
        for position, amount in enumerate((*bid, *ask), start=2):
            sums[position] += amount
        return
    value, size = _amounts(tick.price, tick.size)
    if isinstance(tick, Cancel):
        value, size = -value, -size
    elif isinstance(tick, Bar):
        sums[6] += size
    sums[0] += value
    sums[1] += size


def _amounts(price: float, size: int | float) -> tuple[int, int]:
    if not 1 / PRICE_SCALE <= price <= MAX_PRICE:
        raise ValueError(f"price {price} must be above 0 and at most {MAX_PRICE}")
    if not 0 < size <= MAX_SIZE or size % 1:
        raise ValueError(f"size {size} must be a whole number from 1 to {MAX_SIZE}")
    return round(price * PRICE_SCALE) * int(size), int(size)


def service(methodologies: Sequence[AnyMethodology]) -> Service:
    products: dict[str, Product] = {}
    for product in dict.fromkeys(each for index in methodologies for each in index.products):
        known = products.get(product.root, product)
        aliases = tuple(dict.fromkeys(known.aliases + product.aliases))
        products[product.root] = msgspec.structs.replace(product, aliases=aliases)
    series = {name: spec for each in methodologies for name, spec in each.series_by_id.items()}
    return Service(NAME, topics.INPUTS, lambda *place: Windower(products, series, *place))

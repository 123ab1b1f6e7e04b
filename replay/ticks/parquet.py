"""Parquet, through Polars. Only the columns that we use are decoded, a part at a time."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from volstream.indices.errors import InputError
from volstream.replay.options import ReadOptions
from volstream.replay.tables import DecimalMark
from volstream.replay.ticks.cells import PADDING, Cells, Letters
from volstream.replay.ticks.clock import LATEST, Floats, Integers
from volstream.replay.ticks.columns import find_columns
from volstream.replay.ticks.sieve import Sieve
from volstream.replay.ticks.sources import Loader, Source, Table
from volstream.replay.ticks.stamps import BLANK, Stamps, from_epoch, in_zone

BLOCK_ROWS = 1 << 18

_FEW_LABELS = 6
"""Up to this many, comparing with each is quicker than hashing."""
_NANOSECONDS = {"ns": 1, "us": 10**3, "ms": 10**6}


def open_parquet(name: str, path: Path, options: ReadOptions) -> Source:
    with _reporting(name):
        scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        schema = scan.collect_schema()
        header = tuple(schema)
        rows = scan.select(pl.len()).collect().item()
    columns = find_columns(name, header, options.columns)
    scan = scan.select(pl.nth(sorted(set(columns.places.values()))))
    stamps = header[columns.places["ts"]] if "ts" in columns.places else None
    # Stamps that pass through text take several times the memory.
    typed = stamps is not None and (schema[stamps].is_temporal() or schema[stamps].is_integer())
    block_rows = BLOCK_ROWS if typed else BLOCK_ROWS // 4
    row_bytes = path.stat().st_size / max(rows, 1)

    def blocks() -> Iterator[Loader]:
        with _reporting(name):
            if rows <= block_rows:
                frames = iter([scan.collect()])
            else:
                frames = scan.collect_batches(chunk_size=block_rows)
            for frame in frames:
                yield partial(_table, name, frame, header, int(row_bytes * frame.height))

    return Source(name, columns, blocks, unit="row", single=rows <= block_rows)


@contextlib.contextmanager
def _reporting(name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = "".join(filter(str.isprintable, str(error).partition("\n")[0][:200]))
        raise InputError(
            f"{name}: the Parquet file is truncated, corrupt or of an unusual kind ({cause}). "
            "Fetch it again."
        ) from None


def _table(
    name: str,
    frame: pl.DataFrame,
    header: tuple[str, ...],
    size: int,
    sieve: Sieve | None = None,
    place: int = 0,
) -> Table:
    lines, kept = frame.height, None
    stamps = frame.get_column(header[place]) if sieve else None
    if sieve and stamps is not None and (ts := _instants(stamps)) is not None:
        kept = sieve.instants(ts)
    line = np.arange(lines) if kept is None else kept

    def column(place: int, rows: Integers | None) -> _Column:
        return _Column(name, frame.get_column(header[place]), kept if rows is None else line[rows])

    def typed_stamps(place: int, zone: str | None) -> Stamps | None:
        if kept is not None and ts is not None:
            return in_zone(ts[kept], np.ones(len(kept), bool), "UTC")
        return _stamps(frame.get_column(header[place]), zone)

    return Table(lines, line, column, typed_stamps, size=size, sifted=lines - len(line) or None)


def _instants(series: pl.Series) -> Integers | None:
    """A column that already holds instants, without a pass over it where that can be spared."""
    dtype = series.dtype
    if series.has_nulls() or not (dtype == pl.Int64 or getattr(dtype, "time_zone", None)):
        return None
    count: Integers = series.to_physical().to_numpy()
    unit = _NANOSECONDS[getattr(dtype, "time_unit", "ns")]
    return count if unit == 1 else np.clip(count, 0, LATEST // unit) * np.int64(unit)


def _stamps(series: pl.Series, zone: str | None) -> Stamps | None:
    dtype = series.dtype
    if not isinstance(dtype, pl.Datetime) and dtype not in (
        pl.Int64,
        pl.UInt64,
        pl.Int32,
        pl.UInt32,
    ):
        return None
    physical = series.to_physical()
    count = (physical.fill_null(0) if series.has_nulls() else physical).to_numpy()
    count = count.astype(np.int64, copy=False)
    if isinstance(dtype, pl.Datetime):
        unit = _NANOSECONDS[dtype.time_unit]
        good = (count > 0) & (count < LATEST // unit)
        stamps = in_zone(count * unit, good, "UTC" if dtype.time_zone else zone)
    else:
        stamps = from_epoch(count)
        stamps.problem[count == -1] = BLANK
    if series.has_nulls():
        stamps.problem[series.is_null().to_numpy()] = BLANK
    return stamps


class _Column:
    """Numbers are used as they are stored. Anything else is read as its text would be."""

    def __init__(self, name: str, series: pl.Series, rows: Integers | None) -> None:
        self._name, self._series, self._rows = name, series, rows

    def _as_text(self) -> pl.Series:
        series = self._series
        if self._rows is not None:  # They rise, and a filter is far quicker than a gather.
            chosen = np.zeros(len(series), bool)
            chosen[self._rows] = True
            series = series.filter(pl.Series(chosen))
        with _reporting(self._name):
            if series.dtype == pl.Time:
                series = series.dt.to_string("%H:%M:%S%.9f")
            elif (
                isinstance(series.dtype, pl.Datetime) and not series.dt.time().cast(pl.Int64).sum()
            ):
                series = series.dt.date()  # pandas stores a date as its midnight.
            series = series.cast(pl.String)
            return series.fill_null("") if series.has_nulls() else series

    def _cells(self) -> Cells:
        texts = self._as_text()
        lengths = texts.str.len_bytes().to_numpy().astype(np.int64)
        end = np.cumsum(lengths)
        return Cells("".join(texts.to_list()).encode() + PADDING, end - lengths, end)

    def text(self, row: int) -> str:
        return str(self._as_text()[row])

    def letters(self) -> Letters:
        return self._cells().letters()

    def labels(self) -> tuple[Integers, list[str]]:
        texts = self._as_text()
        values = texts.unique()
        if len(values) > _FEW_LABELS:
            codes = texts.cast(pl.Enum(values)).to_physical().to_numpy().astype(np.int64)
        else:
            codes = np.zeros(len(texts), np.int64)
            for code in range(1, len(values)):
                codes[(texts == values[code : code + 1]).to_numpy()] = code
        return codes, [value.strip() for value in values.to_list()]

    def numbers(self, decimal: Callable[[Sequence[str]], DecimalMark]) -> Floats:
        dtype = self._series.dtype
        if dtype == pl.Float64 or dtype in (pl.Int64, pl.Int32, pl.UInt64, pl.UInt32):
            values = self._series.to_numpy()
            return (values if self._rows is None else values[self._rows]).astype(np.float64)
        if dtype.is_numeric():
            # Through text, 5199.3 in single precision is 5199.3 and not 5199.2998046875.
            return self._as_text().cast(pl.Float64, strict=False).to_numpy()
        return self._cells().numbers(decimal)

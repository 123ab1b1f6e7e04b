"""Daily series from the files that users have: CSV, xls, xlsx and Parquet, compressed or not."""

import datetime as dt
import hashlib
import os
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

import msgspec

from volstream.indices.errors import InputError
from volstream.indices.events import Fixing
from volstream.indices.series import SeriesSpec
from volstream.replay import series_columns
from volstream.replay.options import ReadOptions
from volstream.replay.series_checks import text_warnings, value_warnings
from volstream.replay.series_rows import Rows, quoted
from volstream.replay.series_tables import table_columns, table_fixings, table_warnings
from volstream.replay.tables.archives import read_file
from volstream.replay.tables.grids import read_grids
from volstream.replay.tables.limits import MAX_BYTES

_DEFAULTS = ReadOptions()


class SeriesFile(msgspec.Struct, frozen=True, kw_only=True):
    """A series as it was read, oldest first.

    `left_out` counts the rows that gave no fixing, by reason. `skipped` lists the bad rows, which
    are not in that count. `size` and `digest` are those of the file as it is on disk.
    """

    fixings: list[Fixing]
    column: str
    left_out: dict[str, int]
    skipped: list[str]
    warnings: list[str]
    path: Path
    size: int
    digest: str


def read_series(
    source: str | Path,
    options: ReadOptions = _DEFAULTS,
    *,
    series: str = "",
    spec: SeriesSpec | None = None,
) -> SeriesFile:
    """Read `FILE`, `FILE#COLUMN` or `FILE#SHEET!COLUMN` as fixings with the id `series`.

    With `spec`, every row is checked against it, and it says whether the file is a long table.
    """
    path, wanted = _split_source(source)
    content = read_file(path, MAX_BYTES)
    if not content.strip():
        raise InputError(f"{path}: is empty. Fetch it again.")
    grids = list(read_grids(str(path), content, options.encoding))
    grid, wanted = series_columns.choose_grid(str(path), grids, wanted)
    dates = series_columns.date_column(grid, options.columns.get("date"))
    if table := spec and spec.table:
        columns = table_columns(grid, table, wanted, options.columns)
        values = columns[table.value]
        rows = Rows(grid, dates, values, options)
        found = table_fixings(rows, table, columns, series)
        warnings = list(table_warnings(rows, table, columns, dates))
    else:
        values = series_columns.value_column(grid, dates, wanted, series, spec)
        rows = Rows(grid, dates, values, options)
        found = [
            None if value is None else Fixing(series=series, date=date, value=value)
            for date, value in zip(rows.dates, rows.numbers(values), strict=True)
        ]
        warnings = list(text_warnings(rows, dates, values))

    kept = _checked(rows, found, spec)
    skipped = rows.skipped()
    fixings = _merged(rows, kept)
    column = series_columns.column_name(grid, values)
    # Events and dividends may well be none. Anything else with no value is the wrong file.
    if not fixings and (spec is None or spec.required or skipped):
        cause = f" The first bad row is {skipped[0]}." if skipped else ""
        raise InputError(
            f"{grid.name}: column {quoted(column)} has no values.{cause} "
            "Check the file and the column."
        )
    percent_signs = "%" in "".join(rows.cells(values))
    warnings += value_warnings(fixings, spec, percent_signs=percent_signs)
    return SeriesFile(
        fixings=fixings,
        column=column,
        left_out=dict(rows.left_out),
        skipped=skipped,
        warnings=[f"{grid.name}: {warning}" for warning in warnings],
        path=path,
        size=len(content),
        digest=f"sha256:{hashlib.sha256(content).hexdigest()}",
    )


def _split_source(source: str | Path) -> tuple[Path, str]:
    """The path and the column. Either may hold a `#` of its own, so the disk decides."""
    text = os.path.expanduser(source)  # noqa: PTH111 - pathlib raises on an unknown user.
    cuts = [len(text), *reversed([at for at, letter in enumerate(text) if letter == "#"])]
    existing = (cut for cut in cuts if os.path.exists(text[:cut]))  # noqa: PTH110 - never raises.
    cut = next(existing, cuts[:2][-1])
    return Path(text[:cut]), text[cut + 1 :]


def _checked(
    rows: Rows, found: Sequence[Fixing | None], spec: SeriesSpec | None
) -> list[tuple[int, Fixing]]:
    """The fixings of the good rows, each with its position."""
    kept = []
    for at, fixing in enumerate(found):
        if rows.is_rejected(at):
            continue
        if fixing is None:
            rows.left_out["no value"] += 1
        elif spec and (fault := spec.fault(fixing)):
            rows.reject(at, fault)
        else:
            kept.append((at, fixing))
    return kept


def _merged(rows: Rows, kept: Sequence[tuple[int, Fixing]]) -> list[Fixing]:
    """One fixing for each date, asset and kind, in that order."""
    seen: dict[tuple[dt.date, str, str], tuple[int, Fixing]] = {}
    for row in kept:
        at, fixing = row
        key = (fixing.date, fixing.asset, fixing.kind)
        first_at, first = seen.setdefault(key, row)
        if first_at == at:
            continue
        if fixing.kind:
            # In decimal, so that the order of the rows changes no bit.
            total = float(Decimal(repr(first.value)) + Decimal(repr(fixing.value)))
            seen[key] = first_at, msgspec.structs.replace(first, value=total)
        elif fixing == first:
            rows.left_out["repeats an earlier row"] += 1
        else:
            subject = f"{quoted(fixing.asset)} on " if fixing.asset else ""
            both = f"two values, {first.value!r} and {fixing.value!r}"
            raise InputError(
                f"{rows.grid.name}, {rows.place(first_at)} and {rows.place(at)}: "
                f"{subject}{fixing.date} has {both if first.value != fixing.value else 'two rows'}"
                ". Keep the one that is right."
            )
    return [seen[key][1] for key in sorted(seen)]

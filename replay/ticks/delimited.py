"""CSV and its kin. numpy finds every separator, and no cell is copied until it is needed."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from volstream.indices.errors import InputError
from volstream.replay.options import ReadOptions
from volstream.replay.tables import Layout, Stream, Text, column_key, find_layout
from volstream.replay.ticks.blocks import Lines
from volstream.replay.ticks.cells import PADDING, Cells, decode_cell
from volstream.replay.ticks.clock import Integers, Mask
from volstream.replay.ticks.columns import QUOTE_FIELDS, Columns, find_columns
from volstream.replay.ticks.ninjatrader import ninjatrader_columns, ninjatrader_contract
from volstream.replay.ticks.sources import Source, Table
from volstream.replay.ticks.summary import NoTicks

_CLEAN_START = re.compile(rb"([#\w][-\w .#\[\]/]*(?:,[-\w .#\[\]/]+){2,})\r?\n([^\n\"]*)\n")
_TIME_OF_DAY = re.compile(r"(?<!00:)(?!00:00)\b\d\d?:\d\d|\d{8}[ T]?\d{6}|\b\d{10,}")
_NEWLINE, _QUOTE = b'\n"'


class _Shape(NamedTuple):
    """A row has `width` cells. It may stop after `fewest`, or go on with blanks to `most`."""

    separator: str
    header: tuple[str, ...]
    width: int
    fewest: int
    most: int


def open_delimited(stream: Stream, reopen: Callable[[], Stream], options: ReadOptions) -> Source:
    layout, columns = _find(stream, options)
    width = len(columns.header)
    optional = {columns.places.get(field) for field in QUOTE_FIELDS}
    optional |= {place for place, name in enumerate(columns.header) if not name}
    fewest = max(set(range(width)) - optional, default=0) + 1
    shape = _Shape(layout.separator, layout.header, width, fewest, max(width, layout.width))
    lines = Lines(stream, reopen, options.encoding, layout.first_line)

    def blocks() -> Iterator[Callable[[], Table]]:
        return (partial(_table, data, last, shape) for data, last in lines)

    named = columns.vendor == "ninjatrader"
    return Source(
        stream.name,
        columns,
        blocks,
        layout.first_line,
        separator=layout.separator,
        contract=ninjatrader_contract(stream.name) if named else "",
        single=lines.single,
    )


def _find(stream: Stream, options: ReadOptions) -> tuple[Layout, Columns]:
    if (start := _CLEAN_START.match(stream.head)) and start[1].count(b",") == start[2].count(b","):
        header = tuple(name.strip() for name in start[1].decode().split(","))
        with suppress(InputError):
            columns = find_columns(stream.name, header, options.columns)
            return Layout(",", header, 2, len(header), None, ()), columns
    sample = Text(stream, options.encoding).sample
    layout = find_layout(sample)
    if not layout.header and (known := ninjatrader_columns(sample, layout)):
        return layout, known
    numbered = tuple(str(place + 1) for place in range(layout.width))
    try:
        return layout, find_columns(stream.name, layout.header or numbered, options.columns)
    except InputError as error:
        if titled := _find_by_names(stream.name, sample, options):
            return titled
        message = str(error)
        if not layout.header:
            message = (
                f"{stream.name}: has no header that names its columns. Add one, such as "
                "ts,contract,price,size, or map them by number, as in --column ts=1."
            )
        prose = PurePath(stream.name).stem.lower() in ("readme", "license", "licence", "notes")
        timed = len(_TIME_OF_DAY.findall(sample[:4096])) * 2 >= sample[:4096].count("\n")
        raise (InputError if timed and not prose else NoTicks)(message) from None


def _find_by_names(name: str, sample: str, options: ReadOptions) -> tuple[Layout, Columns] | None:
    """The header of a table whose rows, being few or bad, do not give its layout away."""
    for number, line in enumerate(sample.split("\n", 50)[:50], start=1):
        for separator in ",;\t|":
            header = tuple(decode_cell(cell.encode()) for cell in line.split(separator))
            with suppress(InputError):
                columns = find_columns(name, header, options.columns)
                return Layout(separator, header, number + 1, len(header), None, ()), columns
    return None


def _table(data: bytes, last: bool, shape: _Shape) -> Table:
    size = len(data) - len(PADDING)
    cut_short = data[size - 1] != _NEWLINE
    if cut_short:
        data = data[:size].removesuffix(b"\x1a") + b"\n" + PADDING
    if shape.separator == " ":
        data = re.sub(rb" +", b" ", re.sub(rb"(?m)^ +| +(?=\r?$)", b"", data))
    letters = np.frombuffer(data, np.uint8, len(data) - len(PADDING))
    found = letters == _NEWLINE
    lines = int(np.count_nonzero(found))
    found |= letters == ord(shape.separator)
    marks, unclosed = np.flatnonzero(found), None
    if b'"' in data:
        marks, unclosed = _outside_quotes(letters, marks)
    width = shape.width
    regular = len(marks) == lines * width and unclosed is None
    if regular and (letters[marks[width - 1 :: width]] == _NEWLINE).all():
        rows = _Rows(data, last, shape, marks, np.arange(0, len(marks), width), None)
        return Table(lines, np.arange(lines), rows.column, is_note=rows.is_note, size=size)

    ends = np.flatnonzero(letters[marks] == _NEWLINE)
    count = np.diff(ends, prepend=-1)
    line = np.flatnonzero(np.diff(marks[ends], prepend=-1) > 2)  # Blank lines are no rows.
    first, count = (ends - count + 1)[line], count[line]
    rows = _Rows(data, last, shape, marks, first, count)
    extra = marks[first + count - 1] - marks[first + np.minimum(count, width) - 1]
    extra -= letters[marks[first + count - 1] - 1] == ord("\r")
    ragged = (count < shape.fewest) | (count > shape.most) | (extra > np.maximum(count - width, 0))
    # These may hide other rows, so they are faults even if their own stamps are far from a window.
    hiding = ragged & (count >= 2 * width - 1)
    if unclosed is not None:
        hiding |= unclosed[line]
    if (
        cut_short
        and len(line)
        and data[marks[first[-1] - 1] + 1 if first[-1] else 0] in b"0123456789"
    ):
        hiding[-1] |= count[-1] < width

    def why(row: int) -> str:
        if unclosed is not None and unclosed[line[row]]:
            return "a quotation mark is not closed on its line"
        return f"the row has {count[row]} cells, and the table {width} columns"

    table = Table(lines, line, rows.column, is_note=rows.is_note, why=why, size=size)
    table.ragged, table.hiding = ragged, hiding
    return table


def _outside_quotes(letters: np.ndarray, marks: Integers) -> tuple[Integers, Mask | None]:
    """The marks that end cells, and the lines, if any, with a quotation mark left open."""
    quotes = np.searchsorted(np.flatnonzero(letters == _QUOTE), marks)
    newline = letters[marks] == _NEWLINE
    at_ends = quotes[newline]
    unclosed = np.diff(at_ends, prepend=0) & 1 == 1
    if not unclosed.any():
        return marks[quotes & 1 == 0], None
    before = np.concatenate(([0], at_ends))[np.cumsum(newline) - newline]
    return marks[newline | (quotes - before & 1 == 0)], unclosed


class _Rows(NamedTuple):
    """Row `r` has `widths[r]` cells, or all, which end at `marks[first[r]]` and those after it."""

    data: bytes
    last: bool
    shape: _Shape
    marks: Integers
    first: Integers
    widths: Integers | None

    def column(self, place: int, rows: Integers | None) -> Cells:
        marks, width = self.marks, self.shape.width
        if rows is None and self.widths is None:
            end = marks[place::width]
            before = (
                marks[place - 1 :: width] if place else np.append(-1, marks[width - 1 : -1 : width])
            )
            return Cells(self.data, before + 1, end)
        chosen = slice(None) if rows is None else rows
        at = self.first[chosen] + place
        if self.widths is not None:
            absent = self.widths[chosen] <= place
            at[absent] = 0
        start, end = np.where(at > 0, marks[at - 1] + 1, 0), marks[at]
        if self.widths is not None:
            end[absent] = 0
        return Cells(self.data, start, end)

    def is_note(self, row: int, after_data: bool) -> bool | None:
        """Whether a row without a time stamp is a note; None if it is merely blank."""
        start = self.marks[self.first[row] - 1] + 1 if self.first[row] else 0
        line = self.data[start : self.data.index(b"\n", start)]
        cells = [decode_cell(cell) for cell in line.split(self.shape.separator.encode())]
        if not any(cells):
            return None
        if column_key("".join(cells)) == column_key("".join(self.shape.header)) != "":
            return True
        text = " ".join(cells).lstrip('" ')
        if text.startswith("#") and not re.match(r"#+[A-Z/0]*[!?]|##+ |#N/A", text):
            return True
        # A footer has words, and fewer cells filled than a tick has.
        wordy = text.isprintable() and not text[:1].isdigit() and sum(map(bool, cells)) < 3
        return self.last and after_data and wordy

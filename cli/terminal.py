"""What people see: aligned text, and progress on standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import TextIO

_QUIET_SECONDS = 0.7
_LOG_EVERY_SECONDS = 10.0


def printable(text: str) -> str:
    """Text from a file or a message cannot steer the terminal."""
    return "".join(
        each if each.isprintable() or each == "\n" else ascii(each)[1:-1] for each in text
    )


def say(*lines: str) -> None:
    """Print a command's result."""
    _write(sys.stdout, lines)


def remark(*lines: str) -> None:
    """Print what accompanies a result."""
    _write(sys.stderr, lines)


def _write(stream: TextIO, lines: Iterable[str]) -> None:
    encoding = stream.encoding or "utf-8"
    for line in lines:
        print(printable(line).encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def print_data(text: str) -> None:
    """Print CSV or JSON, as UTF-8 whatever the locale."""
    if sys.stdout.isatty():
        text = printable(text)
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode(errors="replace"))
    sys.stdout.buffer.flush()


def table(rows: Sequence[Sequence[str]], align: str) -> list[str]:
    """Columns under each other. `align` has < or > for each."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(f"{c:{side}{w}}" for c, side, w in zip(row, align, widths, strict=True)).rstrip()
        for row in rows
    ]


def labelled(items: Mapping[str, Sequence[str]]) -> list[str]:
    """Each label once, beside its lines."""
    rows = [
        ("", label if not place else "", line)
        for label, lines in items.items()
        for place, line in enumerate(lines)
    ]
    return table(rows, "<<<") if rows else []


def counted(counts: Mapping[str, int]) -> list[str]:
    return table([(f"{count:,}", what) for what, count in counts.items()], "><") if counts else []


def first_few(lines: Sequence[str], where: str, most: int = 8) -> list[str]:
    return (
        [*lines[:most], f"and {len(lines) - most:,} more, {where}"]
        if len(lines) > most
        else [*lines]
    )


@contextmanager
def progress(what: str = "Reading ticks") -> Iterator[Callable[[int, int], None]]:
    """A bar at a terminal, else a line now and then. A short run shows neither."""
    started = shown = time.monotonic()
    draw: Callable[[int, int], None] | None = None
    with ExitStack() as stack:

        def report(done: int, total: int) -> None:
            nonlocal draw, shown
            now = time.monotonic()
            if not sys.stderr.isatty():
                if now - shown > _LOG_EVERY_SECONDS:
                    shown = now
                    remark(f"{what}: {done / max(total, 1):.0%}")
            elif now - started > _QUIET_SECONDS:
                draw = draw or _bar(stack, what)
                draw(done, total)

        yield report


def _bar(stack: ExitStack, what: str) -> Callable[[int, int], None]:
    from rich.console import Console
    from rich.progress import Progress

    bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
    task = bar.add_task(what)
    return lambda done, total: bar.update(task, completed=done, total=total)

"""A whole replay against a hand-written query for its window prices alone, process by process.

usage: python -m benchmarks.replay_speed [--rows N] [--repeats N] [--folder DIR]

The data is synthetic, and is kept for the next run: about 260 bytes a row. Files are in the
operating system's cache for all contenders, and volstream's own cache is off unless a row says so.
"""

import argparse
import csv
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

YEAR, DECADE = 250, 2500
PEERS = Path(__file__).with_name("replay_peers.py")
VOLSTREAM = (sys.executable, "-m", "volstream.cli")
HALF_HOURS = (20, 22, 24, 26, 28, 30, 31)
FORMATS = ("csv", "parquet", "dbn", "csv.gz", "csv.zst", "csv.zip", "dbn.zst")
CONTENDERS = {
    "csv": ("duckdb", "polars", "pandas"),
    "parquet": ("duckdb", "polars", "pandas"),
    "dbn": ("databento",),
    "csv.gz": ("duckdb",),
    "csv.zst": ("duckdb",),
}
FASTEST = {"csv": ("duckdb",), "parquet": ("duckdb", "polars")}
LONG_SECONDS = 12
"""A run this long is made once: its noise is small beside it."""


class Cost(NamedTuple):
    seconds: float
    processor_seconds: float
    megabytes: float


def run(*command, **options):
    """The cost of one process. This one imports nothing large, as a child inherits its peak."""
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen([*map(str, command)], stdout=log, stderr=log, **options)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        if status:
            log.seek(0)
            sys.exit(f"{command} failed:\n{log.read().decode()}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(seconds, usage.ru_utime + usage.ru_stime, peak / 1e6)


def best(repeats, *command, **options):
    """The fastest run, with the highest peak of any."""
    costs = [run(*command, **options)]
    while len(costs) < repeats and costs[0].seconds < LONG_SECONDS:
        costs.append(run(*command, **options))
    return min(costs)._replace(megabytes=max(cost.megabytes for cost in costs))


def data(folder, rows, days, *extra):
    place = folder / f"{rows}-{days}{''.join(extra)}"
    if not (place / "complete").exists():
        print(f"Generating {rows:,} synthetic trades in {place}", file=sys.stderr)
        run(sys.executable, "-m", "benchmarks.replay_data", place, rows, days, *extra)
        (place / "complete").touch()
    return place


class Bench:
    def __init__(self, scratch, repeats):
        self.scratch, self.repeats = scratch, repeats
        self.observations = {}

    def replay(self, ticks, cache=False):
        """Time a replay. Every format of the same trades must give the very same digits."""
        place = ticks.parent
        cost = best(
            self.repeats,
            *(*VOLSTREAM, "replay", "WRLDINDU", "--set", "futures=ES", "--ticks", ticks),
            *("--series", f"parent={place / 'parent.csv'}", "--series", f"fx={place / 'fx.csv'}"),
            *("--out", self.scratch / "out", *(() if cache else ("--no-cache",))),
            env=os.environ | {"VOLSTREAM_CACHE": str(self.scratch / "cache")},
        )
        text = (self.scratch / "out" / "observations.csv").read_text()
        if self.observations.setdefault(place, text) != text:
            sys.exit(f"{ticks} gives other results than the same trades in another format")
        return cost

    def peer(self, name, ticks):
        """Time a peer, and check every price that the replay used against its own."""
        out = self.scratch / "peer.json"
        cost = best(min(self.repeats, 2), sys.executable, PEERS, name, ticks, out)
        prices = {(day[:10], *key): price for day, *key, price in json.loads(out.read_text())}
        for row in csv.DictReader(self.observations[ticks.parent].splitlines()):
            theirs = prices[row["date"], HALF_HOURS[int(row["period"])], row["contract"]]
            if not math.isclose(theirs, float(row["price"]), rel_tol=1e-11):
                sys.exit(f"{name} has {theirs} for {row}")
        return cost


def table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def against_peers(bench, place, ours, contenders):
    for kind, names in contenders.items():
        for name in names:
            theirs = bench.peer(name, place / f"ticks.{kind}")
            times = f"{ours[kind].seconds:.2f} s", f"{theirs.seconds:.2f} s"
            ratio = f"{theirs.seconds / ours[kind].seconds:.1f}×"
            yield kind, name, *times, ratio, f"{theirs.megabytes:,.0f} MB"


def by_format(bench, large, small, ours):
    for kind, cost in ours.items():
        file = large / f"ticks.{kind}"
        reading = best(bench.repeats, sys.executable, PEERS, "bytes", file)
        tenth = bench.replay(small / file.name)
        yield (
            *(kind, f"{file.stat().st_size / 1e6:,.0f} MB", f"{cost.seconds:.2f} s"),
            f"{cost.seconds / reading.seconds:.1f}×",
            f"{cost.processor_seconds / cost.seconds:.2f}",
            *(f"{tenth.megabytes:.0f} MB", f"{cost.megabytes:.0f} MB"),
            f"{cost.seconds / tenth.seconds:.1f}×",
        )


def by_layout(bench, small, decade, whole):
    for label, cost in (
        (f"{DECADE:,} days in one CSV file", whole),
        (f"{YEAR} days of as many rows each", bench.replay(small / "ticks.csv")),
        (f"{DECADE:,} daily CSV files", bench.replay(decade / "daily")),
        ("the one file, from the cache", cached(bench, decade / "ticks.csv")),
        ("the daily files, from the cache", cached(bench, decade / "daily")),
    ):
        cores = f"{cost.processor_seconds / cost.seconds:.2f}"
        ratio = f"{cost.seconds / whole.seconds:.2f}×"
        yield label, f"{cost.seconds:.2f} s", ratio, cores, f"{cost.megabytes:.0f} MB"


def cached(bench, ticks):
    bench.replay(ticks, cache=True)
    return bench.replay(ticks, cache=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=30_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument(
        "--folder", type=Path, default=Path(tempfile.gettempdir(), "volstream-bench")
    )
    given = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package comes compiled.
    if given.rows < 14 * DECADE:
        parser.error(f"--rows must be at least {14 * DECADE:,}, to fill every window")
    large = data(given.folder, given.rows, YEAR)
    small = data(given.folder, given.rows // 10, YEAR)
    decade = data(given.folder, given.rows, DECADE, "daily")
    print(f"## Replay of {given.rows:,} synthetic trades on {os.cpu_count()} cores")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), given.repeats)
        ours = {kind: bench.replay(large / f"ticks.{kind}") for kind in FORMATS}
        header = "Format", "Peer", "Whole index", "Peer's query", "Speed-up", "Peer's peak"
        rows = against_peers(bench, large, ours, CONTENDERS)
        table(f"Against a query for the window prices, over {YEAR} days", header, rows)
        long = {kind: bench.replay(decade / f"ticks.{kind}") for kind in FASTEST}
        rows = against_peers(bench, decade, long, FASTEST)
        table(f"The same number of trades over {DECADE:,} days", header, rows)
        header = "Format", "Size", "Time", "To reading the bytes", "Cores busy"
        header += "Peak at a tenth of the rows", "Peak", "Time for 10× the rows"
        table("Memory and scaling", header, by_format(bench, large, small, ours))
        header = "Input", "Time", "To the first", "Cores busy", "Peak"
        table("Years, files and the cache", header, by_layout(bench, small, decade, long["csv"]))
    helped = best(15, Path(sys.executable).with_name("volstream"), "--help").seconds
    bare = best(15, sys.executable, "-c", "import argparse").seconds
    row = f"{helped * 1e3:.0f} ms", f"{bare * 1e3:.0f} ms", f"{helped / bare:.1f}×"
    table("Start-up", ("`volstream --help`", '`python -c "import argparse"`', "Ratio"), [row])


if __name__ == "__main__":
    main()

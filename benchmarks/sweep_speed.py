"""Sweeps of 1,000 variants over ten years against one replay: whole processes, from the cache.

usage: python -m benchmarks.sweep_speed [--repeats N]

The data is synthetic. In each sweep, a variant is checked against its own replay, digit for digit.
"""

import argparse
import csv
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.replay_speed import VOLSTREAM, best, data, run, table

WEEKDAYS = 2610
ROWS = 100_000
"""From the cache, the number of ticks does not matter."""
SWEEPS = (
    ("target=0.08:0.197:0.003", "cap=0.02:0.068:0.002"),
    ("target=0.08:0.17:0.01", "threshold=0.02:0.2:0.02", "decays.0=0.83:0.92:0.01"),
)


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def measure(scratch, repeats):
    place, out = data(scratch, ROWS, WEEKDAYS), scratch / "out"
    env = os.environ | {"VOLSTREAM_CACHE": str(scratch / "cache")}
    arguments = ["WRLDINDU", "--set", "futures=ES", "--ticks", place / "ticks.csv", "--out", out]
    arguments += (f"--series={name}={place / name}.csv" for name in ("parent", "fx"))
    run(*VOLSTREAM, "replay", *arguments, env=env)
    single = best(repeats, *VOLSTREAM, "replay", *arguments, env=env)
    found = [("one replay", 1, single)]
    for varied in SWEEPS:
        flags = [f"--vary={text}" for text in varied]
        cost = best(repeats, *VOLSTREAM, "sweep", *arguments, *flags, env=env)
        variants, keys = rows(out / "sweep.csv"), [text.partition("=")[0] for text in varied]
        checked = variants[len(variants) * 2 // 3]
        settings = [f"--set={key}={checked[key]}" for key in keys]
        run(*VOLSTREAM, "replay", *arguments, *settings, env=env)
        if rows(out / "levels.csv")[-1]["unrounded"] != checked["last_unrounded"]:
            sys.exit(f"{checked} is not what its own replay gives")
        found.append((f"sweep of {', '.join(keys)}", len(variants), cost))
    table(
        f"Sweeps over {len(rows(out / 'levels.csv')):,} scheduled days, from the cache",
        ("Run", "Variants", "Seconds", "Processor seconds", "Peak MB", "Seconds ÷ one replay's"),
        [
            (
                *(name, f"{count:,}", f"{cost.seconds:.2f}", f"{cost.processor_seconds:.2f}"),
                *(f"{cost.megabytes:.0f}", f"{cost.seconds / single.seconds:.2f}"),
            )
            for name, count, cost in found
        ],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    with tempfile.TemporaryDirectory() as folder:
        measure(Path(folder), parser.parse_args().repeats)

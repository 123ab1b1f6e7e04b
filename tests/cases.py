"""The expected results in ../shared/cases, and a way to compare with them."""

import csv
import io
import shlex

import pytest

from tests.environment import SHARED

NAMES = sorted(path.parent.name for path in SHARED.glob("cases/*/args.txt")) or ["absent"]
_EXACT = ("date", "period", "contract", "level", "status")


def arguments(name):
    """A case's arguments to `replay`. Paths are relative to the shared folder."""
    return shlex.split((SHARED / "cases" / name / "args.txt").read_text())


def settings(name):
    """Those of a case's arguments that `run` takes."""
    index, *words = arguments(name)
    kept = [words[at : at + 2] for at, word in enumerate(words) if word in ("--set", "--base-date")]
    return [index, *(word for pair in kept for word in pair)]


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def assert_matches(expected_file, found_text):
    expected = rows(expected_file.read_text())
    found = [row for row in rows(found_text) if row.get("unrounded") != ""]
    assert len(found) == len(expected) > 0
    for wanted, got in zip(expected, found, strict=True):
        for column, value in wanted.items():
            if column in _EXACT:
                assert value in (got[column], "continuous"), (column, wanted, got)
            else:
                close = pytest.approx(float(value), rel=1e-9, abs=1e-9)
                assert float(got[column]) == close, (column, wanted, got)

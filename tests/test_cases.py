import datetime as dt

import pytest

from tests import cases
from tests.environment import volstream
from volstream.state.definitions import load


@pytest.mark.parametrize("name", cases.NAMES)
def test_replay_gives_the_expected_results(shared, tmp_path, name):
    volstream("replay", *cases.arguments(name), "--out", tmp_path, cwd=shared)
    expected = list((shared / "cases" / name).glob("*.csv"))
    assert expected
    for file in expected:
        cases.assert_matches(file, (tmp_path / file.name).read_text())


def test_the_calendar_is_the_expected_one(shared):
    expected = (shared / "cases" / "scheduled-days.csv").read_text().split()[1:]
    days = load("WRLDINDU").calendar.between(dt.date(2013, 1, 1), dt.date(2027, 12, 31))
    assert [str(day) for day in days] == expected

import datetime as dt
import shlex
import subprocess
import sys

import pandas as pd
import polars as pl
import pytest

from tests import cases
from tests.environment import ROOT
from volstream.cli import main
from volstream.replay import replay
from volstream.replay.synthetic import SyntheticMarket
from volstream.streams.schemas import schema_files

SERIES = ["--series", "parent=parent.csv", "--series", "fx=fx.csv"]
REPLAY = ["replay", "WRLDINDU", "--ticks", "ticks.csv", "--out", "out"]
FROM = ["--base-date", "2024-02-01"]


@pytest.fixture(autouse=True)
def _in_a_folder_of_samples(tmp_path, monkeypatch):
    SyntheticMarket(days=5, ticks_per_window=8).write(tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["replay", "NOPE", "--out", "out"], "no such index or file"),
        ([*REPLAY, *FROM], "needs --series parent=FILE"),
        ([*REPLAY[:2], *REPLAY[4:], *SERIES], "needs --ticks PATH"),
        ([*REPLAY, *SERIES], "would serve is 2024-02-01"),
        ([*REPLAY, *SERIES, "--base-date", "1/2/24"], "no date such as"),
        ([*REPLAY, *SERIES, "--base-date", "1024-01-01"], "outside the calendars"),
        ([*REPLAY, *SERIES, *FROM, "--until", "2024-01-01"], "before the base date"),
        ([*REPLAY, *SERIES, *FROM, "--set", "target"], "NAME=VALUE"),
        ([*REPLAY, *SERIES, *FROM, "--set", "futures=ES"], "FMWOH24"),
        ([*REPLAY, *SERIES, *FROM, "--series", "nav=fx.csv"], "parent, fx"),
        ([*REPLAY, *SERIES, *FROM, "--estimate", "parent=1"], "WHAT@DATE=VALUE"),
        ([*REPLAY, *SERIES, *FROM, "--estimate", "FMWOH24/7@2024-02-01=1"], "from 0 to 6"),
        ([*REPLAY, *SERIES, *FROM, "--tz", "Mars/Olympus"], "Mars/Olympus"),
        ([*REPLAY[:-1], "fx.csv", *SERIES, *FROM], "cannot be written"),
        (
            ["replay", "ETHTR", "--out", "o", "--series=price=fx.csv", "--series=yield=fx.csv"],
            "--base-date",
        ),
        (["series", "absent\x1b[2J.csv"], "absent\\x1b[2J.csv"),
        (["windows", "CL", "--ticks", "ticks.csv"], "ES, FMWO, NQ"),
    ],
)
def test_bad_input_gives_one_message_and_status_2(capsys, tmp_path, arguments, message):
    assert main(arguments) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("volstream: ")) == ("", 1)
    assert not (tmp_path / "out").exists()


def test_windows_prints_the_prices_that_replay_uses(capsys, tmp_path):
    assert main([*REPLAY, *SERIES, *FROM]) == 0
    assert "levels      5, from 100.0000 on 2024-02-01" in capsys.readouterr().out
    assert main(["windows", "FMWO", "--ticks", "ticks.csv"]) == 0
    printed = [row for row in cases.rows(capsys.readouterr().out) if row["contract"] == "FMWOH24"]
    used = cases.rows((tmp_path / "out" / "observations.csv").read_text())
    assert printed == [{name: row[name] for name in printed[0]} for row in used]


def test_indices_lists_all_nine(capsys):
    assert main(["indices"]) == 0
    listed = capsys.readouterr().out.split("\n\n")[0].splitlines()[1:]
    assert len(listed) == 9


def test_pandas_and_polars_take_the_results_directly():
    series = {"parent": "parent.csv", "fx": "fx.csv"}
    result = replay("WRLDINDU", ticks="ticks.csv", series=series, base_date="2024-02-01")
    for table in (result.levels, result.observations, result.workings):
        assert pd.DataFrame(table).shape == pl.DataFrame(table).shape
    assert pl.DataFrame(result.levels).row(0) == (dt.date(2024, 2, 1), 100.0, 100.0, "final", "")


def test_help_loads_no_heavy_library():
    script = "import sys, volstream.cli; volstream.cli.parser(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "volstream.cli.parser" in loaded
    assert not {"numpy", "polars", "msgspec", "asyncio", "rich"} & set(loaded.split())


def test_the_schemas_in_the_docs_are_those_of_the_code():
    committed = {path.name: path.read_text() for path in (ROOT / "docs" / "schemas").iterdir()}
    assert committed == schema_files(), "run `make schemas`"


def test_the_command_that_a_replay_records_gives_it_again(tmp_path):
    result = replay(
        "WRLDINDU",
        ticks="ticks.csv",
        series={"parent": "parent.csv", "fx": "fx.csv"},
        base_date="2024-02-01",
        overrides={"decays": [0.8, 0.9], "cap": None},
        estimates=["parent@2024-02-02=2510"],
        bar_seconds=60,
        columns={"ts": "ts"},
        skip_bad_rows=True,
    )
    result.write("first")
    assert main(shlex.split(result.command)[1:]) == 0
    assert (tmp_path / "out/levels.csv").read_text() == (tmp_path / "first/levels.csv").read_text()


def test_ticks_beyond_the_parent_are_not_dropped_silently(capsys, tmp_path):
    parent = tmp_path / "parent.csv"
    parent.write_text("".join(parent.read_text().splitlines(keepends=True)[:4]))
    assert main([*REPLAY, *SERIES, *FROM]) == 0
    assert "on 2024-02-05. The ticks go on to 2024-02-07" in capsys.readouterr().out

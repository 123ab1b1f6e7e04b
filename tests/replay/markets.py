"""Synthetic files for an index of each family, over the turn of a year."""

import datetime as dt
import math
import random

import pytest

from volstream.replay.synthetic import SyntheticMarket

DISRUPTED = "2024-12-04"
RECKLESS = {"observations_per_year": 4}
"""Understates volatility so far that a target of 10 with no limit wipes the overlay out."""
BASKET = """
family = "basket"
code = "PAIR"
base_date = 2024-11-01
[[baskets]]
name = "pair"
weights = { A = 0.6, "<b>B</b>" = 0.4 }
"""


@pytest.fixture(scope="session")
def runs(tmp_path_factory):
    """For each family, an index and the other arguments of `replay`."""
    folder = tmp_path_factory.mktemp("market")
    SyntheticMarket(days=255, ticks_per_window=4).write(folder)
    parent, rate = folder / "parent.csv", folder / "rate.csv"
    lines = parent.read_text().splitlines(keepends=True)
    parent.write_text("".join(line for line in lines if not line.startswith(DISRUPTED)))
    draw = random.Random(3)
    prices = [
        f"{dt.date(2024, 11, 1) + dt.timedelta(day)},{asset},{math.exp(draw.gauss(3, 0.02)):.4f}\n"
        for day in range(90)
        for asset in ("A", "<b>B</b>")
    ]
    (folder / "prices.csv").write_text("".join(["date,asset,price\n", *prices]))
    (folder / "pair.toml").write_text(BASKET)
    start = {"base_date": "2024-11-01"}
    ticks = {"ticks": folder / "ticks.csv", **start}
    overlay = {"parent": parent, "fx": folder / "fx.csv"}
    return {
        "overlay": ("WRLDINDU", {"series": overlay, **ticks}),
        "excess-return": ("RICARDO", {"series": {**overlay, "rate": rate}, **ticks}),
        "risk-control": ("MRXLAN18", {"series": {"nav": parent, "rate": rate}, **start}),
        "staking": ("ETHTR90M", {"series": {"price": parent, "yield": rate}, **start}),
        "basket": (folder / "pair.toml", {"series": {"prices": folder / "prices.csv"}}),
    }

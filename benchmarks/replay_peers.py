"""The one-off queries that a quant would write for the ES window prices.

usage: replay_peers.py polars|duckdb|pandas|databento|bytes FILE [OUT.json]

Each gives rows of day, half hour, contract and price. `bytes` only reads the file.
"""

import json
import sys
from pathlib import Path


def with_polars(path):
    import polars as pl

    if path.endswith(".parquet"):
        ticks = pl.scan_parquet(path)
    else:
        ticks = pl.scan_csv(path, schema_overrides={"ts": pl.Datetime("ns", "UTC")})
    local = pl.col("ts").dt.convert_time_zone("America/New_York")
    minute = local.dt.hour().cast(pl.Int32) * 60 + local.dt.minute()
    m = pl.col("minute")
    return (
        ticks.with_columns(minute=minute)
        .filter((m.is_between(600, 909) & (m % 60 < 10)) | m.is_between(955, 959))
        .group_by(local.dt.date().alias("day"), m // 30, "contract")
        .agg((pl.col("price") * pl.col("size")).sum() / pl.col("size").sum())
        .collect(engine="streaming")
        .rows()
    )


def with_duckdb(path):
    import duckdb

    return duckdb.sql(f"""
        with t as (select *, timezone('America/New_York', ts) as l from '{path}'),
             u as (select *, hour(l) * 60 + minute(l) as m from t)
        select l::date, m // 30, contract, sum(price * size) / sum(size) from u
        where (m between 600 and 909 and m % 60 < 10) or m between 955 and 959 group by all
    """).fetchall()


def with_pandas(path):
    import pandas as pd

    parquet = path.endswith(".parquet")
    return frame_query(pd.read_parquet(path) if parquet else pd.read_csv(path, engine="pyarrow"))


def with_databento(path):
    import databento

    trades = databento.DBNStore.from_file(path).to_df().reset_index(drop=True)
    return frame_query(trades.rename(columns={"ts_event": "ts", "symbol": "contract"}))


def frame_query(t):
    local = t.ts.dt.tz_convert("America/New_York")
    m = local.dt.hour * 60 + local.dt.minute
    keep = (m.between(600, 909) & (m % 60 < 10)) | m.between(955, 959)
    t = t[keep].assign(
        day=local[keep].dt.normalize(), slot=m[keep] // 30, pv=lambda x: x.price * x["size"]
    )
    sums = t.groupby(["day", "slot", "contract"])[["pv", "size"]].sum()
    return [(*key, price) for key, price in (sums.pv / sums["size"]).items()]


def with_bytes(path):
    buffer = bytearray(1 << 20)
    with Path(path).open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass
    return []


if __name__ == "__main__":
    rows = globals()["with_" + sys.argv[1]](sys.argv[2])
    print(len(rows), "windows")
    if sys.argv[3:]:
        Path(sys.argv[3]).write_text(json.dumps(rows, default=str))

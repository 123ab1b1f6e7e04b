"""A program that turns a small Parquet file on standard input into JSON on standard output.

On some corrupt files Polars panics or aborts, so it is kept out of the caller's process. This
imports nothing of ours, to start quickly. Its arguments are the limits on rows, cells and bytes;
past one, it reports the sizes alone.
"""

import contextlib
import io
import json
import sys
from typing import Any

_MAX_MEMORY_BYTES = 2 << 30


def convert(content: bytes, max_rows: int, max_cells: int, max_bytes: int) -> dict[str, Any]:
    import polars as pl

    scan = pl.scan_parquet(io.BytesIO(content))
    numeric = {
        name: kind.is_numeric()
        for name, kind in scan.collect_schema().items()
        if not kind.is_nested() and kind not in (pl.Binary, pl.Duration)
    }
    rows = scan.select(pl.len()).collect().item()
    found = {"rows": rows, "size": 0, "numeric": numeric, "columns": []}
    if rows <= max_rows and rows * len(numeric) <= max_cells:
        frame = scan.collect()
        columns = [frame.get_column(name).cast(pl.String).fill_null("") for name in numeric]
        found["size"] = sum(int(cells.str.len_bytes().cast(pl.Int64).sum()) for cells in columns)
        if found["size"] <= max_bytes:
            found["columns"] = [cells.to_list() for cells in columns]
    return found


if __name__ == "__main__":
    with contextlib.suppress(ImportError, ValueError, OSError):  # Not every system has the cap.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (_MAX_MEMORY_BYTES, _MAX_MEMORY_BYTES))
    sys.stdout.write(json.dumps(convert(sys.stdin.buffer.read(), *map(int, sys.argv[1:]))))

"""The peer: ten-minute VWAPs in Quix Streams, exactly once. It runs in an environment of its own.

Arguments: the broker, a topic of trades, and how many it holds. Prints one line of JSON.
"""

import json
import sys
import tempfile
import time
import uuid
from datetime import timedelta
from typing import Any

from quixstreams import Application
from quixstreams.dataframe.windows import Sum


def main(address: str, topic: str, count: int) -> None:
    times: list[float] = []
    vwaps: list[float] = []
    seen = 0

    def processed(*_: object) -> None:
        nonlocal seen
        seen += 1
        if seen in (1, count + 1):
            times.append(time.perf_counter())
        if seen == count + 1:  # The last tick is in a later window, and closes the others.
            application.stop()

    def price(window: dict[str, Any]) -> dict[str, float]:
        vwaps.append(window["value"] / window["size"])
        return {"start": window["start"], "vwap": vwaps[-1]}

    with tempfile.TemporaryDirectory() as state:
        name = f"quix-{uuid.uuid4().hex[:8]}"
        application = Application(
            address,
            consumer_group=name,
            auto_offset_reset="earliest",
            processing_guarantee="exactly-once",
            state_dir=state,
            on_message_processed=processed,
            loglevel="ERROR",
        )
        trades = application.topic(topic, timestamp_extractor=lambda tick, *_: tick["ts"] // 10**6)
        (
            application.dataframe(trades)
            .apply(lambda tick: {"value": tick["price"] * tick["size"], "size": tick["size"]})
            .tumbling_window(timedelta(minutes=10))
            .agg(value=Sum("value"), size=Sum("size"))
            .final()
            .apply(price)
            .to_topic(application.topic(name))
        )
        application.run()
    print(json.dumps({"seconds": times[1] - times[0], "vwap": vwaps[0]}))


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], int(sys.argv[3]))

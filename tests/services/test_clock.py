import asyncio

import msgspec

from tests.environment import wait_for
from volstream.services import clock
from volstream.state.definitions import load
from volstream.streams.log import Health, Partition, Unavailable
from volstream.streams.opening import LogSettings, open_log


async def test_marks_are_held_through_an_outage_and_for_a_while_after(tmp_path, monkeypatch):
    monkeypatch.setattr(clock, "_PROBE_SECONDS", 0.01)
    health, index = Health(), load("WRLDINDU")

    def until(condition):
        return asyncio.to_thread(wait_for, condition, "the clock")

    async def unavailable(_):
        raise Unavailable("the broker is away")

    async with open_log(LogSettings(data=tmp_path)) as log:
        with monkeypatch.context() as outage:
            outage.setattr(log, "partitions", unavailable)
            ticking = asyncio.create_task(clock.Clock(log, [index], 0, 1.5).run(health))
            await until(lambda: health.fault == "the broker is away")
        await until(lambda: health.fault == "holding marks after an outage")
        assert await log.end(Partition("trades")) == 0
        await until(lambda: health.fault is None)
        ticking.cancel()
        for topic in ("trades", "quotes", "fixings"):
            [first, *_] = [each async for batch in log.read(Partition(topic)) for each in batch]
            assert msgspec.json.decode(first.value)["of"] == 3

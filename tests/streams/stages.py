"""A small service that shows any loss or repeat, and ways to run it."""

import asyncio
from contextlib import asynccontextmanager

from volstream.streams.log import Health, Outgoing, Partition, Service, Step


class Adder:
    """Journals each number with its partition's running total, which it keeps as state."""

    def __init__(self, partition, state):
        self.partition = partition
        self.total = int(state.get("total", b"0"))

    async def process(self, records):
        outputs = []
        for record in records:
            self.total += int(record.value)
            outputs.append(Outgoing("journal", b"%d" % self.total, str(self.partition).encode()))
        return Step(outputs, {"total": b"%d" % self.total})


ADDER = Service("adder", ("trades",), Adder)


def numbers(values, partition=0, topic="trades"):
    return [Outgoing(topic, b"%d" % value, partition=partition) for value in values]


async def records(log, topic, partition=0, start=0):
    return [each async for batch in log.read(Partition(topic, partition), start) for each in batch]


async def values(log, topic, partition=0):
    return [int(record.value) for record in await records(log, topic, partition)]


async def until(condition, seconds=60):
    """Wait for a plain or an async condition."""
    async with asyncio.timeout(seconds):
        while True:
            found = condition()
            if await found if asyncio.iscoroutine(found) else found:
                return
            await asyncio.sleep(0.02)


async def drained(log, service=ADDER):
    async def empty():
        return not await log.backlog(service.name, service.topics)

    await until(empty)


@asynccontextmanager
async def serving(log, service=ADDER):
    health, stop = Health(), asyncio.Event()
    async with asyncio.TaskGroup() as group:
        group.create_task(log.serve(service, health, stop))
        yield health
        stop.set()

"""Writes records, in a transaction if it has a transactional id."""

import asyncio
from collections.abc import Iterable, Mapping, Sequence

import aiokafka.producer.sender
from aiokafka import AIOKafkaProducer, TopicPartition

from volstream.streams.kafka.config import Access
from volstream.streams.kafka.failures import close_quickly, deadline
from volstream.streams.log import MAX_RECORD_BYTES

TRANSACTION_SECONDS = 20
"""How long readers are held up by the open transaction of a writer that nobody replaces."""

# The broker refuses a transaction for a millisecond or two after the last one, while it writes
# markers. aiokafka then waits 20 ms, more than a whole commit takes, and has no setting for it.
aiokafka.producer.sender.BACKOFF_OVERRIDE = 0.002

Pair = tuple[bytes | None, bytes | None]


class Writer:
    """After any failure it must be closed: its transaction's outcome is unknown."""

    def __init__(self, access: Access, transactional_id: str | None) -> None:
        self._access = access
        self._transactional = transactional_id is not None
        self._open = False
        self._producer = AIOKafkaProducer(
            **access.options(
                enable_idempotence=True,
                transactional_id=transactional_id,
                transaction_timeout_ms=TRANSACTION_SECONDS * 1000,
                max_batch_size=MAX_RECORD_BYTES,
            )
        )

    async def start(self, topics: Iterable[str]) -> None:
        """Fence every earlier writer with this id, and end the transaction that it left open."""
        async with deadline(self._access, TRANSACTION_SECONDS):
            await self._producer.start()
            await self._producer.client.set_topics(list(topics))

    async def write(self, shares: Mapping[TopicPartition, Sequence[Pair]]) -> None:
        """Write the keys and values of each partition, in order."""
        async with deadline(self._access, TRANSACTION_SECONDS):
            if self._transactional:
                await self._producer.begin_transaction()
                self._open = True
            # A commit succeeds even if the broker refused a batch, so each is awaited first.
            sent = await asyncio.gather(
                *(self._send(*share) for share in shares.items()), return_exceptions=True
            )
            for error in filter(None, sent):
                raise error
            if self._transactional:
                self._open = False
                await self._producer.commit_transaction()

    async def close(self) -> None:
        producer = self._producer
        try:
            if self._open:
                await close_quickly(producer.abort_transaction())
        finally:
            # `stop` would go on delivering, through any outage, what we have given up on.
            producer._closed = True
            sender = producer._sender.sender_task
            while sender and sender.cancel():  # Each cancel ends one request in flight.
                await asyncio.wait([sender], timeout=0.01)
            await close_quickly(producer.client.close())

    async def _send(self, place: TopicPartition, pairs: Sequence[Pair]) -> None:
        if place.partition not in await self._producer.partitions_for(place.topic):
            await self._producer.client.force_metadata_update()
        batch = self._producer.create_batch()
        for key, value in pairs:
            while batch.append(timestamp=None, key=key, value=value) is None:
                await self._deliver(batch, place)
                batch = self._producer.create_batch()
        await self._deliver(batch, place)

    async def _deliver(self, batch: object, place: TopicPartition) -> None:
        await (await self._producer.send_batch(batch, place.topic, partition=place.partition))

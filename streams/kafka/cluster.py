"""The cluster's topics and groups: made, checked and asked about."""

from collections.abc import Mapping
from typing import Any

from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment

from volstream.indices.errors import InputError
from volstream.streams.kafka.config import Access
from volstream.streams.kafka.failures import (
    REQUEST_TIMEOUT_MS,
    check,
    check_login,
    close_quickly,
    retried,
)
from volstream.streams.log import Unavailable
from volstream.streams.settings import COMPACTION_LAG_SECONDS, LogSettings
from volstream.streams.topics import INPUTS, TOPICS

DEFAULT_PARTITIONS = 6
_CONNECT_SECONDS = 5
_CREATE_SECONDS = 30
_FOR_GOOD = "-1"
_MESSAGE_BYTES = "1048588"
_REFUSALS = (
    errors.InvalidConfigurationError.errno,
    errors.InvalidPartitionsError.errno,
    errors.InvalidReplicationFactorError.errno,
    errors.InvalidTopicError.errno,
    errors.PolicyViolationError.errno,
)
_CHECKED = ("cleanup.policy", "message.timestamp.type")
_LIMITS = ("retention.ms", "retention.bytes", "max.message.bytes")

# Small segments that are cleaned early keep a restore in proportion to the state, not its history.
_STATE = {
    "cleanup.policy": "compact",
    "max.message.bytes": _MESSAGE_BYTES,
    "segment.bytes": str(16 * 2**20),
    "segment.ms": "600000",
    "min.cleanable.dirty.ratio": "0.2",
}


def configuration(name: str) -> dict[str, str]:
    """What one of our topics is created with."""
    topic, wanted = TOPICS[name], {"max.message.bytes": _MESSAGE_BYTES}
    if topic.compacted:
        lag = str(COMPACTION_LAG_SECONDS * 1000)
        wanted |= {"cleanup.policy": "compact", "min.compaction.lag.ms": lag}
    elif topic.retention_seconds is None:
        wanted |= {"retention.ms": _FOR_GOOD, "retention.bytes": _FOR_GOOD}
    else:
        kept = topic.retention_seconds * 1000
        # Kafka deletes whole segments, so they must close well within the retention.
        wanted |= {"retention.ms": str(kept), "segment.ms": str(kept // 4)}
    if name in INPUTS:
        wanted["message.timestamp.type"] = "LogAppendTime"
    return {"cleanup.policy": "delete", **wanted}


class Cluster:
    def __init__(self, access: Access, settings: LogSettings) -> None:
        self._access = access
        self._settings = settings
        self._admin = AIOKafkaAdminClient(**access.options(request_timeout_ms=REQUEST_TIMEOUT_MS))
        self._replication = 1

    async def connect(self) -> None:
        async def attempt() -> None:
            await check_login(self._access)
            await self._admin.start()

        try:
            await retried(self._access, attempt, _CONNECT_SECONDS)
        except Unavailable as error:
            raise Unavailable(
                f"{self._access} cannot be reached. Check that it is running, the address, and "
                "whether it needs TLS or SASL (--kafka-config)."
            ) from error

    async def close(self) -> None:
        await close_quickly(self._admin.close())

    async def prepare(self, *, create: bool) -> None:
        """Check the topics that exist, and then create the others."""
        settings = self._settings
        wanted = {settings.name(name): configuration(name) for name in TOPICS}
        found = await self._describe()
        if not create and settings.name("journal") not in found:
            raise InputError(
                f"There is no log on {self._access} with the prefix {settings.prefix!r}. "
                "Check --prefix, or start one with `volstream run` or `volstream feed`."
            )
        if settings.name("journal") in found:
            self._replication = len(found[settings.name("journal")][0]["replicas"])
        else:
            brokers = (await retried(self._access, self._admin.describe_cluster))["brokers"]
            self._replication = settings.replication or min(len(brokers), 3)
        scaled = settings.partitions or DEFAULT_PARTITIONS
        counts = {settings.name(n): scaled if t.scaled else 1 for n, t in TOPICS.items()}
        await self._check(wanted, found)
        if missing := {name: counts[name] for name in wanted if name not in found}:
            # Someone else may create one first, so what we end up with is checked too.
            await self._check(wanted, await self._create(missing, wanted))

    async def prepare_state(self, counts: Mapping[str, int]) -> None:
        """Give each state topic at least as many partitions as its input has."""
        wanted = dict.fromkeys(counts, _STATE)
        found = await self._describe()
        if missing := {name: count for name, count in counts.items() if name not in found}:
            found = await self._create(missing, wanted)
        await self._check(wanted, found)
        if short := {n: NewPartitions(c) for n, c in counts.items() if len(found[n]) < c}:

            async def grow() -> None:
                now = await self._describe()
                if left := {n: short[n] for n in short if len(now[n]) < counts[n]}:
                    await self._admin.create_partitions(left)

            await retried(self._access, grow)

    async def counts(self) -> dict[str, int]:
        """The number of partitions of every topic."""
        return {name: len(partitions) for name, partitions in (await self._describe()).items()}

    async def members(self, group: str) -> dict[str, list[TopicPartition]]:
        """The group's clients, each with the partitions that the coordinator says it has now."""

        async def attempt() -> dict[str, list[TopicPartition]]:
            [reply] = await self._admin.describe_consumer_groups([group])
            [(code, _, _, _, _, members, *_)] = reply.groups
            check(code, group)
            decode = ConsumerProtocolMemberAssignment.decode
            return {
                client: decode(share).partitions() if share else []
                for _, client, _, _, share in members
            }

        return await retried(self._access, attempt)

    async def noted_offset(self, group: str, place: TopicPartition) -> int:
        """The group's copy of an offset, which may be behind the checkpoint but never ahead."""
        offsets = await retried(
            self._access, lambda: self._admin.list_consumer_group_offsets(group, partitions=[place])
        )
        return max(int(offsets[place].offset), 0)

    async def _describe(self) -> dict[str, list[Any]]:
        # Asking for topics by name would make some brokers create them, with their own defaults.
        topics = await retried(self._access, self._admin.describe_topics)
        return {topic["topic"]: topic["partitions"] for topic in topics if topic["partitions"]}

    async def _create(
        self, counts: Mapping[str, int], wanted: Mapping[str, Mapping[str, str]]
    ) -> dict[str, list[Any]]:
        safety = {
            "min.insync.replicas": "2" if self._replication > 2 else "1",
            "unclean.leader.election.enable": "false",
        }
        topics = [
            NewTopic(name, count, self._replication, topic_configs={**wanted[name], **safety})
            for name, count in counts.items()
        ]

        async def attempt() -> dict[str, list[Any]]:
            for name, code, message in (await self._admin.create_topics(topics)).topic_errors:
                if code in _REFUSALS:
                    raise InputError(
                        f"{self._access} would not create {name}: {message} "
                        "Check --replication, --partitions and --prefix."
                    )
                if code != errors.TopicAlreadyExistsError.errno:
                    check(code, name)
            if not counts.keys() <= (found := await self._describe()).keys():
                raise errors.UnknownTopicOrPartitionError
            return found

        return await retried(self._access, attempt, _CREATE_SECONDS)

    async def _check(
        self, wanted: Mapping[str, Mapping[str, str]], found: Mapping[str, list[Any]]
    ) -> None:
        self._check_shapes(found)
        keys = dict.fromkeys((*_CHECKED, *_LIMITS))
        topics = [ConfigResource(ConfigResourceType.TOPIC, n, keys) for n in wanted if n in found]

        async def attempt() -> dict[str, dict[str, str]]:
            actual = {}
            for reply in await self._admin.describe_configs(topics):
                for code, _, _, name, entries in reply.resources:
                    check(code, name)
                    actual[name] = {key: value for key, value, *_ in entries}
            return actual

        faults = []
        for name, actual in (await retried(self._access, attempt)).items():
            if wrong := [key for key in keys if not _suits(key, actual, wanted[name])]:
                faults.append(
                    f"{name} has {', '.join(f'{key}={actual[key]}' for key in wrong)}. Run: "
                    f"kafka-configs.sh --bootstrap-server {self._access.servers[0]} --alter "
                    f"--topic {name} --add-config "
                    + ",".join(f"{key}={wanted[name][key]}" for key in wrong)
                )
        if faults:
            raise InputError("\n".join(["These topics could lose or misdate records:", *faults]))

    def _check_shapes(self, found: Mapping[str, list[Any]]) -> None:
        for name, topic in TOPICS.items():
            if not (partitions := found.get(full := self._settings.name(name))):
                continue
            if topic.scaled:
                self._settings.check_partitions(name, len(partitions))
            elif len(partitions) > 1:
                raise InputError(
                    f"{full} has {len(partitions)} partitions, and needs exactly one to keep its "
                    "order. Delete it if it is unused, or start a new log with another --prefix."
                )
            if self._settings.replication not in (None, copies := len(partitions[0]["replicas"])):
                raise InputError(
                    f"{full} has replication {copies}, not the {self._settings.replication} asked "
                    "for. Leave out --replication, or use kafka-reassign-partitions.sh."
                )


def _suits(key: str, actual: Mapping[str, str], wanted: Mapping[str, str]) -> bool:
    """A limit may be more generous than ours."""
    if key not in wanted or actual[key] == wanted[key]:
        return True
    if key not in _LIMITS or wanted[key] == _FOR_GOOD:
        return False
    return actual[key] == _FOR_GOOD or int(actual[key]) > int(wanted[key])

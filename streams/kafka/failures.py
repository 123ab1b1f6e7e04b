"""Deadlines for aiokafka, which would wait out an outage in silence, and what its errors mean."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import TypeVar

from aiokafka import errors
from aiokafka.conn import collect_hosts, create_conn

from volstream.indices.errors import InputError
from volstream.streams.kafka.config import Access
from volstream.streams.log import Unavailable

DEADLINE_SECONDS = 10
REQUEST_TIMEOUT_MS = 8_000
"""Shorter than the deadline, so that aiokafka drops a dead connection before we give up on it."""

_TICK_SECONDS = 0.5
_FORBIDDEN = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.ClusterAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
)
_REFUSED = (
    errors.IncompatibleBrokerVersion,
    errors.InvalidSessionTimeoutError,
    errors.InvalidTransactionTimeout,
    errors.MessageSizeTooLargeError,
)
_Result = TypeVar("_Result")

# It logs a line for every retry, and at debug level the login itself. We report each failure once.
logging.getLogger("aiokafka").setLevel(logging.CRITICAL)


class _Countdown:
    def __init__(self, seconds: float) -> None:
        self.timeout = asyncio.timeout(None)
        self._tick(seconds)

    def _tick(self, left: float) -> None:
        loop = asyncio.get_running_loop()
        if left > 0:
            self.timer = loop.call_later(_TICK_SECONDS, self._tick, left - _TICK_SECONDS)
        else:
            self.timeout.reschedule(loop.time())


@asynccontextmanager
async def deadline(access: Access, seconds: float = DEADLINE_SECONDS) -> AsyncIterator[None]:
    """Raise `Unavailable` if Kafka fails or is silent, and `InputError` if retrying cannot help.

    Time is counted in ticks of the event loop, so a long calculation is not taken for an outage.
    """
    countdown = _Countdown(seconds)
    try:
        async with countdown.timeout:
            yield
    except TimeoutError as error:
        raise Unavailable(f"{access} does not answer") from error
    except (errors.KafkaError, OSError) as error:
        raise translated(access, error) from error
    finally:
        countdown.timer.cancel()


def translated(access: Access, error: BaseException) -> Exception:
    if type(error) is errors.KafkaError and error.__cause__:
        error = error.__cause__
    if isinstance(error, _FORBIDDEN):
        return InputError(
            f"{access} refused: {error}. Grant this login the topics, groups and transactional ids "
            "that begin with --prefix."
        )
    if isinstance(error, _REFUSED):
        return InputError(f"{access} refused: {error}. Check the broker's version and limits.")
    if isinstance(error, errors.KafkaConnectionError):
        return Unavailable(f"{access} does not answer")
    return Unavailable(f"{access}: {error}")


async def retried(
    access: Access, attempt: Callable[[], Awaitable[_Result]], seconds: float = DEADLINE_SECONDS
) -> _Result:
    """Repeat a request that changes nothing, through elections and reconnections."""
    last = None
    try:
        async with deadline(access, seconds):
            while True:
                try:
                    return await attempt()
                except (*_FORBIDDEN, *_REFUSED):
                    raise
                except (errors.KafkaError, OSError) as error:
                    last = error
                await asyncio.sleep(0.05)
    except Unavailable:
        if last is None or isinstance(last, errors.NodeNotReadyError | errors.KafkaConnectionError):
            raise
        raise Unavailable(f"{access}: {last}") from last


def check(code: int, about: object) -> None:
    """Many replies carry an error that aiokafka does not raise."""
    if code:
        raise errors.for_code(code)(str(about))


async def check_login(access: Access) -> None:
    """Connect once directly, since aiokafka reports a refused login as an unreachable broker."""
    for host, port, _ in collect_hosts(list(access.servers)):
        with suppress(errors.KafkaError, OSError):
            try:
                connection = await create_conn(
                    host, port, request_timeout_ms=REQUEST_TIMEOUT_MS // 4, **access.security
                )
            except (errors.SaslAuthenticationFailed, errors.IllegalSaslStateError):
                raise InputError(
                    f"{access} refused the login. Check sasl.username, sasl.password and "
                    "security.protocol."
                ) from None
            except errors.UnsupportedSaslMechanismError:
                raise InputError(f"{access} does not offer that sasl.mechanism.") from None
            except ssl.SSLCertVerificationError as error:
                raise InputError(
                    f"The certificate of {access} is not trusted: {error.verify_message}. "
                    "Check ssl.ca.location, and the host's name."
                ) from None
            await connection.close()
            return


async def close_quickly(closing: Awaitable[object], seconds: float = 1) -> None:
    """Give a client a moment to close. With the broker gone it may hang, or raise anything."""
    task = asyncio.ensure_future(closing)
    task.add_done_callback(lambda done: done.cancelled() or done.exception())
    try:
        await asyncio.wait([task], timeout=seconds)
    finally:
        task.cancel()

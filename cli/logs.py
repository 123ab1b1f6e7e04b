"""What the commands that use a log share: opening it, logging, and stopping on a signal."""

import asyncio
import logging
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Awaitable, Callable, Coroutine
from functools import wraps
from pathlib import Path

import structlog

from volstream.indices.errors import InputError
from volstream.streams.log import Log
from volstream.streams.opening import LogSettings, open_log

_LEVELS = ("debug", "info", "warning", "error")


def log_settings(arguments: Namespace) -> LogSettings:
    return LogSettings(
        data=Path(arguments.data or "volstream-data"),
        kafka=arguments.kafka,
        prefix=arguments.prefix,
        partitions=getattr(arguments, "partitions", None),
        replication=getattr(arguments, "replication", None),
        kafka_config=Path(arguments.kafka_config) if arguments.kafka_config else None,
    )


def level_folder(settings: LogSettings) -> Path:
    return settings.data / f"{settings.prefix}.published"


def configure_logging(default: str) -> None:
    """Logs go to standard error: for people at a terminal, else as JSON lines."""
    level = os.environ.get("VOLSTREAM_LOG_LEVEL", default).lower()
    if level not in _LEVELS:
        raise InputError(f"VOLSTREAM_LOG_LEVEL is {level!r}. Use one of: {', '.join(_LEVELS)}.")
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            # No rich tracebacks: they show local variables, which can hold secrets.
            structlog.processors.format_exc_info,
            structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
            if sys.stderr.isatty()
            else structlog.processors.JSONRenderer(),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.PrintLoggerFactory(sys.stderr),
    )
    # The services report outages themselves, once, where aiokafka would on every retry.
    logging.getLogger("aiokafka").setLevel(
        logging.WARNING if level == "debug" else logging.CRITICAL
    )


def stop_on_signals() -> asyncio.Event:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    return stop


def command(
    function: Callable[[Namespace], Coroutine[None, None, int | None]],
) -> Callable[[Namespace], int | None]:
    """Make a command of a coroutine. SIGTERM interrupts it as Ctrl-C does."""

    @wraps(function)
    def run(arguments: Namespace) -> int | None:
        configure_logging("error")
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        return asyncio.run(function(arguments))

    return run


def log_command(
    function: Callable[[Namespace, Log], Awaitable[int | None]],
) -> Callable[[Namespace], int | None]:
    """Make a command of a coroutine that works on an existing log."""

    @wraps(function)
    async def run(arguments: Namespace) -> int | None:
        async with open_log(log_settings(arguments), create=False) as log:
            return await function(arguments, log)

    return command(run)

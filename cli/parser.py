"""Every command and option. `run` names the function that carries a command out."""

import argparse
import datetime as dt
import math
from collections.abc import Callable
from typing import Any, NoReturn

from volstream.indices.version import VERSION

_INDEX = "a built-in code, or the path of a TOML definition"
_SERVICES = ("clock", "windower", "calculator", "publisher", "monitor")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}. See `{self.prog} --help`.\n")


_Command = Callable[..., _Parser]


def _date(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no date such as 2024-03-11") from None


def _number(low: float, high: float, kind: type = float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value: float = kind(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"{text!r} is no number from {low:g} to {high:g}")
        return value

    return parse


def _repeated(group: Any, flag: str, metavar: str, about: str, **more: Any) -> None:
    group.add_argument(flag, action="append", default=[], metavar=metavar, help=about, **more)


def _settings(command: _Parser, *, several: bool = False) -> None:
    group = command.add_argument_group("definition")
    own = "; CODE:{} is for one index alone" if several else ""
    _repeated(group, "--base-date", "D", "the first day" + own.format("D"))
    _repeated(group, "--set", "KEY=VALUE", "override a field" + own.format("KEY=VALUE"))


def _spelling(group: Any) -> None:
    add = group.add_argument
    _repeated(group, "--column", "OURS=THEIRS", "name a column, as in ts=TradeTime or date=Day")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="for dates such as 09/04/2020")
    add("--decimal", choices=("point", "comma"), help="for numbers such as 1,234")
    add("--encoding", metavar="NAME", help="of text that is not Unicode, such as cp1252")
    add("--skip-bad-rows", action="store_true", help="list unreadable rows instead of stopping")


def _ticks(command: _Parser, *, required: bool = False) -> None:
    group = command.add_argument_group("reading files")
    add = group.add_argument
    about = "tick files, folders or globs"
    add(
        "--ticks",
        action="extend",
        nargs="+",
        default=[],
        metavar="PATH",
        required=required,
        help=about,
    )
    add("--tz", metavar="ZONE", help="zone of time stamps that carry none")
    add("--contract", metavar="SYMBOL", help="contract of files that name none")
    add("--continuous", action="store_true", help="the ticks stand for the active contract")
    add("--bar-stamp", choices=("start", "end"), help="which end of a bar its time stamp is")
    about = "how long a bar is, where their spacing does not show it"
    add("--bar-seconds", type=_number(1, 86_400, int), metavar="N", help=about)
    _repeated(group, "--exclude-qualifier", "TEXT", "leave out LSEG trades that carry it")
    add("--no-cache", action="store_true", help="read every tick file again")
    _spelling(group)


def _inputs(command: _Parser, *, several: bool = False, until: bool = True) -> None:
    _settings(command, several=several)
    _repeated(command, "--series", "NAME=FILE[#COLUMN]", "a daily series")
    if until:
        about = "the last day; by default the last that the inputs reach"
        _repeated(command, "--until", "D", about)
    _ticks(command)


def _log(command: _Parser, *, creates: bool = False) -> None:
    group = command.add_argument_group("log")
    place = group.add_mutually_exclusive_group()
    place.add_argument("--data", metavar="DIR", help="embedded log (default: volstream-data)")
    place.add_argument("--kafka", metavar="HOST:PORT", help="Kafka brokers, separated by commas")
    group.add_argument("--prefix", default="volstream", help="of topic names (default: volstream)")
    group.add_argument("--kafka-config", metavar="FILE", help="TLS and SASL settings")
    if creates:
        group.add_argument("--partitions", type=int, metavar="N", help="of new tick topics")
        group.add_argument("--replication", type=int, metavar="N", help="of new Kafka topics")


def _decision(command: _Parser, default: str | None = None) -> None:
    about = "why; kept in the journal"
    command.add_argument(
        "--reason", required=not default, default=default, metavar="TEXT", help=about
    )
    command.add_argument("--by", metavar="NAME", help="who decided (default: the login name)")


def _backtests(command: _Command) -> None:
    indices = command("indices", "show:indices", "list the built-in definitions, or print one")
    indices.add_argument("index", nargs="?", metavar="INDEX", help=_INDEX)
    _settings(indices)
    replay = command("replay", "backtest:run", "backtest an index from files")
    sweep = command("sweep", "sweep:run", "backtest many variants of an index")
    _repeated(sweep, "--vary", "KEY=VALUES", "A,B,C or FROM:TO:STEP", required=True)
    for each in (replay, sweep):
        each.add_argument("index", metavar="INDEX", help=_INDEX)
        each.add_argument("--out", required=True, metavar="DIR", help="folder for the results")
        _repeated(each, "--estimate", "WHAT@D=VALUE", "as in FMWOH24/3@2024-03-11=10411")
        _inputs(each)
    windows = command("windows", "show:windows", "print the window prices found in tick files")
    windows.add_argument("product", metavar="PRODUCT", help="ES, FMWO, NQ or a TOML file")
    windows.add_argument("--base-date", type=_date, metavar="D", help="the first day to print")
    windows.add_argument("--until", type=_date, metavar="D", help="the last day to print")
    _ticks(windows, required=True)
    series = command("series", "show:series", "print a daily series as it was read")
    series.add_argument("file", metavar="FILE[#COLUMN]")
    _spelling(series)


def _server(command: _Parser) -> None:
    about = "of the monitor, /metrics and /healthz (default: 8642, or any that is free)"
    command.add_argument("--port", type=_number(0, 65535, int), metavar="N", help=about)
    about = "address to serve on; beyond loopback, set VOLSTREAM_TOKEN"
    command.add_argument("--host", default="127.0.0.1", help=about)


def _live(command: _Command) -> None:
    run = command("run", "live:run", "run the live services")
    add = run.add_argument
    add("index", nargs="+", metavar="INDEX", help=_INDEX)
    _repeated(run, "--only", "SERVICE", f"run only this: {', '.join(_SERVICES)}", choices=_SERVICES)
    add("--clock", choices=("wall", "feed"), default="wall", help="who marks time (default: wall)")
    about = "how long after a window its mark is written (default: 2)"
    add("--allowance", type=_number(0, 600), default=2.0, metavar="SECONDS", help=about)
    add("--accept-gap", action="store_true", help="start the wall clock despite days unmarked")
    add("--drain", action="store_true", help="stop once all that is in the log is published")
    add("--out", metavar="DIR", help="folder of the level files (default: in the data folder)")
    _repeated(run, "--webhook", "URL", "post levels there; set VOLSTREAM_WEBHOOK_SECRET")
    _server(run)
    _settings(run, several=True)
    _log(run, creates=True)

    feed = command("feed", "feed:run", "play files, or JSON lines on standard input, into the log")
    feed.add_argument("index", nargs="*", metavar="INDEX", help=_INDEX)
    about = "a multiple of real time (default: as fast as possible)"
    feed.add_argument("--speed", type=_number(0.001, 1e12), metavar="X", help=about)
    _inputs(feed, several=True)
    _log(feed, creates=True)

    levels = command("levels", "audit:levels", "print the published levels")
    levels.add_argument("index", metavar="INDEX", help=_INDEX)
    _log(levels)
    tail = command("topic", "audit:topic", "print a topic, such as alerts or rejects")
    tail.add_argument("topic", metavar="TOPIC", help="its name, without the prefix")
    tail.add_argument("--follow", action="store_true", help="go on printing until Ctrl-C")
    _log(tail)


def _operations(command: _Command) -> None:
    def operation(name: str, run: str, about: str, *, dated: bool = False) -> _Parser:
        parser = command(name, run, about)
        parser.add_argument("index", metavar="INDEX", help=_INDEX)
        if dated:
            parser.add_argument("date", type=_date, metavar="DATE")
        _log(parser, creates=name == "backfill")
        return parser

    backfill = operation("backfill", "operate:backfill", "load history, to go live from it")
    _decision(backfill, "history loaded from files")
    _inputs(backfill)
    explain = operation("explain", "audit:explain", "work a level out line by line", dated=True)
    explain.add_argument("--json", action="store_true", help="as JSON instead of text")
    estimate = operation("estimate", "operate:estimate", "enter a good-faith value", dated=True)
    about = "a series (parent), a table's row (prices/ETH) or a window (FMWOH24/3)"
    estimate.add_argument("what", metavar="WHAT", help=about)
    about = "the value, or `withdraw` to take an estimate back"
    estimate.add_argument("value", metavar="VALUE", help=about)
    _decision(estimate)
    _decision(operation("release", "operate:release", "publish a held level", dated=True))
    restate = operation("restate", "operate:restate", "recompute with corrected inputs")
    restate.add_argument("--yes", action="store_true", help="republish; without it, only show")
    _decision(restate)
    _inputs(restate)
    reconcile = operation("reconcile", "audit:reconcile", "compare with a file of official levels")
    reconcile.add_argument("official", metavar="FILE[#COLUMN]", help="the official levels")
    reconcile.add_argument("--levels", metavar="FILE", help="a replay's levels.csv, not the log")
    about = "the largest difference to pass, in index points (default: 0)"
    reconcile.add_argument(
        "--tolerance", type=_number(0, 1e9), default=0.0, metavar="X", help=about
    )
    _spelling(reconcile)


def parser() -> _Parser:
    top = _Parser(
        prog="volstream",
        description="Compute volatility-controlled indices, live or from files.",
        epilog="Start with `volstream demo`. Each command has its own --help.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"volstream {VERSION}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, run: str, about: str) -> _Parser:
        description = f"{about[0].upper()}{about[1:]}."
        # An abbreviation that works today would break when a later option shares its start.
        added = commands.add_parser(name, help=about, description=description, allow_abbrev=False)
        added.set_defaults(run=run)
        return added

    demo = command("demo", "demo:run", "run the whole live pipeline on a synthetic market")
    about = "keep the monitor up until Ctrl-C (default: only at a terminal)"
    demo.add_argument("--stay", action=argparse.BooleanOptionalAction, help=about)
    _server(demo)
    sample = command("sample", "show:sample", "write synthetic tick and series files")
    sample.add_argument("folder", metavar="DIR")
    _backtests(command)
    _live(command)
    _operations(command)
    schemas = command("schemas", "show:schemas", "write the JSON Schemas of all messages")
    schemas.add_argument("folder", metavar="DIR")
    return top

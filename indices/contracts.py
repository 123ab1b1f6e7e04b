"""Contract names: the many spellings of one, and which contract is active on a day."""

import datetime as dt
import re

from volstream.indices.calendars import Calendar
from volstream.indices.products import Product

MONTH_LETTERS = "FGHJKMNQUVXZ"

_CONTINUOUS = ".continuous"
_LETTER_AND_YEAR = re.compile(
    r" ?(?P<month>[FGHJKMNQUVXZ]) ?(?P<year>\d{4}|\d{1,2})(?:\^(?P<decade>\d))?(?: INDEX)?",
    re.ASCII,
)


def contract_name(root: str, year: int, month: int) -> str:
    return f"{root}{MONTH_LETTERS[month - 1]}{year % 100:02}"


def continuous_name(root: str) -> str:
    """The name of a series that stands for whichever contract of a product is active."""
    return root + _CONTINUOUS


def root_of(contract: str) -> str:
    """The product of a contract, given by the name that `resolve_contract` returns."""
    return contract.removesuffix(_CONTINUOUS) if contract.endswith(_CONTINUOUS) else contract[:-3]


def resolve_contract(symbol: str, product: Product, day: dt.date) -> str | None:
    """Our name for `symbol` as traded on `day`; None for a spread, option or other product."""
    if symbol == continuous_name(product.root):
        return symbol
    text = symbol.strip().upper()
    for root in (product.root, *product.aliases):
        if text.startswith(root) and (match := _LETTER_AND_YEAR.fullmatch(text, len(root))):
            digits = (match["decade"] or "") + match["year"] if len(match["year"]) == 1 else None
            digits = digits or match["year"]
            year = day.year + (int(digits) - day.year) % 10 if len(digits) == 1 else int(digits)
            return contract_name(product.root, year, MONTH_LETTERS.index(match["month"]) + 1)
    return None


def last_trade_date(year: int, month: int, exchange: Calendar) -> dt.date:
    """The third Friday of the month, or the session before it if the exchange is closed."""
    third_friday = 15 + (4 - dt.date(year, month, 15).weekday()) % 7
    return exchange.on_or_before(dt.date(year, month, third_friday))


def active_contract(
    product: Product, day: dt.date, roll_offset: int, scheduled: Calendar, exchange: Calendar
) -> tuple[str, dt.date]:
    """The contract held on `day`, and its roll date: the last day on which it is held."""
    year, month = day.year, day.month
    while True:
        if MONTH_LETTERS[month - 1] in product.months:
            roll_date = scheduled.shift(last_trade_date(year, month, exchange), -roll_offset)
            if day <= roll_date:
                return contract_name(product.root, year, month), roll_date
        year, month = (year + 1, 1) if month == 12 else (year, month + 1)

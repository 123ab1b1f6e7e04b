"""One self-contained page: a template, its data, and every script and style inside it."""

from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import jinja2
import msgspec
from markupsafe import Markup, escape

from volstream.indices.version import VERSION

_FOLDER = Path(__file__).parent
_SCRIPTS = "<!-- scripts -->"


class Table(NamedTuple):
    """Cells of text. The rows past `shown` are folded away.

    `kinds` has a letter for each column: `t` text, `d` a date or a word, `n` a number, `c` code,
    and `k` the value of a varied key.
    """

    title: str
    headings: Sequence[str]
    kinds: str
    rows: Sequence[Sequence[str]]
    about: str = ""
    shown: int = 12


def render(name: str, data: object, **context: object) -> str:
    """The page of `templates/NAME.html`, whose script `static/NAME.js` reads `data`."""
    template = _templates().get_template(f"{name}.html")
    # Users' text has been escaped, so the marker can only be the template's own.
    before, after = template.render(context, version=VERSION).split(_SCRIPTS)
    # With no `<` in it, nothing in the data can end its script element.
    encoded = msgspec.json.encode(data).decode().replace("<", "\\u003c")
    parts = [before, f'<script id="data" type="application/json">{encoded}</script>\n']
    for script in (_plotly(), _FOLDER / "static" / "charts.js", _FOLDER / "static" / f"{name}.js"):
        parts += ("<script>", script.read_bytes().decode(), "</script>\n")
    return "".join([*parts, after])


def _plotly() -> Path:
    """Plotly's bundle, found without importing the package, which is slow."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("pages need the package plotly", name="plotly")
    return Path(package.origin).with_name("package_data") / "plotly.min.js"


def _rows(rows: Sequence[Sequence[str]], kinds: str, tag: str = "td") -> Markup:
    """Table rows. A sweep has too many cells for a template's loops."""
    pattern = "".join(f'<{tag} class="{kind}">{{}}</{tag}>' for kind in kinds)
    return Markup("".join(f"<tr>{pattern.format(*map(escape, row))}</tr>\n" for row in rows))


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # A template is rendered once, so optimising it only costs time.
    )
    templates.filters["rows"] = _rows
    templates.globals["style"] = Markup((_FOLDER / "static" / "page.css").read_text("utf-8"))
    return templates

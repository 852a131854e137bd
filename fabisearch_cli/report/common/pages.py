"""Fill the HTML templates. Every value is escaped."""

import re
from functools import cache
from typing import Any

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from fabisearch_cli.version import __version__
from fabisearch_cli.wording import p_cell

# Shared templates are included by their bare names.
_FOLDERS = ("templates", "templates/common")
_HEADING = re.compile(r'<h2(?: id="([^"]+)")?>(.*?)</h2>', re.DOTALL)
_FEWEST_HEADINGS = 3


def _number(value: float | None, form: str = ".3g") -> str:
    return "–" if value is None else format(value, form)


def _with_contents(body: Markup) -> Markup:
    """Give each `<h2>` an id, and put a list of links to them before the first."""
    titles: dict[str, str] = {}

    def anchored(heading: re.Match[str]) -> str:
        title = Markup(heading[2]).striptags()
        anchor = heading[1] or re.sub(r"[^a-z0-9]+", "-", title.lower()).strip("-")
        if not anchor or anchor in titles:
            anchor += f"-{len(titles) + 1}"
        titles[anchor] = title
        return f'<h2 id="{anchor}">{heading[2]}</h2>'

    html = _HEADING.sub(anchored, body)
    if len(titles) < _FEWEST_HEADINGS:
        return Markup(html)
    contents = _environment().get_template("contents.html").render(titles=titles)
    return Markup(html.replace("<h2 ", f"{contents}\n<h2 ", 1))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=ChoiceLoader(
            [PackageLoader("fabisearch_cli.report", folder) for folder in _FOLDERS]
        ),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": _number,
        "p": lambda value: p_cell(value) or "–",
        "with_contents": _with_contents,
    }
    return environment


def render(template: str, **values: Any) -> str:
    """Fill a template. A page that extends base.html gets a contents list of its `<h2>`s."""
    return _environment().get_template(template).render(version=__version__, **values)

"""Fill the HTML templates. Every value is escaped."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from fabisearch_cli.version import __version__


def _number(value: float | None, form: str = ".3g") -> str:
    return "–" if value is None else format(value, form)


def _p_value(value: float | None) -> str:
    return "< 0.001" if value is not None and value < 0.001 else _number(value, ".2g")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("fabisearch_cli.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": _number, "p": _p_value}
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(version=__version__, **values)

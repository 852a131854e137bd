"""Write out what editors and readers cannot get from the settings at run time.

    python -m tools.derive_options

renews the types of the Python functions' options, and the tables in docs/options.md.
"""

import re
import textwrap
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from fabisearch_cli.settings import PATH_KEYS, YES_NO, Settings, describe, keys_of
from fabisearch_cli.settings.fields import choices, flag, help_of
from fabisearch_cli.settings.plan import Plan

ROOT = Path(__file__).parent.parent
TYPES = ROOT / "fabisearch_cli/api/options.py"
MANUAL = ROOT / "docs/options.md"

# What the validators accept beyond a field's own type.
_ALSO = dict.fromkeys(PATH_KEYS, "PathLike[str]") | {
    "denoise": "Sequence[str]",
    "events": "PathLike[str] | ArrayLike",
    "labels": "PathLike[str] | ArrayLike",
    "exclude_columns": "Sequence[str]",
    "joins": "Sequence[int]",
    "sheet": "int",
    "threshold": "float",
}
_LIMITS = re.compile(r"[\d.]+ to (?:below )?[\d.]+|[\d.]+ or more")
_USUAL_LIMITS = ("0 or more", "1 to 100000")
_NO_FLAG = ("format_version", "inputs", "bids", "simulation", "cluster")
_TYPES_HEAD = '''\
"""Written by `python -m tools.derive_options` from the settings. Edit those, not this."""

from collections.abc import Sequence
from os import PathLike
from typing import Literal, TypedDict

from numpy.typing import ArrayLike


class Options(TypedDict, total=False):
    """The keyword options of the functions: the keys of an experiment's YAML, without its blocks.

    Examples
    --------
    >>> from fabisearch_cli import Options
    >>> quick: Options = {"method": "scan", "networks": False}  # for detect(series, **quick)
    """

'''


def types_text() -> str:
    """Return the source of the module that types the Python functions' options."""
    lines = []
    # The functions write no report.
    for key in (key for key in Settings.model_fields if key != "report"):
        kinds = _alternatives(Settings.model_fields[key].annotation)
        kinds = sorted([*kinds, *filter(None, [_ALSO.get(key)])], key=lambda kind: kind == "None")
        quoted = "\n    ".join(textwrap.wrap(help_of(Settings, key), 90))
        lines += [f"    {key}: {' | '.join(kinds)}", f'    """{quoted}"""']
    return _TYPES_HEAD + "\n".join(lines) + "\n"


def _alternatives(kind: Any) -> list[str]:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return [name for argument in arguments for name in _alternatives(argument)]
    if origin is Annotated:
        return _alternatives(arguments[0])
    if origin is Literal:
        return ["Literal[{}]".format(", ".join(f'"{word}"' for word in arguments))]
    if origin is tuple:
        return [f"Sequence[{_alternatives(arguments[0])[0]}]"]
    return ["None" if kind is NoneType else kind.__name__]


def manual_text() -> str:
    """Return docs/options.md with the table below each `<!-- options: BLOCK -->` renewed."""
    return re.sub(
        r"(?m)^(<!-- options: (\w+) -->\n)\n?(\|.*\n)*",
        lambda found: f"{found[1]}\n{_table(found[2])}",
        MANUAL.read_text(encoding="utf-8"),
    )


def _table(block: str) -> str:
    rows = ["| Option | Default | Meaning |", "|---|---|---|"]
    for model in (Plan, Settings):
        keys = keys_of("" if block == "top" else block, model=model)
        for key in (key for key in keys if key not in _NO_FLAG):
            meaning, _, default = help_of(model, key).partition(" Default: ")
            allowed = describe(key, "allowed", model)
            if allowed == YES_NO:
                names = f"`{flag(key)}`, `{flag(f'no_{key}')}`"
            else:
                value = describe(key, "metavar", model) or "|".join(choices(model, key))
                names = f"`{flag(key)} {value}`".replace("|", r"\|")
            # The value's name says the rest of what is allowed.
            found = (text for text in _LIMITS.findall(allowed) if text not in _USUAL_LIMITS)
            limits = "".join(f" ({text})" for text in found)
            rows.append(f"| {names} | {default.removesuffix('.')} | {meaning[:-1]}{limits} |")
    return "\n".join(rows) + "\n"


if __name__ == "__main__":
    TYPES.write_text(types_text(), encoding="utf-8")
    MANUAL.write_text(manual_text(), encoding="utf-8")

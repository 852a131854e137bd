"""Word messages: plurals, lists, the kind of a warning, and text that any terminal can show."""

import codecs
import math
import re
import unicodedata
from collections.abc import Sequence

_LIST_ITEM = r"[^\s,]+(?: [^\s,]+){0,4}?"
# What differs from run to run in warnings of one kind.
_PARTICULARS = re.compile(
    "|".join(
        (
            rf": {_LIST_ITEM}(?:, {_LIST_ITEM})*?(?: and \d+ more)?(?:\.(?= [A-Z]|$)|$)",
            r"\([^()]*\)",
            r"(?<!\w)'[^']*'",
            r"\S*(?:\d|\w\.\w)\S*(?: and \d+ more| and(?= \d))?",  # numbers and file names
            r"\b(?:is|are|was|were|has|have|it|they)\b|s\b",  # singular or plural
        )
    )
)
_ASCII_SPELLINGS = {"×": "x", "δ": "delta", "α": "alpha", "λ": "lambda", "±": "+/-", "…": "..."}
_ASCII_SPELLINGS |= {"≤": "<=", "≥": ">=", "−": "-", "–": "-", "’": "'", "→": "->"}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")
_USUAL_LEVELS = (0.005, 0.01, 0.025, 0.05)
SPELL_IN_ASCII = "fabisearch.spell_in_ascii"


def counted(n: int, noun: str) -> str:
    """Return a number with its noun, in the plural where needed."""
    return f"{n} {noun}{'' if n == 1 else 's'}"


def listed(items: Sequence[object], last_word: str = "and") -> str:
    """Join items as in "a, b and c"."""
    *first, last = map(str, items)
    return f"{', '.join(first)} {last_word} {last}" if first else last


def duration(seconds: float) -> str:
    """Spell a time in seconds, minutes or hours."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def some_of(items: Sequence[object], most: int = 5) -> str:
    """Join the first items with commas, and count the rest."""
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def p_cell(value: float | None) -> str | None:
    """Format a p-value for a table, if there is one. It is never rounded up to a usual level."""
    if value is None or math.isnan(value):
        return None
    reaches_level = value < float(f"{value:.2g}") in _USUAL_LEVELS
    return "< 0.001" if value < 0.001 else format(value, ".4g" if reaches_level else ".2g")


def p_text(*p_values: float) -> str:
    """Format a p-value, such as "p = 0.004", or the bound of several, such as "p ≤ 0.02"."""
    cell = str(p_cell(max(p_values)))
    return f"p {cell}" if cell.startswith("<") else f"p {'≤' if p_values[1:] else '='} {cell}"


def kind_of(warning: str) -> str:
    """Return the warning's words without its numbers, lists, file names and plurals."""
    return " ".join(re.findall(r"[\w-]+", _PARTICULARS.sub(" ", warning)))


def _spell_in_ascii(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    unaccented = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _ASCII_SPELLINGS.get(character, unaccented or "?"), error.start + 1


codecs.register_error(SPELL_IN_ASCII, _spell_in_ascii)


def printable(text: str, encoding: str | None) -> str:
    """Return `text` without control characters, and with only what `encoding` can express."""
    # Names from files must not steer the terminal.
    text = _CONTROL_CHARACTERS.sub("?", text)
    return text.encode(encoding or "utf-8", SPELL_IN_ASCII).decode(encoding or "utf-8")

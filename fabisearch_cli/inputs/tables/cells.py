"""Parse single cells of text: numbers, missing values, dates and times."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime

from fabisearch_cli.errors import FabisearchError

_MISSING = {"", "n/a", "na", "nan", "-nan", "#n/a", "<na>", "null", "none", "-", ".", "–", "—"}
_SIGNS_AND_SPACES = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "’": "'"})


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands} ']\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}({decimal}\d+|\.)?|{decimal}\d+)([eEdD][+-]?\d+)?", re.ASCII)


_NUMBER = {"point": _number_pattern(r"\.", ","), "comma": _number_pattern(",", r"\.")}
_TO_PLAIN = {
    "point": str.maketrans("dD", "ee", ", '"),
    "comma": str.maketrans("dD,", "ee.", ". '"),
}
_DATE_OR_TIME = re.compile(
    r"\d[:/]\d|\d{4}-\d\d|\d+[-.]\d+[-.]\d|\d ?(days?|s|ms|min)\b|\d{4}\W?[QW]\d|Q\d\W\d{4}"
    r"|\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W+\d"
    r"|(^|_)\d+\[.*\]$|^(t|tr|tp|vol|volume|frame|scan|time|timepoint|row|day|week)[\W_]*\d+$",
    re.I,
)
_TIME = re.compile(r"(?:(\d+) days?,? )?(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)")


def as_key(heading: str) -> str:
    """Return a heading in lower case, with one underscore between its words."""
    return re.sub(r"[\W_]+", "_", heading.lower()).strip("_")


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or spells a missing value such as n/a."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, with either decimal mark."""
    plain = cell.translate(_SIGNS_AND_SPACES)
    return any(pattern.fullmatch(plain) for pattern in _NUMBER.values())


def is_text(cell: str) -> bool:
    """Return whether a cell is neither a number nor missing."""
    return not is_missing(cell) and not is_number(cell)


def is_date_or_time(cell: str) -> bool:
    """Return whether a cell is like a date, a time, or a volume's label: TR12 or 12[?]."""
    return bool(_DATE_OR_TIME.search(cell))


def to_number(cell: str, decimal: str) -> float | None:
    """Return a cell's number: NaN for a missing value, and None for text."""
    if is_missing(cell):
        return math.nan
    plain = cell.translate(_SIGNS_AND_SPACES)
    return float(plain.translate(_TO_PLAIN[decimal])) if _NUMBER[decimal].fullmatch(plain) else None


def to_seconds(cell: str) -> float | None:
    """Return the seconds in a time such as 01:30, 90 s or an ISO timestamp, or else None."""
    if match := _TIME.fullmatch(cell):
        days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
        return ((24 * days + hours) * 60 + minutes) * 60 + seconds
    if re.fullmatch(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d.*", cell):
        with suppress(ValueError):
            return datetime.fromisoformat(cell).replace(tzinfo=UTC).timestamp()
    return float(match[1]) if (match := re.fullmatch(r"(\d+(?:\.\d+)?) ?s", cell)) else None


def decimal_mark(cells: Iterable[str], delimiter: str, in_doubt: str | None = None) -> str:
    """Return "point" or "comma", by the cells that are a number in only one convention."""
    votes: Counter[str] = Counter()
    doubtful = None
    for cell in cells:
        readable = [mark for mark in _NUMBER if to_number(cell, mark) is not None]
        if len(readable) == 1:
            votes[readable[0]] += 1
        elif readable and "," in cell:
            doubtful = cell
    if votes:
        return votes.most_common(1)[0][0]
    if in_doubt:
        return in_doubt
    if doubtful and delimiter != ";":
        raise FabisearchError(
            f"the comma in '{doubtful}' could mark decimals or thousands; "
            "give --decimal comma or --decimal point"
        )
    return "comma" if doubtful else "point"


def as_spreadsheet_text(text: str) -> str:
    """Escape text that a spreadsheet would run as a formula, with an apostrophe."""
    return f"'{text}" if re.match(r"'*[=+\-@\t\r]", text) else text


def from_spreadsheet_text(text: str) -> str:
    """Undo `as_spreadsheet_text`."""
    return text[1:] if re.match(r"'+[=+\-@\t\r]", text) else text

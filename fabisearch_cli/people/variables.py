"""Read a column as amounts or as levels, and record how it was read."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from difflib import SequenceMatcher
from itertools import combinations
from typing import Literal

import numpy as np

from fabisearch_cli.core.identity import natural_order
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.core.run import Run
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.tables.cells import decimal_mark, is_missing, is_number, to_number
from fabisearch_cli.settings import did_you_mean
from fabisearch_cli.wording import listed, some_of

VariableKind = Literal["amount", "levels"]

# Sites 1 to 5 and ratings 1 to 5 are the same values, so only there does the heading decide.
_CODED = re.compile(
    r"([^\W_]+[\W_])?(site|scanner|cent(er|re)|batch|cohort|study|group|sex|gender|race"
    r"|ethnicity|id)[\W_]?(id|code)?",
    re.I,
)
_CODE = re.compile(r"([5-9])\1{2,}|-([5-9])\2+|-?9{2,}[5-8]?")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_MOST_CODES = 6


@dataclass(frozen=True)
class Variable:
    """One column, as it was read for these runs. Each run is in `values` or in `missing`."""

    name: str  # as the table spells it
    source: str  # the file, for messages
    kind: VariableKind
    values: Mapping[Run, float] | Mapping[Run, str]  # levels have one spelling each
    missing: Mapping[Run, str]  # the reason, such as "no age"


@dataclass(frozen=True)
class Reading:
    """A line of the table that shows how each column was read."""

    column: str
    source: str
    kind: str
    values: str  # the range, or the levels with their numbers of subjects
    missing: str  # who lacks a value, and why


def reading(variable: Variable) -> Reading:
    """Describe a variable so that a user can see a misreading."""
    pairs = {(run.subject, value) for run, value in variable.values.items()}
    counts = Counter(value for _, value in pairs)
    if variable.kind == "amount" and counts:
        values = f"{min(counts):.8g} to {max(counts):.8g}"
    else:
        values = some_of([f"{one} ({counts[one]})" for one in sorted(counts, key=natural_order)], 8)
    present = {run.subject for run in variable.values}
    lacking: dict[str, dict[str, None]] = {}
    for run, reason in variable.missing.items():
        lacking.setdefault(reason, {})[run.name if run.subject in present else run.subject] = None
    missing = "; ".join(f"{some_of(list(who), 8)} ({reason})" for reason, who in lacking.items())
    return Reading(variable.name, variable.source, variable.kind, values, missing)


def level_key(text: str) -> str:
    """Reduce a level so that "ASD", "asd" and "ASD." are one, as are 1, 01 and 1.0."""
    plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    return re.sub(r"^(-?)0*(\d+)([.,]00?)?$", r"\1\2", re.sub(r"(?<=\w)\.$", "", plain))


def split_levels(text: str, known: Iterable[str]) -> list[str]:
    """Split A,B,C into known levels. A comma in a level may be bare, quoted or backslashed."""
    spelled = {_bare(level): level for level in known}
    parts = re.findall(r"""(?:^|,)(\s*"[^"]*"\s*|\s*'[^']*'\s*|(?:\\,|[^,])*)(?=,|$)""", text)

    def readings(start: int) -> Iterator[list[str]]:
        for end in range(start + 1, len(parts) + 1):
            if level := spelled.get(_bare(",".join(parts[start:end]))):
                yield from ([level, *rest] for rest in (readings(end) if parts[end:] else [[]]))

    found = [way for way in readings(0) if len(way) > 1] or list(readings(0))
    if not found:
        typed = next(part.strip() for part in parts if _bare(part) not in spelled)
        advice = did_you_mean(typed, sorted(set(spelled.values()))) if spelled else "fill it in"
        raise FabisearchError(f"no subject has the level '{typed}'; {advice}")
    if len(found) > 1:
        raise FabisearchError(f"'{text}' can be split in two ways; put each level in double quotes")
    if len(set(found[0])) < len(found[0]):
        raise FabisearchError(f"'{text}' names a level twice; give different ones")
    return found[0]


def _bare(typed: str) -> str:
    unquoted = re.sub(r"""^(["'])(.*)\1$""", r"\2", typed.strip())
    return level_key(re.sub(r"\s*\\?,\s*", ",", unquoted))


def read_cells(
    name: str,
    cells: Mapping[Run, str],
    kind: VariableKind | None,
    declared_codes: Iterable[str],
    levels: str,
    delimiter: str,
    remarks: Remarks,
) -> tuple[VariableKind, Mapping[Run, float] | Mapping[Run, str], dict[Run, str]]:
    """Return a column's kind, its values, and the reason for each cell that holds none."""
    cells = {run: unicodedata.normalize("NFKC", cell) for run, cell in cells.items()}
    codes = {level_key(code) for typed in declared_codes for code in typed.split(",")}
    if may_guess := "none" not in codes:
        codes |= _likely_codes(name, _stated(name, cells, codes, levels)[0].values(), kind, remarks)
    cells, reasons = _stated(name, cells, codes - {"none"}, levels)
    if (kind or _kind_of(name, cells, remarks)) == "levels":
        return "levels", _levels(name, cells, remarks), reasons
    amounts = _amounts(name, cells, delimiter)
    remarks.warnings += _out_of_place(name, amounts) if may_guess else []
    return "amount", amounts, reasons


def _stated(
    name: str, cells: Mapping[Run, str], codes: Collection[str], levels: str
) -> tuple[dict[Run, str], dict[Run, str]]:
    # "None" is a level of medication, and beside a plus so is a minus.
    has_words = any(not is_missing(cell) and not is_number(cell) for cell in cells.values())
    words = {*filter(None, map(level_key, levels.split(","))), *["none"] * has_words}
    words |= {"-", "–"} if any(re.fullmatch(r"\++", c) for c in cells.values()) else set()
    missing = {}
    for run, cell in cells.items():
        if (is_missing(cell) and cell.lower() not in words) or _SPREADSHEET_ERROR.fullmatch(cell):
            missing[run] = f"no {name}"
        elif level_key(cell) in codes:
            missing[run] = f"{name} is {cell}, a missing code"
    return {run: cell for run, cell in cells.items() if run not in missing}, missing


def _likely_codes(name: str, cells: Iterable[str], kind: str | None, remarks: Remarks) -> set[str]:
    """Return the keys of numbers such as -999 and 777 that lie far from all the other values."""
    numbers = {
        c: to_number(c, "point") or to_number(c, "comma") or 0 for c in cells if is_number(c)
    }
    shaped = {cell for cell, number in numbers.items() if _CODE.fullmatch(f"{number:.15g}")}
    others = [number for cell, number in numbers.items() if cell not in shaped]
    reach = 3 * max(map(abs, others), default=math.inf)
    is_positive = min(others, default=0) >= 0
    found = {c for c in shaped if abs(numbers[c]) > reach or (numbers[c] < 0 and is_positive)}
    # A level may well be called 999.
    found = {cell for cell in found if kind != "levels" or numbers[cell] < 0}
    if codes := sorted({f"{numbers[cell]:.15g}" for cell in found}):
        remarks.warnings.append(
            f"In {name}, {listed(codes)} {'were' if len(codes) > 1 else 'was'} read as n/a. To "
            f"keep such values, give --missing-codes '{name}:none'."
        )
    return set(map(level_key, found))


def _kind_of(name: str, cells: Mapping[Run, str], remarks: Remarks) -> VariableKind:
    """Decide between amounts and levels, and warn where the values leave a doubt."""
    counts = Counter(key for _, key in {(r.subject, level_key(c)) for r, c in cells.items()})
    n_given, shown = counts.total(), some_of(sorted(counts, key=natural_order), _MOST_CODES)
    if 2 * sum(n for key, n in counts.items() if is_number(key)) < n_given:
        if len(counts) > max(n_given / 2, 3):
            raise FabisearchError(
                f"{name} has {len(counts)} different texts for {n_given} subjects ({shown}); "
                f"write plain numbers, or fewer levels, or give --categorical '{name}'"
            )
        if rare := {c: r.subject for r, c in cells.items() if counts[level_key(c)] == 1}:
            alone = some_of([f"'{cell}' (subject {who})" for cell, who in rare.items()])
            remarks.warnings.append(
                f"A level of {name} has one subject: {alone}. Check its spelling."
            )
        return "levels"
    if not all(key.isdecimal() for key in counts):
        return "amount"
    numbers, recur = sorted(map(int, counts)), 2 * len(counts) <= n_given
    # No amount has five digits that several people share, unless it was rounded.
    is_serial = recur and all(number >= 10_000 and number % 10 for number in numbers)
    if len(numbers) < n_given and (is_serial or _CODED.fullmatch(name)):
        return "levels"
    is_few = len(numbers) <= _MOST_CODES
    is_numbering = max(numbers, default=0) <= max(len(numbers) + 1, _MOST_CODES)
    if len(numbers) > 2 and is_few + recur + is_numbering >= 2:
        remarks.warnings.append(
            f"{name} ({shown}) was read as an amount. If these are codes, give --categorical "
            f"'{name}'; --continuous confirms the amount."
        )
    return "amount"


def _levels(name: str, cells: Mapping[Run, str], remarks: Remarks) -> dict[Run, str]:
    """Spell each level in its commonest way, and warn of two that may be one."""
    spelled: dict[str, str] = {}
    for cell, _ in Counter(cells.values()).most_common():
        spelled.setdefault(level_key(cell), re.sub(r"^(-?\d+)[.,]00?$", r"\1", cell))
    words = sorted((key for key in spelled if not re.search(r"\d", key)), key=len)
    for short, long in combinations(words[:50], 2):
        is_initial = len(short) == 1 and long.isalpha() and long.startswith(short)
        if is_initial or SequenceMatcher(None, short, long).ratio() > 0.85:
            remarks.warnings.append(
                f"'{spelled[short]}' and '{spelled[long]}' are two levels of {name}. If they are "
                "one, spell them alike."
            )
    return {run: spelled[level_key(cell)] for run, cell in cells.items()}


def _amounts(name: str, cells: Mapping[Run, str], delimiter: str) -> dict[Run, float]:
    """Read the cells as numbers, or refuse one that is none."""
    try:
        decimal = decimal_mark(cells.values(), delimiter)
    except FabisearchError:
        raise FabisearchError(
            f"the commas in {name} could mark decimals or thousands; write its numbers with a "
            "decimal point and nothing else"
        ) from None
    values = {}
    for run, cell in cells.items():
        if (value := to_number(cell, decimal)) is None or not abs(value) < 1e15:
            raise FabisearchError(
                f"the {name} of subject {run.subject} is '{cell}', which is not a number like the "
                f"others; correct it, or give --missing-codes '{name}:{cell}'"
            )
        values[run] = value
    return values


def _out_of_place(name: str, values: Mapping[Run, float]) -> list[str]:
    """Return a warning of amounts that may be codes or slips: a lone -1 or 99, or a wild one."""
    distinct = sorted(set(values.values()))
    negative = [v for v in distinct if v < 0]
    codes = [v for v in distinct if v in (9, 77, 88) or (v > 0 and _CODE.fullmatch(f"{v:.15g}"))]
    rest = [v for v in distinct if v >= 0 and v not in codes]
    if len(rest) < 2:
        return []
    odd = negative if len(negative) <= 2 and all(v.is_integer() for v in negative) else []
    odd += [v for v in codes if v > 1.5 * rest[-1]]
    if len(distinct) > _MOST_CODES:
        low, middle, high = np.percentile(distinct, [25, 50, 75])
        odd += [v for v in distinct if abs(v - middle) > 10 * (high - low) and v not in odd]
    who = list(dict.fromkeys(run.subject for run, value in values.items() if value in odd))
    typed = ",".join(f"{value:.15g}" for value in odd)
    warning = (
        f"{name} has values unlike its others, which were used: {typed} (subject {some_of(who)}). "
        f"If they mean missing, give --missing-codes '{name}:{typed}'."
    )
    return [warning] if odd else []

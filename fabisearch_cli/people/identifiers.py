"""Find a table's column of subjects, by how its values match the subjects of the runs."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.tables.cells import is_missing
from fabisearch_cli.people.sheets import PARTICIPANT_ID, Sheet, subject_claim
from fabisearch_cli.wording import listed, some_of

# What pandas, readr and R call a column that had no heading.
_NO_HEADING = re.compile(r"|Unnamed: \d+|\.\.\.\d+|X")
# Dates, times, negative numbers and fractions.
_NO_IDENTIFIER = re.compile(r"\d{4}-\d\d-\d\d|\d[:/]\d|^-\d|^0[.,]\d|^\d+[.,](?!00?$)\d\d?$")
# REDCap's exports have several rows for a record if they have one of these columns.
_REDCAP_ROWS = ("redcap_event_name", "Event Name", "redcap_repeat_instrument", "Repeat Instrument")


@dataclass(frozen=True, eq=False)
class SubjectColumn:
    """A column, and the rows in which it has each subject."""

    place: int
    heading: str
    cells: Sequence[str]
    rows: Mapping[str, Sequence[int]]

    @property
    def matched(self) -> list[str]:
        """Each subject, as the column spells them."""
        return [self.cells[rows[0]] for rows in self.rows.values()]

    @property
    def is_by_name(self) -> bool:
        """Whether it spells subjects with sub- or with their own letters, as no number does."""
        return any(
            re.search("(?i)(^|/)sub", cell) or (_has_letters(cell) and _has_letters(subject))
            for subject, cell in zip(self.rows, self.matched, strict=True)
        )

    @property
    def is_bids(self) -> bool:
        """Whether it has the heading and the spelling that BIDS gives the subjects."""
        return self.heading == PARTICIPANT_ID and all(c.startswith("sub-") for c in self.matched)

    @property
    def has_labels(self) -> bool:
        """Whether it holds BIDS labels, of these subjects or of others."""
        return any(re.match(r"sub-\w+$", cell) for cell in self.cells)

    @property
    def is_padded(self) -> bool:
        """Whether it has leading zeros, as no count or amount does."""
        return any(re.match(r"0\d", cell) for cell in self.cells)

    @property
    def n_repeats(self) -> int:
        """Count the cells that repeat an earlier one."""
        cells = [cell for cell in self.cells if not is_missing(cell)]
        return len(cells) - len(set(cells))

    @property
    def may_be_chance(self) -> bool:
        """Whether it matches by small numbers, as row numbers, ages and scores also do."""
        numbers = (re.findall(r"[1-9]\d*", cell) for cell in self.matched)
        return not self.is_by_name and all(len("".join(found)) < 4 for found in numbers)

    @property
    def claim(self) -> int:
        """How much its heading suggests people. Alone, it never chooses between two columns."""
        return subject_claim(self.heading)

    def without_runs(self) -> list[str]:
        """Return the column's other people; a word among numbered people is a note, not one."""
        matched = {self.cells[row] for rows in self.rows.values() for row in rows}
        is_numbered = all(re.search(r"\d", cell) for cell in matched)
        others = (cell for cell in dict.fromkeys(self.cells) if cell not in matched)
        return [c for c in others if not is_missing(c) and (re.search(r"\d", c) or not is_numbered)]


def subject_column(
    sheet: Sheet, subjects: Sequence[str], declared: str | None, remarks: Remarks
) -> SubjectColumn:
    """Return the column that says who each row is, or raise an error that asks for it."""
    forms = [_by_key(keys) for keys in _forms(subjects)]
    places = [sheet.place(declared)] if declared else range(len(sheet.headings))
    columns = [_matched(sheet, place, forms) for place in places]
    enough = min(len(subjects), len(sheet.rows)) / 2
    found = [
        one
        for one in columns
        if one.rows and (declared or not one.may_be_chance or _may_be_people(one, sheet, enough))
    ]
    if not found:
        raise FabisearchError(_no_match(columns, subjects), sheet.source)
    best = max(found, key=lambda c: (c.is_by_name and len(c.rows) >= enough, len(c.rows), c.claim))
    others = [one for one in columns if one is not best and not _agree(one, best)]
    rivals = [one for one in others if _is_rival(one, best, one in found)]
    if doubtful := [one for one in rivals if not _yields(one, best)]:
        raise FabisearchError(
            f"the subjects could be in {listed([_shown(one) for one in (best, *doubtful)], 'or')}, "
            "which disagree; name the right one with --subject-column",
            sheet.source,
        )
    if rivals:
        remarks.warnings.append(
            f"{sheet.source}: the subjects were taken from {_shown(best)}, not from "
            f"{_shown(rivals[0])}, which disagrees. --subject-column confirms or overrides this."
        )
    counts_rows = all(cell == str(n) for n, cell in enumerate(best.cells, 1))
    has_gaps = best.may_be_chance and len(best.rows) < len(subjects)
    if (counts_rows or has_gaps) and not (declared or best.claim or rivals):
        remarks.warnings.append(
            f"{sheet.source}: the subjects were taken from {_shown(best)}, which may only count "
            "the rows, or be a score. --subject-column confirms or overrides this."
        )
    _refuse_shared_rows(best, sheet)
    return best


def label_key(text: str, entity: str = "sub") -> str:
    """Reduce a label so that sub-01, 01 and 1.0 are one, as are NDAR_A1 and NDARA1."""
    return _key(_label(text, entity))


def _label(text: str, entity: str = "sub") -> str:
    text = unicodedata.normalize("NFKC", text).lstrip("'")
    if re.search(r"_[a-z]+-", text) and (part := re.search(rf"(?:^|[_/]){entity}-([^_/]+)", text)):
        return part[1]
    return re.sub(rf"^{entity}(j|ject|s|sion)?([\W_]+|(?=\d))", "", text, flags=re.I)


def _key(label: str) -> str:
    # A column of numbers with a gap in it comes out of pandas or a spreadsheet as 1.0, 2.0.
    label = re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", label.casefold())
    return re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"[\W_]+", "", label))


def _has_letters(text: str) -> bool:
    return bool(re.search(r"[^\W\d_]", text))


def _forms(names: Iterable[str]) -> Iterator[dict[str, str]]:
    """Yield the names' keys: whole, and then without each prefix and suffix that may be idle."""
    labels = {name: _label(name) for name in names}
    yield {name: _key(label) for name, label in labels.items()}
    numbered = [text for text in labels.values() if re.search(r"\d", text)]
    if all(re.fullmatch(r"[-+\d.,]+", text) for text in numbered):
        return
    prefix, suffix = _shared(numbered), _shared([text[::-1] for text in numbered])[::-1]
    # Neither is cut inside a number.
    starts = [prefix[: n + 1] for n, last in enumerate(prefix) if not last.isdigit()]
    ends = [suffix[n:] for n, first in enumerate(suffix) if not first.isalnum()]
    patterns = [*map(re.escape, ["", *starts]), r"\D+"]
    for start, end in ((start, end) for end in ("", *ends[:3]) for start in patterns):
        cut = re.compile(f"^{start}|{re.escape(end)}$")
        keys = {name: _key(cut.sub("", label)) for name, label in labels.items()}
        distinct = {(_key(labels[name]), key) for name, key in keys.items() if key}
        # Prefixes that tell people apart, as in P01 and C01, are not idle.
        if (start or end) and len(distinct) == len({key for _, key in distinct}):
            yield keys
    # Unpadded parts, as in 1-2 for 01-02.
    yield {name: _key(re.sub(r"(?<!\d)0+(?=\d)", "", label)) for name, label in labels.items()}


def _shared(texts: Sequence[str]) -> str:
    return os.path.commonprefix(texts) if len(texts) > 1 else ""  # noqa: RUF071 (not paths)


def _by_key(keys: Mapping[str, str]) -> dict[str, list[str]]:
    names: dict[str, list[str]] = defaultdict(list)
    for name, key in keys.items():
        names[key] += [name] * bool(key)
    return dict(names)


def _matched(sheet: Sheet, place: int, forms: Sequence[dict[str, list[str]]]) -> SubjectColumn:
    """Match a column in the way that finds most subjects, shortening one side's names at most."""
    cells = sheet.column(place)
    if any(map(sheet.has, _REDCAP_ROWS)):
        cells = _for_whole_records(cells, sheet.column(0))
    exact = {subject for alike in forms[0].values() for subject in alike}
    others = {cell for cell in {*cells} - exact if _NO_IDENTIFIER.search(cell)}
    # A wide export is mostly measurements, and matching them would take most of the time.
    is_measured = len(others) > max(10, len(cells) / 20)
    names = [] if is_measured else [cell for cell in {*cells} - others if not is_missing(cell)]
    whole, *shortened = _forms(names)
    ways = [*((whole, form) for form in forms), *((keys, forms[0]) for keys in shortened)]
    keys, form = max(ways, key=lambda way: len(way[1].keys() & way[0].values()))
    rows = defaultdict(list)
    for row, cell in enumerate(cells):
        alike = form.get(keys.get(cell, ""), [])
        for subject in [one for one in alike if len(alike) > 1 and one == _label(cell)] or alike:
            rows[subject].append(row)
    return SubjectColumn(place, sheet.headings[place], cells, dict(rows))


def _for_whole_records(cells: Sequence[str], records: Sequence[str]) -> list[str]:
    """Repeat in all of a record's rows what was entered in only one."""
    pairs = list(zip(records, cells, strict=True))
    entered = {record: cell for record, cell in pairs if record and cell}
    return [cell or entered.get(record, "") for record, cell in pairs]


def _may_be_people(column: SubjectColumn, sheet: Sheet, enough: float) -> bool:
    """Tell a column of small numbers that are people from row numbers, ages and scores."""
    if len(column.rows) < enough:
        return column.claim == 2
    if _NO_HEADING.fullmatch(column.heading):
        # Row numbers are not padded, and start low.
        numbers = [cell for cell in column.cells if re.fullmatch(r"0|[1-9]\d*", cell)]
        return column.is_padded or min(map(int, numbers), default=0) > max(len(column.cells), 100)
    counts = Counter(cell for cell in column.cells if not is_missing(cell))
    if column.claim == 2 or len(counts) >= 0.8 * counts.total() or len(set(counts.values())) == 1:
        return True
    # Rows that share a number are one person's if they agree in a column, or are different visits.
    for place in {*range(len(sheet.headings))} - {column.place}:
        both = zip(column.cells, sheet.column(place), strict=True)
        pairs = {(own, other) for own, other in both if own in counts and not is_missing(other)}
        n_own, n_other = (len({pair[side] for pair in pairs}) for side in (0, 1))
        is_visit = len(pairs) == counts.total() and n_other <= max(counts.values()) + 1
        if is_visit or (len(pairs) == n_own > 0.8 * len(counts) and n_other > 1):
            return True
    return False


def _agree(one: SubjectColumn, other: SubjectColumn) -> bool:
    common = one.rows.keys() & other.rows.keys()
    return bool(common) and all({*one.rows[s]} & {*other.rows[s]} for s in common)


def _is_rival(column: SubjectColumn, best: SubjectColumn, matches: bool) -> bool:
    """Tell whether a column that disagrees with the best could be the subjects all the same."""
    is_varied = 2 * len({*column.cells}) > len({*best.cells})
    is_likelier = column.claim > best.claim or (matches and not column.may_be_chance)
    if best.may_be_chance and (column.is_by_name or column.has_labels or is_varied & is_likelier):
        return True
    # Scores repeat, so a column that does must match nearly as many subjects.
    share = 0.85 if column.n_repeats > best.n_repeats else 0.5
    return matches and len(column.rows) > share * len(best.rows)


def _yields(rival: SubjectColumn, best: SubjectColumn) -> bool:
    """Tell whether a rival is weak enough for a warning, in place of a question."""
    if not rival.rows:
        return rival.claim < 2 and not rival.has_labels
    if best.is_bids and not (rival.is_by_name and rival.claim):
        return True
    # Amounts are not padded, and they repeat.
    has_evidence = best.is_padded > rival.is_padded or rival.n_repeats > best.n_repeats == 0
    if has_evidence and best.claim == 2 and not (rival.claim or rival.is_by_name):
        return True
    # Plain numbers, such as the records', beside the subjects' names.
    numbers = [int(cell) for cell in rival.cells if cell.isdecimal()]
    counts_up = len(numbers) > 1 and numbers == sorted(numbers)
    return best.is_by_name and not rival.is_by_name and best.claim + counts_up > rival.claim


def _refuse_shared_rows(column: SubjectColumn, sheet: Sheet) -> None:
    owners: dict[int, str] = {}
    for subject, rows in column.rows.items():
        for row in rows:
            if owners.setdefault(row, subject) != subject:
                raise FabisearchError(
                    f"'{column.cells[row]}' in row {sheet.lines[row]} could be subject "
                    f"{owners[row]} or {subject}; spell it as the runs' names do",
                    sheet.source,
                )


def _shown(column: SubjectColumn) -> str:
    cells = [cell for cell in dict.fromkeys(column.cells) if cell][:3]
    return f"'{column.heading}' ({', '.join(cells)}, …)"


def _no_match(columns: Sequence[SubjectColumn], subjects: Sequence[str]) -> str:
    if not columns[0].cells:
        return "it has a header but no participants; add a row for each subject"
    likeliest = max(columns, key=lambda c: (not _NO_HEADING.fullmatch(c.heading), len({*c.cells})))
    return (
        f"no column holds the runs' subjects ({some_of(subjects, 3)}); the likeliest is "
        f"{_shown(likeliest)}. Spell them alike, or give --subject-column or --name-pattern"
    )

"""Give each run its cell of a table that may have a row for each visit."""

import re
from collections.abc import Mapping, Sequence

from fabisearch_cli.core.run import Run
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.tables.cells import is_missing
from fabisearch_cli.people.identifiers import SubjectColumn, label_key
from fabisearch_cli.people.sheets import Sheet, heading_key
from fabisearch_cli.people.variables import level_key
from fabisearch_cli.settings import did_you_mean

# Values cannot tell visits 1 and 2 from treatments 1 and 2, so bare numbers need such a heading.
_HEADINGS = {"ses": r"ses(sion)?|visit|wave|timepoint", "task": "task", "run": "run"}


def is_stated(cell: str) -> bool:
    """Tell whether a cell says anything; "None" does, as of medication."""
    return not is_missing(cell) or cell.lower() == "none"


def cells_of_runs(
    sheet: Sheet,
    who: SubjectColumn,
    name: str,
    runs: Sequence[Run],
    declared: str | None,
    is_of_visits: bool,
) -> dict[Run, str]:
    """Return the column's cell for each run whose subject has a row.

    If any subject has two values, the column is of visits, and a run takes only the rows of its
    own session, task and run. Otherwise it is of subjects, and a blank contradicts nothing.
    """
    cells, runs = sheet.column(sheet.place(name)), [run for run in runs if run.subject in who.rows]
    rows = {run: who.rows[run.subject] for run in runs}

    def stated(own: Sequence[int]) -> list[int]:
        """Return a row for each value."""
        return sorted({level_key(cells[n]): n for n in own[::-1] if is_stated(cells[n])}.values())

    if is_of_visits or any(len(stated(own)) > 1 for own in rows.values()):
        for entity in _HEADINGS:
            labels = {run: label_key(run.identity.entities.get(entity, ""), entity) for run in runs}
            if entity == "ses" and declared:
                visits, labels = _declared_visits(sheet, declared, labels)
            else:
                visits = _visits(sheet, who, entity, set(filter(None, labels.values())))
            for run in (run for run in runs if visits and labels[run]):
                rows[run] = [n for n in rows[run] if visits[n] in (labels[run], "")]
    for run, own in rows.items():
        if len(differing := stated(own)) > 1:
            first, second = differing[:2]
            raise FabisearchError(
                f"rows {sheet.lines[first]} and {sheet.lines[second]} are both subject "
                f"{run.subject} by '{who.heading}', but differ in {name} "
                f"({cells[first]}, {cells[second]}); keep one, or give --session-column COLUMN "
                "for the runs' sessions, or COLUMN:VISIT for one visit",
                sheet.source,
            )
    return {run: cells[(stated(own) or own)[0]] if own else "" for run, own in rows.items()}


def _keys(cells: Sequence[str], entity: str, labels: set[str]) -> list[str]:
    """Return the cells' keys, in the spelling that matches most labels: whole, or shortened."""
    whole = {cell: label_key(cell, entity) for cell in {*cells} if not is_missing(cell)}
    # REDCap ends an event's name with its arm; "Visit 2" may be session 2, and 2 session V2.
    armless = {cell: re.sub(r"(?<=.)arm\d+$", "", key) for cell, key in whole.items()}
    by_number = {_number(label): label for label in labels}
    numbered = {cell: by_number.get(_number(key), key) for cell, key in armless.items()}
    n_kept = len({*numbered.values()}) + len(by_number)
    ways = [whole, armless, numbered if n_kept == len({*armless.values()}) + len(labels) else {}]
    keys = max(ways, key=lambda way: len(labels.intersection(way.values())))
    return [keys.get(cell, "") for cell in cells]


def _number(key: str) -> str:
    return re.sub(r"^\D+(?=\d+$)", "", key)


def _visits(sheet: Sheet, who: SubjectColumn, entity: str, labels: set[str]) -> list[str]:
    """Return each row's key of the session, task or run, unless no one column gives them."""
    found, in_use = [], {row for rows in who.rows.values() for row in rows}
    for place, heading in enumerate(sheet.headings if labels else ()):
        cells = [cell if n in in_use else "" for n, cell in enumerate(sheet.column(place))]
        if place == who.place and not any(f"_{entity}-" in cell for cell in cells):
            continue
        keys = _keys(cells, entity, labels)
        matched = {(cell, key) for cell, key in zip(cells, keys, strict=True) if key in labels}
        is_by_name = any(
            f"{entity}-" in cell or (not key.isdigit() and key in label_key(cell, entity))
            for cell, key in matched
        )
        name = heading_key(heading)
        is_named = re.fullmatch(rf"({_HEADINGS[entity]})(id|no|num|number|label)?", name)
        says_so = is_named or any(re.match(_HEADINGS[entity], c, re.I) for c, _ in matched)
        # Numbers that fit only some runs are counted from elsewhere, as 0 and 1 are for 1 and 2.
        fits = matched and (labels <= {*keys} or all(k in labels for k in keys if k))
        varies = any(len({keys[n] for n in rows}) > 1 for rows in who.rows.values())
        if (says_so and fits) or (is_by_name and (varies or is_named)):
            found.append((bool(is_named and name.startswith(entity)), keys))
    best = [keys for is_bids, keys in found if is_bids] or [keys for _, keys in found]
    return best[0] if best and all(keys == best[0] for keys in best) else []


def _declared_visits(
    sheet: Sheet, declared: str, labels: Mapping[Run, str]
) -> tuple[list[str], dict[Run, str]]:
    """Return the keys of the rows and of the runs by --session-column COLUMN[:VISIT]."""
    name, _, visit = (declared, "", "") if sheet.has(declared) else declared.rpartition(":")
    cells = sheet.column(sheet.place(name or declared))
    wanted = {run: label_key(visit, "ses") if visit else label for run, label in labels.items()}
    keys = _keys(cells, "ses", set(filter(None, wanted.values())))
    if not any(key in keys for key in wanted.values() if key):
        advice = did_you_mean(visit, filter(None, cells))
        problem = f"the visit '{visit}'" if visit else "a session of the runs, so give COLUMN:VISIT"
        raise FabisearchError(f"no {name} is {problem}; {advice}", sheet.source)
    return keys, wanted

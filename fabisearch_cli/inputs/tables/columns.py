"""Decide what each column of a table is: an ROI, an index, a recording's label, or a confound."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import filterfalse, groupby, takewhile

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.tables.cells import as_key, is_date_or_time, is_missing, to_seconds
from fabisearch_cli.inputs.tables.layout import ParsedTable
from fabisearch_cli.settings import did_you_mean
from fabisearch_cli.wording import some_of

_NUMBERED = r"(_?(id|no|nr|num|number|idx|index|name|label))?"
_CLOCK = (
    rf"|unnamed_\d+|\d|x|n|t|(tr|idx|index|row|vol|volume|frame|scan|sample){_NUMBERED}|onset|"
    r"datetime|seconds?|secs?|t_(s|sec|ms)|time(stamp|point)?s?(_.*)?"
)
# These rise too, but a gap in them is no missing volume.
_CALENDAR = r"id|roi|year|day|date"
_RECORDING = (
    r"[ps]?id|(run|session|sess?|subject|subj?|participant|person|patient|scan|recording|visit|"
    rf"acquisition|animal|file)s?{_NUMBERED}"
)
_RECORDING_LABEL = re.compile(r"(sub|subj|subject|ses|sess|session|run)[\W_]*\d", re.I)
_COUNTED_VOLUME = re.compile(r"(?:t|tr|tp|vol|volume|frame|time|timepoint)[\W_]*(\d+)", re.I)
_DESIGN = (
    r"(condition|cond|task|block|trial|trial_type|stimulus|stim|label|state|epoch|group|age|sex|"
    rf"gender|site|diagnosis|tr|censor(ed)?|scrub|outliers?|keep|valid){_NUMBERED}"
)
_GENERIC_NAME = re.compile(r"(?:v|x|var|col|column|(?:nz)?me(?:an|d))?[ _]?(\d+)(?:\.0)?", re.I)
# By chance, this many rows would rise throughout once in 10^18 tables.
_TOO_LONG_FOR_CHANCE = 20
# The share of its steps that a counter has in common, or in which a label stays the same.
_MOSTLY = 0.8
# The best first.
_MEANS = ("mean", "nzmean", "avg", "average", "med", "nzmed", "median")
# All are matched against names without separators, so that trans_x, TransX and trans.x are one.
_MOTION = (
    r"(trans|rot|translation|rotation|motion)[xyz]|[xyz](trans|rot|translation|rotation)|"
    r"roll|pitch|yaw|(motion|rp|realign(ment)?)(param(eter)?)?\d*|(mean)?fd(power|jenkinson)?|"
    r"framewisedisplacement|.*dvars|rmsd|(abs|rel)(olute|ative)?rms"
)
_TISSUE = (
    r"csf(wm)?(pc)?\d*|wmcsf|wmpc\d+|(mean|avg)(csf|wm|gm|global)|(csf|wm|gm)(mean|avg|signal)|"
    r".*whitematter|gr[ae]ymatter|cerebrospinalfluid|.*ventricles?|gsr|global|wholebrain|"
    r"([atcw]|edge)?compcor\d*|aroma\w+"
)
_PHYSIOLOGY = r"heartrate|cardiac|pulse|resp|respirat(ion|ory)|rvt|p?etco2|pupil\w*"
_MODELLED = (
    r"cosine\d+|((motion|nonsteadystate)outlier|spike|confound|nuisance)\d*|"
    r"(linear|quadratic)?(trend|drift)\d*|constant|intercept"
)
_ENDINGS = r"(signal|mean|mm|rad|deg|filtered|deriv(ative)?\d?|power2|squared|sq|dt|lag\d?)*"
_CERTAIN = re.compile(f"({_MOTION}|{_TISSUE}|{_PHYSIOLOGY}|{_MODELLED}){_ENDINGS}")
# These could be ROIs: WM is also working memory, and Mot1 a motor parcel.
_AMBIGUOUS = re.compile(rf"(wm\d*|gs|gm|vent|brain|hrv?|ecg|ppg|[trd]?[xyz]|ds|dl|dp){_ENDINGS}")
_NUMBERED_MOTION = re.compile(r"(mot|mc|mp|mov|move)(param)?\d+")
_N_AXES = 6


@dataclass(frozen=True)
class ColumnRoles:
    """A table's columns by their role."""

    rois: ParsedTable
    confounds: ParsedTable | None
    recordings: dict[str, list[str]]  # by column name: the run, session or subject of each row


def numbers_in(names: list[str] | None) -> list[int] | None:
    """Return the numbers of a header that only numbers its columns, such as V1, V2 or #1, #2."""
    matches = [_GENERIC_NAME.fullmatch(name) for name in names or []]
    return [int(match[1]) for match in matches if match] if matches and all(matches) else None


def refuse_repeated(names: list[str]) -> None:
    """Refuse a header that has one name twice."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise FabisearchError(f"more than one column is called {some_of(repeated)}; rename them")


def without_positions(table: ParsedTable, remarks: Remarks) -> ParsedTable:
    """Drop the voxels' positions, which 3dmaskdump writes before their series and fslmeants above.

    They also show which way round the table is.
    """
    for in_rows, values in ((True, table.values), (False, table.values.T)):
        if table.names is None and (n := _n_position_columns(values)):
            remarks.warnings.append(
                f"The first {n} {'columns' if in_rows else 'rows'} were taken for voxel "
                "coordinates, and each voxel for an ROI; --exclude-columns none keeps them."
            )
            return ParsedTable(np.ascontiguousarray(values[:, n:].T), transpose=False, index=False)
    return table


def _n_position_columns(values: np.ndarray) -> int:
    """Count the leading columns that are on a grid, unlike the series, and tell the rows apart."""
    head, rest = values[:, :7], values[:, 7:100]
    if len(head) < 4 or rest.shape[1] < _TOO_LONG_FOR_CHANCE or not np.isfinite(head).all():
        return 0
    low, level, high = np.quantile(np.nan_to_num(rest), [0.25, 0.5, 0.75], axis=1)[..., None]
    is_far = np.mean(abs(head - level) > np.maximum(abs(level) / 2, 5 * (high - low)), axis=0)
    is_whole = ~(head % 1).any(axis=0)
    recurs = np.array([2 * len(set(column)) <= len(column) for column in head.T])
    is_grid = (is_whole & _has_fractions(rest)) | ((is_whole | recurs) & (is_far >= _MOSTLY))
    # After i, j and k, a column of zeros is a censored volume.
    is_grid[3:] &= head[:, 3:].any(axis=0)
    n = len(list(takewhile(bool, is_grid)))
    # A column that rises throughout numbers the voxels, or else is a table's clock.
    rising = np.mean(np.diff(head[:, :n], axis=0) > 0, axis=0) > 1 - 1 / _TOO_LONG_FOR_CHANCE
    grid = head[:, :n][:, ~rising | (len(head) < _TOO_LONG_FOR_CHANCE)]
    if grid.shape[1] < 3 or len(np.unique(grid, axis=0)) < len(grid):
        return 0
    # Millimetres may follow, which are linear in the indices.
    design = np.column_stack([np.ones(len(head)), grid])
    fitted, _, rank, _ = np.linalg.lstsq(design, head)
    is_linear = np.isclose(design @ fitted, head, 0, 1e-2).all(axis=0) & head.any(axis=0)
    return len(list(takewhile(bool, is_grid | is_linear))) if len(head) > rank else n


def only_means(table: ParsedTable, remarks: Remarks) -> ParsedTable:
    """Keep the means of a table that has several statistics of each ROI, as 3dROIstats writes."""
    for split in (r"(?P<kind>[A-Za-z]+)[\W_](?P<roi>.+)", r"(?P<roi>.+)[\W_](?P<kind>[A-Za-z]+)"):
        kinds: dict[str, dict[int, str]] = {}
        for n, name in enumerate(table.names or ()):
            if match := re.fullmatch(split, name):
                kinds.setdefault(match["kind"].lower(), {})[n] = match["roi"]
        rois = list(kinds[mean].values()) if (mean := next(filter(kinds.get, _MEANS), "")) else []
        others = [kind for kind, own in kinds.items() if kind != mean and [*own.values()] == rois]
        if others:
            remarks.notes.append(f"Each ROI's {mean} was taken, and not its {some_of(others)}.")
            unused = {n for kind in others for n in kinds[kind]}
            return table.keep_columns([n for n in range(table.values.shape[1]) if n not in unused])
    return table


def without_index(table: ParsedTable, index: bool | None) -> ParsedTable:
    """Move the columns of row numbers or times from the values to the labels and clocks."""
    if index is False:
        return table
    found: list[int] = [0] if index and table.labels is None else []
    for column in range(len(found), table.values.shape[1]):
        if _is_index(table, column, leading=column == len(found) and not index):
            found.append(column)
    if not found:
        return table
    dated = table.labels is not None and is_date_or_time(table.labels[-1])
    labels = table.labels if dated else [f"{value:.15g}" for value in table.values[:, found[-1]]]
    if table.labels is not None and not dated and len(set(table.labels)) == len(table.labels):
        labels = table.labels
    clocks = [table.values[:, n] for n in found if not re.fullmatch(_CALENDAR, _key(table, n))]
    kept = [column for column in range(table.values.shape[1]) if column not in found]
    return replace(table.keep_columns(kept), labels=labels, clocks=(*clocks, *table.clocks))


def clocks_of(table: ParsedTable) -> list[np.ndarray]:
    """Return the columns that count time or volumes, in numbers or text: 00:01:30, vol_7."""
    times = [_tick(label) for label in table.labels or ()]
    return [*table.clocks, *([np.array(times, dtype=float)] if times and None not in times else [])]


def by_role(
    table: ParsedTable, excluded: str, known: Collection[str], remarks: Remarks
) -> ColumnRoles:
    """Sort the columns of a table that has no index left. Those named in `known` are ROIs."""
    n_columns, names = table.values.shape[1], table.names or []
    recordings = _recordings_in(table.text, remarks)
    if excluded == "none":
        return ColumnRoles(table, None, recordings)
    asked = [] if excluded == "auto" else [name.strip() for name in excluded.split(",")]
    if unknown := [name for name in asked if name not in (*names, *table.text)]:
        advice = did_you_mean(unknown[0], names) if names else "give it a header"
        raise FabisearchError(f"it has no column '{unknown[0]}' for --exclude-columns; {advice}")

    doubtful = [n for n in range(n_columns) if not (names and names[n].lower() in known)]
    recognised = _confounds_among({n: names[n] for n in doubtful if names})
    confounds = sorted(recognised | {n for n, name in enumerate(names) if name in asked})
    labelling = [n for n in doubtful if n not in confounds and _labels_rows(table, n)]
    for n in labelling:
        if names and re.fullmatch(_RECORDING, _key(table, n)):
            recordings[names[n]] = _filled([f"{value:.15g}" for value in table.values[:, n]])
            remarks.notes.append(f"Column '{names[n]}' identifies the recording, and is no ROI.")
    if confounds:
        remarks.warnings.append(
            f"These columns are confounds, not ROIs: {some_of([names[n] for n in confounds], 9)}. "
            "They are regressed out only if --denoise names them; --exclude-columns none keeps "
            "them as ROIs."
        )
    if others := [n for n in labelling if not names or names[n] not in recordings]:
        listed = some_of([names[n] if names else f"column {n + 1}" for n in others])
        remarks.warnings.append(
            f"These columns label the volumes, and are not ROIs: {listed}. If they mark separate "
            "recordings, give --joins; --exclude-columns none keeps them as ROIs."
        )
    rois = sorted(set(range(n_columns)) - {*confounds, *labelling})
    return ColumnRoles(
        table if len(rois) == n_columns else table.keep_columns(rois),
        table.keep_columns(confounds) if confounds else None,
        recordings,
    )


def _recordings_in(text: dict[str, list[str]], remarks: Remarks) -> dict[str, list[str]]:
    """Columns of text name the recording by their heading, or by labels such as sub-01."""
    recordings, unclear = {}, []
    for name, cells in ((name, _filled(cells)) for name, cells in text.items()):
        n_stretches = len(list(groupby(cells)))
        if re.fullmatch(_RECORDING, as_key(name)) or all(map(_RECORDING_LABEL.match, set(cells))):
            recordings[name] = cells
        elif 1 < n_stretches == len(set(cells)) <= len(cells) / _TOO_LONG_FOR_CHANCE:
            unclear.append(name)
    if unclear and not any(len(set(cells)) > 1 for cells in recordings.values()):
        remarks.warnings.append(
            f"Column '{unclear[0]}' divides the rows into blocks. If "
            "they are separate recordings, give --joins, as a join can pass for a change point."
        )
    return recordings


def _tick(label: str) -> float | None:
    counted = _COUNTED_VOLUME.fullmatch(label)
    return float(counted[1]) if counted else to_seconds(label)


def _key(table: ParsedTable, column: int) -> str:
    return as_key(table.names[column]) if table.names else ""


def _filled(cells: list[str]) -> list[str]:
    """A censored row may lack its label, and a typed one may differ in case or punctuation."""
    filled = [as_key(next(filterfalse(is_missing, cells), ""))]
    for cell in cells[1:]:
        filled.append(filled[-1] if is_missing(cell) else as_key(cell))
    return filled


def _steps(table: ParsedTable, column: int) -> np.ndarray:
    values = table.values[:, column]
    return np.diff(values[np.isfinite(values)])


def _labels_rows(table: ParsedTable, column: int) -> bool:
    """A run's number or a condition's code stays the same for long, which no ROI does."""
    steps, key = _steps(table, column), _key(table, column)
    is_whole = not (steps % 1).any()
    is_steady = len(steps) > 0 and np.mean(steps == 0) >= _MOSTLY
    if re.fullmatch(f"{_RECORDING}|{_DESIGN}", key):
        return bool(is_steady or (is_whole and _has_fractions(table.values)))
    # A constant column is an ROI without signal, and keeps its place.
    is_code = is_whole and steps.any() and len(steps) >= _TOO_LONG_FOR_CHANCE
    return bool(is_steady and is_code and _has_fractions(table.values))


def _has_fractions(values: np.ndarray) -> bool:
    return bool(np.mean(np.nan_to_num(values, posinf=0, neginf=0) % 1 != 0) > 0.4)


def _is_index(table: ParsedTable, column: int, leading: bool) -> bool:
    name = table.names[column] if table.names else None
    if leading and name == "":
        return True
    key = _key(table, column)
    named = name is not None and not name.isdigit()
    named = named and bool(re.fullmatch(f"{_CLOCK}|{_CALENDAR}", key))
    steps = _steps(table, column)
    if len(steps) < 3:
        return False
    is_long = len(steps) >= _TOO_LONG_FOR_CHANCE
    is_monotonic = (steps > 0).all() or (steps < 0).all()
    # A clock that has gaps or restarts still takes one step most of the time.
    if is_long and np.mean(steps > 0) >= _MOSTLY and (named or leading or not name):
        regular = np.isclose(steps, np.median(steps), rtol=0.25 if named else 1e-3)
        if regular.mean() >= _MOSTLY:
            return True
    if not (is_monotonic and (leading or named)):
        return False
    if named or np.allclose(steps, steps[0], rtol=1e-3):
        return True
    if not is_long:
        return False
    if not np.nan_to_num(table.values[:, column] % 1).any():
        return True
    raise FabisearchError(
        f"the first column{f' ({name})' if name else ''} is monotonic, so it could be time or an "
        "ROI; give --index or --no-index"
    )


def _confounds_among(names: Mapping[int, str]) -> set[int]:
    """Return the columns that are confounds, from each column's name in the table's order.

    An ambiguous name counts beside a certain one, or in a block at the table's edge.
    """
    bare = {n: re.sub(r"[\W_]", "", name.lower()) for n, name in names.items()}
    certain, ambiguous, motion = (
        {n for n, name in bare.items() if pattern.fullmatch(name)}
        for pattern in (_CERTAIN, _AMBIGUOUS, _NUMBERED_MOTION)
    )
    ambiguous |= motion if len(motion) in (_N_AXES, 2 * _N_AXES, 4 * _N_AXES) else set()
    if certain:
        return certain | ambiguous
    edges = (set(takewhile(ambiguous.__contains__, order)) for order in (bare, reversed(bare)))
    return {
        column
        for edge in edges
        if _N_AXES <= len(edge) < len(bare) or any(bare[n] in ("wm", "gs") for n in edge)
        for column in edge
    }

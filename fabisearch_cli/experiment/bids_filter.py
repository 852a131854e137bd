"""--bids-filter-file: the "bold" query of fMRIPrep's filter files, as PyBIDS reads it."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from fabisearch_cli.core.identity import VERSION_ENTITIES
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.bids import IDENTITY, read_json
from fabisearch_cli.settings import did_you_mean

Run = TypeVar("Run")

_LONG_NAMES = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
    "direction": "dir",
    "resolution": "res",
    "density": "den",
    "description": "desc",
    "hemisphere": "hemi",
    "statistic": "stat",
    "segmentation": "atlas",
    "seg": "atlas",
}
_KNOWN = (*IDENTITY, *_LONG_NAMES.values(), *VERSION_ENTITIES, "datatype", "suffix", "extension")
# These are indices, so that 1 is 01.
_NUMBERS = ("run", "echo", "chunk")
_EXAMPLE = '{"bold": {"session": "01", "run": [1, 2]}}'


@dataclass(frozen=True)
class BidsFilter:
    """Holds the values allowed for each entity: None is its absence, and "*" any value."""

    path: Path | None = None
    allowed: dict[str, list[Any]] = field(default_factory=dict)
    are_patterns: bool = False

    def select(
        self, runs: list[Run], named: Callable[[Run], dict[str, str]], folder: Path
    ) -> list[Run]:
        """Keep the runs that the filter allows."""
        passing = [run for run in runs if self._passes(named(run))]
        if runs and not passing:
            raise FabisearchError(f"it selects no run in {folder}; widen its 'bold'", self.path)
        return passing

    def _passes(self, terms: dict[str, str]) -> bool:
        return all(
            any(self._matches(key, terms.get(key), wanted) for wanted in values)
            for key, values in self.allowed.items()
        )

    def _matches(self, key: str, value: str | None, wanted: str | int | None) -> bool:
        if value is None or wanted is None:
            return value is wanted
        if wanted == "*":
            return True
        if (
            value.isdecimal()
            and (isinstance(wanted, int) or key in _NUMBERS)
            and str(wanted).isdecimal()
        ):
            return int(value) == int(wanted)
        if self.are_patterns:
            return bool(re.search(str(wanted), value, re.I))
        return value.lstrip(".") == str(wanted).removeprefix(f"{key}-").lstrip(".")


def read_bids_filter(file: str | None, remarks: Remarks) -> BidsFilter:
    """Read a filter file; without one, return a filter that lets every run pass."""
    if file is None:
        return BidsFilter()
    path = Path(file)
    content = read_json(path)
    query = content.get("bold", {})
    if not isinstance(query, dict) or content.keys() & {*_KNOWN, *_LONG_NAMES}:
        raise FabisearchError(f"the entities belong under 'bold', as in {_EXAMPLE}", path)
    if "bold" not in content:
        remarks.warnings.append(f"{path.name} has no 'bold' entry, so it filters nothing.")
    are_patterns = str(query.pop("regex_search", False)).lower() == "true"
    allowed = {}
    for name, given in query.items():
        if (key := _LONG_NAMES.get(name, name)) not in _KNOWN:
            advice = did_you_mean(name, [*_LONG_NAMES, *_KNOWN])
            raise FabisearchError(f"unknown entity '{name}'; {advice}", path)
        values = given if isinstance(given, list) else [given]
        if not values or not all(_is_valid(value, are_patterns) for value in values):
            raise FabisearchError(
                f'{name} is {given!r}; give a label, a whole number, null, "*" or a list of them',
                path,
            )
        allowed[key] = values
    return BidsFilter(path, allowed, are_patterns)


def _is_valid(value: Any, is_pattern: bool) -> bool:
    if is_pattern and isinstance(value, str) and value != "*":
        try:
            re.compile(value)
        except re.error:
            return False
    return value is None or type(value) in (str, int)

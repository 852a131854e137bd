"""Every setting once: type, default and help. Flags, YAML keys and stored JSON come from here."""

import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from fabisearch_cli.errors import FabisearchError

DEFAULT_ATLAS = "gordon333"
DEFAULT_CLUSTERS = 7
GROUPS = ("extraction", "detection", "networks")
PATH_KEYS = ("atlas", "labels", "mask", "confounds", "events")
NETWORK_CUTS = ("clusters", "threshold", "edges")
MAX_STARTS = 100_000

Model = TypeVar("Model", bound=BaseModel)

YES_NO = "yes or no"
_POSITIVE = "a number above 0"
_FILE = "the path of a file"


def option(default: Any, group: str, metavar: str, allowed: str, text: str, **limits: Any) -> Any:
    extra: dict[str, Any] = {"group": group, "metavar": metavar, "allowed": allowed}
    return Field(default, description=text, json_schema_extra=extra, **limits)


def switch(default: bool | None, group: str, text: str) -> Any:
    return option(default, group, "", YES_NO, text)


def count(default: int | None, group: str, least: int, text: str, most: int = MAX_STARTS) -> Any:
    allowed = f"a whole number from {least} to {most}"
    return option(default, group, "N", allowed, text, ge=least, le=most)


class Settings(BaseModel):
    """All that decides a run's results. None means: off, or worked out from the input."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    atlas: str = option(
        DEFAULT_ATLAS,
        "extraction",
        "NAME|FILE",
        f"{DEFAULT_ATLAS} or {_FILE}",
        "Parcellation: a name, a label image or a CIFTI dlabel.",
    )
    labels: str | None = option(
        None, "extraction", "FILE", _FILE, "Table of the ROIs' names, communities and coordinates."
    )
    tr: float | None = option(
        None,
        "extraction",
        "SECONDS",
        _POSITIVE,
        "Repetition time. Default: the sidecar's, else the header's.",
        gt=0,
    )
    high_pass: float | None = option(
        None,
        "extraction",
        "HZ",
        "a frequency of 0 or more",
        "High-pass cut-off; 0 is none. Default: 0.01 for images, none for tables.",
        ge=0,
    )
    low_pass: float | None = option(
        None,
        "extraction",
        "HZ",
        "a frequency of 0 or more",
        "Low-pass cut-off; 0 is none. Default: 0.1 for images, none for tables.",
        ge=0,
    )
    filter: bool = switch(True, "extraction", "--no-filter turns both cut-offs off.")
    detrend: bool | None = switch(
        None, "extraction", "Remove a linear trend. Default: on for images, off for tables."
    )
    standardize: bool = switch(
        True, "extraction", "z-score each ROI before the shift. --shift 0 turns the default off."
    )
    smooth: float | None = option(
        None, "extraction", "FWHM", "a width from 0 to 50 mm", "Smooth images, in mm.", ge=0, le=50
    )
    mask: str | None = option(
        None,
        "extraction",
        "FILE",
        f"none or {_FILE}",
        "Brain mask, or none. Default: fMRIPrep's, where there is one.",
    )
    min_coverage: float = option(
        0.5,
        "extraction",
        "SHARE",
        "a number from 0 to 1",
        "Drop parcels with a smaller share of usable voxels.",
        ge=0,
        le=1,
    )
    confounds: str = option(
        "auto",
        "extraction",
        "FILE|auto|none",
        f"auto, none or {_FILE}",
        "Confounds table; auto finds fMRIPrep's from the run's name.",
    )
    denoise: str = option(
        "paper",
        "extraction",
        "NAME",
        "a preset's name or a list of columns",
        "Confounds to regress out: paper (six motion, white matter, CSF, global signal), simple, "
        "scrubbing, compcor, ica_aroma, motion, all, none, or columns separated by commas.",
    )
    dummy_scans: Annotated[int, Field(ge=0)] | Literal["auto"] = option(
        "auto",
        "extraction",
        "N|auto",
        "auto or a whole number of 0 or more",
        "Volumes to drop at the start; auto takes those that the confounds mark.",
    )
    fd_threshold: float | None = option(
        None,
        "extraction",
        "MM",
        _POSITIVE,
        "Censor volumes whose framewise displacement is larger.",
        gt=0,
    )
    events: str | None = option(
        None, "extraction", "FILE", _FILE, "BIDS events, drawn beside the change points."
    )
    transpose: bool | None = switch(
        None, "extraction", "A table has its ROIs in rows. Default: worked out."
    )
    header: bool | None = switch(
        None, "extraction", "A table's first row holds names. Default: worked out."
    )
    index: bool | None = switch(
        None, "extraction", "A table's first column labels the rows. Default: worked out."
    )
    decimal: Literal["point", "comma"] | None = option(
        None, "extraction", "", "point or comma", "A table's decimal mark. Default: worked out."
    )
    encoding: str | None = option(
        None,
        "extraction",
        "NAME",
        "an encoding such as cp1252",
        "Encoding of a text table. Default: worked out.",
    )
    sheet: str | None = option(
        None,
        "extraction",
        "NAME",
        "a name",
        "The Excel sheet or MATLAB variable to read, where there are several.",
    )

    method: Literal["fabisearch", "scan", "ncpd"] = option(
        "fabisearch", "detection", "", "fabisearch, scan or ncpd", "How to find change points."
    )
    min_dist: int = count(35, "detection", 3, "δ, the shortest segment, in volumes.")
    rank: Annotated[int, Field(ge=2, le=100)] | Literal["auto"] = option(
        "auto",
        "detection",
        "N|auto",
        "auto or a whole number from 2 to 100",
        "Rank of the factorisation; for ncpd also its number of clusters.",
    )
    n_runs: int = count(50, "detection", 1, "Random starts per fit.")
    n_reps: int = count(100, "detection", 2, "Repetitions in the permutation test (ncpd: 1000).")
    alpha: float = option(
        0.01,
        "detection",
        "LEVEL",
        "a number from 0.0001 to below 1",
        "Significance level.",
        ge=1e-4,
        lt=1,
    )
    test: Literal["welch", "wilcoxon", "ks"] = option(
        "welch", "detection", "", "welch, wilcoxon or ks", "How permuted losses are compared."
    )
    stationary_check: bool = switch(
        True,
        "detection",
        "A change point must also beat a stationary null; off is the paper's rule.",
    )
    algorithm: Literal["kl", "euclidean", "als", "sparse"] = option(
        "kl", "detection", "", "kl, euclidean, als or sparse", "NMF solver; kl is the paper's."
    )
    shift: float = option(
        100.0,
        "detection",
        "VALUE",
        "a number from 0 to 1000000",
        "Added to every entry; 0 leaves a non-negative table as it is.",
        ge=0,
        le=1e6,
    )
    shortcuts: bool = switch(
        True, "detection", "Skip random starts that cannot alter a comparison. Same results."
    )

    networks: bool = switch(True, "networks", "Estimate a network for each segment.")
    clusters: int | None = count(
        None, "networks", 1, "Link the ROIs within each of N clusters. Default: 7."
    )
    threshold: tuple[Annotated[float, Field(ge=0, lt=1)], ...] = option(
        (),
        "networks",
        "L",
        "one or more numbers from 0 to below 1",
        "Link ROIs whose consensus is above L. May repeat.",
    )
    edges: int | None = count(
        None, "networks", 1, "Use the threshold that comes closest to N edges.", most=10**8
    )
    network_runs: int = count(100, "networks", 1, "Random starts in the consensus.")

    report: bool = switch(True, "", "Write the HTML report.")
    seed: int = count(0, "", 0, "Same seed, same results.", most=2**32 - 1)

    @model_validator(mode="before")
    @classmethod
    def _fill_dependent_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        implied: dict[str, Any] = {}
        if all(given.get(cut) in (None, (), []) for cut in NETWORK_CUTS):
            given = {**given, "clusters": DEFAULT_CLUSTERS}
        if given.get("method") == "ncpd":
            implied["n_reps"] = 1000
        if _is_zero(given.get("shift")):
            implied["standardize"] = False
        return implied | given

    @field_validator("*", mode="before")
    @classmethod
    def _accept_common_spellings(cls, value: Any, info: ValidationInfo) -> Any:
        key = str(info.field_name)
        if isinstance(value, str) and key in _WHEN_OFF and value.lower() in _SPELLINGS_OF_OFF:
            return _WHEN_OFF[key]
        if (
            isinstance(value, str)
            and re.fullmatch(r"\d+(\.\d*)?[eE]\+?\d", value)
            and "N" in describe(key, "metavar").split("|")
        ):
            return float(value)
        if isinstance(value, bool) and describe(key, "allowed") != YES_NO:
            # True would otherwise pass for the number 1.
            if value or key not in _WHEN_OFF:
                raise ValueError
            return _WHEN_OFF[key]
        if key == "threshold" and isinstance(value, str | int | float):
            return (value,)
        if key == "denoise" and isinstance(value, list | tuple):
            return ",".join(map(str, value))
        if key == "sheet" and isinstance(value, int):
            return str(value)
        if key in _CASELESS and isinstance(value, str):
            return value.strip().lower()
        return str(value) if hasattr(value, "__fspath__") else value

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        cuts = [cut for cut in NETWORK_CUTS if getattr(self, cut)]
        if len(cuts) > 1:
            raise ValueError(f"{' and '.join(cuts)} each cut the network; give only one of them")
        if self.high_pass and self.low_pass and self.high_pass >= self.low_pass:
            raise ValueError(
                f"high_pass ({self.high_pass:g} Hz) must be below low_pass ({self.low_pass:g} Hz)"
            )
        return self

    def pick(self, *keys: str) -> dict[str, Any]:
        return self.model_dump(mode="json", include=set(keys))

    def grouped(self) -> dict[str, Any]:
        """The settings in the layout of an experiment's YAML file."""
        return self.pick(*keys_of("")) | {group: self.pick(*keys_of(group)) for group in GROUPS}


_CASELESS = ("method", "test", "algorithm", "rank", "dummy_scans", "decimal")
_SPELLINGS_OF_OFF = ("off", "no", "false", "none")
_WHEN_OFF: dict[str, Any] = {
    "high_pass": 0,
    "low_pass": 0,
    "smooth": None,
    "fd_threshold": None,
    "mask": "none",
    "confounds": "none",
    "denoise": "none",
}


def _is_zero(value: Any) -> bool:
    try:
        return float(value) == 0
    except (TypeError, ValueError):
        return False


def describe(
    key: str, aspect: Literal["group", "metavar", "allowed"], model: type[BaseModel] = Settings
) -> str:
    extra = model.model_fields[key].json_schema_extra
    assert isinstance(extra, dict)
    return str(extra[aspect])


def keys_of(*groups: str, model: type[BaseModel] = Settings) -> list[str]:
    return [key for key in model.model_fields if describe(key, "group", model) in groups]


def did_you_mean(word: str, known: Iterable[str]) -> str:
    by_lower_case = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), by_lower_case, n=1)
    if close:
        return f"did you mean '{by_lower_case[close[0]]}'?"
    names = list(by_lower_case.values())
    return f"choose from {', '.join(names[:50])}{', …' if len(names) > 50 else ''}"


def overlay(base: Mapping[str, Any], winners: Mapping[str, Any]) -> dict[str, Any]:
    """Merge two sets of options. A way to cut networks in `winners` replaces any in `base`."""
    if any(cut in winners for cut in NETWORK_CUTS):
        base = {key: value for key, value in base.items() if key not in NETWORK_CUTS}
    return {**base, **winners}


def make_settings(given: Mapping[str, Any]) -> Settings:
    return validated(Settings, given)


def validated(model: type[Model], given: Mapping[str, Any]) -> Model:
    """An error names the key and what it allows."""
    for key in given:
        if key not in model.model_fields:
            raise FabisearchError(
                f"unknown setting '{key}'; {did_you_mean(key, model.model_fields)}"
            )
    try:
        return model.model_validate({k: v for k, v in given.items() if v is not None})
    except ValidationError as error:
        first = error.errors()[0]
        if not first["loc"]:
            raise FabisearchError(first["msg"].removeprefix("Value error, ")) from None
        key = str(first["loc"][0])
        raise FabisearchError(
            f"{key} must be {describe(key, 'allowed', model)}, not {str(given[key])[:60]!r}"
        ) from None

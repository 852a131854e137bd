"""Declares the options that decide how change points are found."""

import re
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from fabisearch_cli.settings.fields import MAX_STARTS, OptionGroup, count, option, switch
from fabisearch_cli.settings.methods import METHODS
from fabisearch_cli.wording import listed

# That of Ondrus et al.
USUAL_MIN_DIST = 35
LEAST_MIN_DIST = 3
_Volumes = Annotated[int, Field(ge=LEAST_MIN_DIST, le=MAX_STARTS)]
_AutoOrSeconds = Annotated[str, Field(pattern=r"^(auto|[1-9][0-9]{0,5}(\.[0-9]{1,6})?s)$")]


class DetectionSettings(OptionGroup):
    """The `detection` block of an experiment."""

    method: Literal[tuple(METHODS)] = option(  # type: ignore[valid-type]
        "fabisearch",
        "detection",
        "",
        listed(list(METHODS), "or"),
        "How to find change points; scan skips FaBiSearch, and is the quickest.",
    )
    min_dist: _Volumes | _AutoOrSeconds = option(
        "auto",
        "detection",
        "N|SECONDSs|auto",
        f"a whole number from {LEAST_MIN_DIST} to {MAX_STARTS}, seconds such as 60s, or auto",
        "δ, the shortest segment, in volumes or in seconds (60s). auto is 35 volumes, or a "
        "multiple where the run's autocorrelation needs it.",
    )
    thin: Annotated[int, Field(ge=1, le=1000)] | Literal["auto"] = option(
        "auto",
        "detection",
        "N|auto",
        "auto or a whole number from 1 to 1000",
        "FaBiSearch fits the means of N consecutive volumes. auto is 1, unless the run is "
        "oversampled and --min-dist auto comes to more than 35.",
    )
    rank: Annotated[int, Field(ge=2, le=100)] | Literal["auto"] = option(
        "auto",
        "detection",
        "N|auto",
        "auto or a whole number from 2 to 100",
        "Rank of the factorisation; for ncpd also its number of clusters.",
    )
    rank_search: Literal["quick", "full"] = option(
        "quick",
        "detection",
        "",
        "quick or full",
        "quick finishes only the most promising starts; full follows Ondrus et al.",
    )
    n_runs: int = count(50, "detection", 1, "Random starts per fit.")
    n_reps: int = count(100, "detection", 2, "Repetitions in the permutation test (ncpd: 1000).")
    alpha: float = option(
        0.01,
        "detection",
        "LEVEL",
        "a number from 0.0001 to below 1",
        "Significance level: the false discovery rate within a run.",
        ge=1e-4,
        lt=1,
    )
    test: Literal["welch", "wilcoxon", "ks"] = option(
        "welch", "detection", "", "welch, wilcoxon or ks", "How permuted losses are compared."
    )
    stationary_check: bool = switch(
        True,
        "detection",
        "Test against stationary surrogate data; off, the original FaBiSearch test decides.",
    )
    refine: bool = switch(
        True,
        "detection",
        "The surrogate test moves, drops and adds change points; off, it only drops them.",
    )
    damping: float = option(
        1.0,
        "detection",
        "FACTOR",
        "a number from 0.5 to 4",
        "Scales the surrogate test's ridge and the volumes that it trims from a run's ends.",
        ge=0.5,
        le=4,
    )
    algorithm: Literal["kl", "euclidean", "als", "sparse"] = option(
        "kl", "detection", "", "kl, euclidean, als or sparse", "NMF solver; Ondrus et al. use kl."
    )
    stepping: Literal["long", "exact"] = option(
        "long",
        "detection",
        "",
        "long or exact",
        "long follows the kl solver's path in a tenth of the time; exact makes every iteration.",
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

    @field_validator("min_dist", mode="before")
    @classmethod
    def _accept_spellings_of_seconds(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        return re.sub(r"\s*(s|secs?|seconds)$", "s", value.strip().lower())

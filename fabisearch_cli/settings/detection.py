"""How change points are found."""

from typing import Annotated, Literal

from pydantic import Field

from fabisearch_cli.settings.fields import OptionGroup, count, option, switch
from fabisearch_cli.settings.methods import METHODS
from fabisearch_cli.wording import listed

# That of Ondrus et al.
USUAL_MIN_DIST = 35
LEAST_MIN_DIST = 3


class DetectionSettings(OptionGroup):
    method: Literal[tuple(METHODS)] = option(  # type: ignore[valid-type]
        "fabisearch",
        "detection",
        "",
        listed(list(METHODS), "or"),
        "How to find change points; scan takes seconds, fabisearch minutes.",
    )
    min_dist: int = count(35, "detection", 3, "δ, the shortest segment, in volumes.")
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
        "quick finishes only the most promising starts; full is the paper's.",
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
    refine: bool = switch(
        True,
        "detection",
        "The stationary evidence moves, drops and adds change points; off, it only drops them.",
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

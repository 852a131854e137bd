"""Declare how each segment's network is estimated and cut."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fabisearch_cli.settings.fields import MAX_STARTS, OptionGroup, count, option, switch

DEFAULT_CLUSTERS = 7
NETWORK_CUTS = ("clusters", "threshold", "edges")


class NetworkSettings(OptionGroup):
    """Hold the options of the segments' networks."""

    networks: bool = switch(True, "networks", "Estimate a network for each segment.")
    network_method: Literal["stable", "published"] = option(
        "stable",
        "networks",
        "",
        "stable or published",
        "The estimator; published is the consensus of Ondrus et al.",
    )
    clusters: Annotated[int, Field(ge=1, le=MAX_STARTS)] | Literal["auto"] | None = option(
        None,
        "networks",
        "N|auto",
        f"auto or a whole number from 1 to {MAX_STARTS}",
        "Link the ROIs within each of N clusters; auto takes the most stable N. Default: 7.",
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
    network_runs: int = count(
        100, "networks", 1, "Number of factorisations that the consensus averages."
    )
    network_rank: int | None = count(
        None,
        "networks",
        2,
        "Rank of the networks alone. Default: the rank if given, else 1.5 times the clusters.",
        most=100,
    )
    bootstrap_blocks: Literal["auto", "sqrt"] = option(
        "auto",
        "networks",
        "",
        "auto or sqrt",
        "Block length of the networks' bootstrap: auto follows the run's autocorrelation; sqrt is "
        "the square root of the segment's length.",
    )
    correlations: bool = switch(
        False, "networks", "Also write each segment's Pearson correlation matrix."
    )

    @model_validator(mode="before")
    @classmethod
    def _cut_into_clusters_by_default(cls, given: dict[str, Any]) -> dict[str, Any]:
        if all(given.get(cut) in (None, (), []) for cut in NETWORK_CUTS):
            return {**given, "clusters": DEFAULT_CLUSTERS}
        return given

    @field_validator("threshold", mode="before")
    @classmethod
    def _accept_one_threshold(cls, value: Any) -> Any:
        return (
            (value,) if type(value) is not bool and isinstance(value, str | int | float) else value
        )

    @model_validator(mode="after")
    def _check_one_cut(self) -> Self:
        cuts = [cut for cut in NETWORK_CUTS if getattr(self, cut)]
        if len(cuts) > 1:
            raise ValueError(f"{' and '.join(cuts)} each cut the network; give only one of them")
        return self

"""Joins the option groups into all that decides a run's results, with the defaults across them."""

import math
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import BaseModel, model_validator

from fabisearch_cli.settings.detection import USUAL_MIN_DIST, DetectionSettings
from fabisearch_cli.settings.extraction import ExtractionSettings
from fabisearch_cli.settings.fields import aspects, count, switch, validated
from fabisearch_cli.settings.methods import METHODS, entry_of
from fabisearch_cli.settings.networks import NETWORK_CUTS, NetworkSettings

GROUPS = ("extraction", "detection", "networks")
_SPELLINGS_OF_YES = ("true", "yes", "on", "1", "t", "y")
_AS_PUBLISHED = {
    "stationary_check": False,
    "refine": False,
    "rank_search": "full",
    "stepping": "exact",
    "damping": 2.0,
    "network_method": "published",
}


class Settings(NetworkSettings, DetectionSettings, ExtractionSettings):
    """A run's options. None means off, or detected automatically."""

    as_published: bool = switch(
        False, "", "Follow Ondrus et al. in the iterations, rank search, test and networks."
    )
    report: bool = switch(True, "", "Write the HTML report.")
    seed: int = count(0, "", 0, "Same seed, same results.", most=2**32 - 1)

    @model_validator(mode="before")
    @classmethod
    def _fill_dependent_defaults(cls, given: dict[str, Any]) -> dict[str, Any]:
        implied: dict[str, Any] = {}
        if (method := str(given.get("method")).strip().lower()) in METHODS:
            implied |= entry_of(method).defaults
        if _is_zero(given.get("shift")):
            implied["standardize"] = False
        if str(given.get("as_published")).lower() in _SPELLINGS_OF_YES:
            implied |= _AS_PUBLISHED
        return implied | given

    @property
    def min_seconds(self) -> float | None:
        """`min_dist`, if it is given in seconds."""
        given = str(self.min_dist)
        return float(given.removesuffix("s")) if given.endswith("s") else None

    @property
    def min_volumes(self) -> int:
        """`min_dist` in volumes; the usual number, while the run or its TR has yet to settle it."""
        if isinstance(self.min_dist, int):
            return self.min_dist
        if self.min_seconds and self.tr:
            return math.ceil(round(self.min_seconds / self.tr, 3))
        return USUAL_MIN_DIST

    @property
    def thin_step(self) -> int:
        """`thin` as a number; 1, while the run has yet to settle it."""
        return 1 if self.thin == "auto" else self.thin

    @property
    def min_fitted_rows(self) -> int:
        """The rows that the shortest segment has after thinning."""
        return math.ceil(self.min_volumes / self.thin_step)

    def pick(self, *keys: str) -> dict[str, Any]:
        """Return the named options as JSON values."""
        return self.model_dump(mode="json", include=set(keys))

    def grouped(self) -> dict[str, Any]:
        """Return the settings in the layout of an experiment's YAML file."""
        return self.pick(*keys_of("")) | {group: self.pick(*keys_of(group)) for group in GROUPS}


def _is_zero(value: Any) -> bool:
    try:
        return float(value) == 0
    except (TypeError, ValueError):
        return False


def describe(
    key: str, aspect: Literal["group", "metavar", "allowed"], model: type[BaseModel] = Settings
) -> str:
    """Return an option's group, its placeholder in the help, or the values that it allows."""
    return str(aspects(model, key)[aspect])


def keys_of(*groups: str, model: type[BaseModel] = Settings) -> list[str]:
    """Return the names of the options in these groups."""
    return [key for key in model.model_fields if describe(key, "group", model) in groups]


def overlay(base: Mapping[str, Any], winners: Mapping[str, Any]) -> dict[str, Any]:
    """Merge two sets of options. A winner also replaces those of `base` that it stands for."""
    replaced: set[str] = set()
    if any(cut in winners for cut in NETWORK_CUTS):
        replaced.update(NETWORK_CUTS)
    if "as_published" in winners:
        replaced.update(_AS_PUBLISHED)
    return {key: value for key, value in base.items() if key not in replaced} | dict(winners)


def make_settings(given: Mapping[str, Any]) -> Settings:
    """Return validated settings, or refuse an option by name."""
    return validated(Settings, given)

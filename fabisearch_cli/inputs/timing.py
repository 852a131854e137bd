"""The repetition time, and what a sidecar says about volumes already removed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.bids import read_json
from fabisearch_cli.inputs.limits import MAX_VOLUMES
from fabisearch_cli.inputs.series import Remarks

PLAUSIBLE_TR = (0.05, 30.0)


@dataclass(frozen=True)
class Sidecar:
    tr: float | None = None
    n_discarded: int = 0  # at the start
    n_scrubbed: int = 0  # in unknown places


def read_sidecars(paths: Sequence[Path]) -> Sidecar:
    fields = {key: (value, path) for path in paths for key, value in read_json(path).items()}

    def number(key: str) -> float:
        value, path = fields.get(key, (0, None))
        try:
            if not isinstance(value, bool) and 0 <= float(value or 0) <= MAX_VOLUMES:
                return float(value or 0)
        except (TypeError, ValueError):
            pass
        raise FabisearchError(f"{key} is {value!r}; make it a number of 0 or more", path)

    # XCP-D writes the word "TR" as the sampling frequency.
    is_rate = fields.get("SamplingFrequency", ("TR",))[0] != "TR"
    tr = number("RepetitionTime")
    if not tr and is_rate and (rate := number("SamplingFrequency")):
        tr = round(1 / rate, 6)
    return Sidecar(
        tr or None,
        int(number("NumberOfVolumesDiscardedByNonsteadyStatesDetector")),
        int(number("NumberOfVolumesDiscardedByMotionScrubbing")),
    )


def choose_tr(
    given: float | None, sidecar: float | None, header: float | None, remarks: Remarks
) -> float | None:
    sources = {"--tr": given, "the sidecar": sidecar, "the header": header}
    stated = [(source, tr) for source, tr in sources.items() if tr]
    if not stated:
        return None
    source, tr = stated[0]
    for other, theirs in stated[1:]:
        if not math.isclose(tr, theirs, rel_tol=1e-3):
            remarks.warnings.append(
                f"The TR is {tr:g} s by {source} but {theirs:g} s by {other}; using {tr:g} s."
            )
    if given is None and not PLAUSIBLE_TR[0] <= tr <= PLAUSIBLE_TR[1]:
        remarks.warnings.append(
            f"A TR of {tr:g} s ({source}) is implausible, and was not used; give --tr."
        )
        return None
    if source == "the header" and tr == 1:
        remarks.warnings.append(
            "The header's TR is exactly 1 s, which is often just a default. If it is wrong, give "
            "--tr."
        )
    return tr

"""Read a run's JSON sidecars, and decide its repetition time."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.bids import entities, read_json
from fabisearch_cli.inputs.limits import MAX_VOLUMES

PLAUSIBLE_TR = (0.05, 30.0)
# Onsets are rounded, so the gaps between them may differ by this share.
_JITTER = 0.02


class Sidecar:
    """The keys of several JSON files, of which the last has the last word."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._fields = {k: (value, path) for path in paths for k, value in read_json(path).items()}

    def get(self, key: str) -> Any:
        """Return a key's value, or None."""
        return self._fields.get(key, (None,))[0]

    def number(self, key: str) -> float:
        """Return a key's value as a number, which is 0 where it is not given."""
        value = self.get(key)
        try:
            if not isinstance(value, bool) and 0 <= float(value or 0) <= MAX_VOLUMES:
                return float(value or 0)
        except (TypeError, ValueError):
            pass
        raise self._fault(key, f"is {value!r}; make it a number of 0 or more")

    def tr(self) -> float | None:
        """Return the repetition time in seconds, from whichever key states it."""
        gap = self._gap_between_volumes()
        tr = self.number("RepetitionTime") or gap
        # XCP-D writes the word "TR" as the sampling frequency.
        if not tr and self.get("SamplingFrequency") != "TR":
            rate = self.number("SamplingFrequency")
            # HALFpipe writes the TR itself.
            is_tr = rate and "feature" in entities(self._fields["SamplingFrequency"][1])
            tr = rate if is_tr else rate and round(1 / rate, 6)
        return tr or None

    def volumes(self, key: str) -> tuple[int, ...]:
        """Return a list of volumes in rising order, which is empty where it is not given."""
        value = self.get(key) or []
        if not isinstance(value, list) or any(type(n) is not int or n < 1 for n in value):
            raise self._fault(key, f"is {value!r}; make it a list of whole numbers above 0")
        return tuple(sorted(set(value)))

    def n_dummy_scans(self) -> int | None:
        """Return how many volumes HALFpipe or an early XCP-D cut from the start, if stated."""
        if "DummyScans" in self._fields and "feature" in entities(self._fields["DummyScans"][1]):
            return int(self.number("DummyScans"))
        return int(self.number("dummy vols")) if "dummy vols" in self._fields else None

    def n_non_steady(self, remarks: Remarks) -> int:
        """Return how many non-steady-state volumes giga_connectome cut from a table's start."""
        if n_scrubbed := int(self.number("NumberOfVolumesDiscardedByMotionScrubbing")):
            remarks.warnings.append(
                f"By its sidecar {n_scrubbed} volumes were scrubbed, but not which. Change points "
                "may be up to that many volumes later in the run than reported."
            )
        return int(self.number("NumberOfVolumesDiscardedByNonsteadyStatesDetector"))

    def _gap_between_volumes(self) -> float | None:
        if (onsets := self.get("VolumeTiming")) in (None, "n/a", []):
            return None
        if not isinstance(onsets, list) or any(type(t) not in (int, float) for t in onsets):
            raise self._fault("VolumeTiming", "is no list of numbers; give each volume's onset")
        gaps = np.diff(onsets)
        if gaps.size and not np.ptp(gaps) < _JITTER * gaps.mean():
            raise self._fault(
                "VolumeTiming",
                f"has gaps of {gaps.min():g} to {gaps.max():g} s, but filtering and the tests "
                "need evenly spaced volumes; resample the run to one TR",
            )
        return round(float(gaps.mean()), 6) if gaps.size else None

    def _fault(self, key: str, problem: str) -> FabisearchError:
        return FabisearchError(f"{key} {problem}", self._fields[key][1])


def choose_tr(
    given: float | None, sidecar: float | None, header: float | None, remarks: Remarks
) -> float | None:
    """Return the first TR of `--tr`, the sidecar and the header, and warn where they disagree."""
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

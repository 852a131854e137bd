"""Read BIDS names, data sets' links and JSON sidecars, and decide a run's repetition time."""

import glob
import json
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import MAX_VOLUMES, base_name, read_text
from fabisearch_cli.wording import some_of

# The entities that tell one acquisition from another, in BIDS order.
IDENTITY = ("sub", "ses", "task", "acq", "ce", "rec", "dir", "run", "echo", "part", "chunk")
# One set of confounds and one mask serve all echoes and parts.
_SHARED = ("echo", "part")
DESCRIPTION = "dataset_description.json"
PLAUSIBLE_TR = (0.05, 30.0)
# Onsets are rounded, so the gaps between them may differ by this share.
_JITTER = 0.02


def entities(path: Path) -> dict[str, str]:
    """Return the key-label pairs of a BIDS name."""
    pairs = (part.partition("-") for part in base_name(path).split("_"))
    return {key: value for key, dash, value in pairs if dash and key.isalpha() and value}


def suffix(path: Path) -> str:
    """Return the last word of a BIDS name, such as bold."""
    return base_name(path).rsplit("_", 1)[-1]


def template_of(path: Path) -> tuple[str | None, str | None]:
    """Return a name's space and cohort, from space-MNIInfant_cohort-2 or space-MNIInfant+2."""
    named = entities(path)
    space, _, cohort = (named.get("space") or named.get("tpl") or "").partition("+")
    # AFNI ends every name with its view, such as +tlrc.
    return space or None, named.get("cohort") or (cohort if cohort.isdigit() else None)


def is_halfpipe(path: Path) -> bool:
    """Tell whether a name has one of HALFpipe's own entities."""
    return bool(entities(path).keys() & {"feature", "setting"})


def is_adult_mni(space: str) -> bool:
    """Tell whether a space's name is that of an adult MNI template."""
    return space.upper().startswith(("MNI", "IXI549")) and not space.startswith(
        ("MNIInfant", "MNIPed")
    )


def dataset_root(path: Path) -> Path:
    """Return the folder of the data set that a file lies in, above its subject's folders."""
    folder = Path(os.path.abspath(path.parent))  # noqa: PTH100 (links must not be followed)
    for level in ("task-", "func", "ses-", "sub-"):
        if folder.name.startswith(level) and not os.path.lexists(folder / DESCRIPTION):
            folder = folder.parent
    return folder


def raw_datasets(root: Path) -> Iterator[Path]:
    """Yield where a derivative's raw data may be: linked, inside it, or around it."""
    yield from _linked(root, {Path(os.path.realpath(root))})
    yield from (root / "sourcedata" / "raw", root / "sourcedata")
    yield from (up.parent for up in (root, *root.parents[:2]) if up.name == "derivatives")


def _linked(root: Path, seen: set[Path]) -> Iterator[Path]:
    """Follow DatasetLinks, whatever their names: XCP-D's lead to fMRIPrep's, and those on."""
    try:
        links = read_json(root / DESCRIPTION).get("DatasetLinks")
    except FabisearchError:
        return
    links = links if isinstance(links, dict) else {}
    for name in sorted(links, key=lambda name: name != "raw"):
        # A link should be a URI, but many tools write a plain path.
        typed = re.sub("^file:(//(localhost)?)?", "", str(links[name]))
        for place in map(root.joinpath, (unquote(typed), typed)):
            if os.path.isdir(place) and (real := place.resolve()) not in seen:  # noqa: PTH112
                seen.add(real)
                yield place
                yield from _linked(place, seen)


def inherited(own: dict[str, str], root: Path, ending: str, beside: Path | None) -> list[Path]:
    """List the files that a run of these entities inherits in BIDS, the nearest last."""
    subject = root / f"sub-{own.get('sub')}"
    session = subject / f"ses-{own['ses']}" if "ses" in own else subject

    def applies(path: Path) -> bool:
        theirs = entities(path)
        agree = (
            own.get(key, "-").lstrip("0") == label.lstrip("0") for key, label in theirs.items()
        )
        return base_name(path).count("_") == len(theirs) and all(agree)

    return [
        path
        for folder in dict.fromkeys((root, subject, session, session / "func", beside))
        if folder and os.path.isdir(folder)  # noqa: PTH112 (never raises)
        for path in sorted(
            filter(applies, folder.glob(f"*{ending}")),
            key=lambda path: (len(entities(path)), path.name),
        )
    ]


def sidecars_of(path: Path) -> list[Path]:
    """List the JSON files that apply to `path`, the most general first."""
    own, folder = entities(path), Path(os.path.abspath(path.parent))  # noqa: PTH100
    root = dataset_root(path) if "sub" in own else folder
    found = inherited(own, root, f"{suffix(path)}.json", folder) if own else []
    exact = folder / f"{base_name(path)}.json"
    return [*(sidecar for sidecar in found if sidecar != exact), *[exact] * os.path.lexists(exact)]


def sibling(
    source: Path, patterns: Sequence[str], also: Sequence[str] = (), any_will_do: bool = False
) -> Path | None:
    """Find the file of the same acquisition, by the first pattern that matches one.

    It must `also` agree in these entities. run-1 matches run-01 only where there is no exact match.
    """
    own = entities(source)
    if "sub" not in own:
        return None

    def differences(other: Path) -> tuple[bool, int] | None:
        theirs = entities(other)
        unequal = {key for key in (*IDENTITY, *also) if own.get(key) != theirs.get(key)}
        shared = {key for key in _SHARED if key not in theirs}
        runs = own.get("run", ""), theirs.get("run", "")
        same_run = all(run.isdigit() for run in runs) and int(runs[0]) == int(runs[1])
        if unequal - shared - ({"run"} if same_run else set()):
            return None
        return "run" in unequal, len(unequal)

    for pattern in patterns:
        others = sorted(source.parent.glob(f"sub-{glob.escape(own['sub'])}{pattern}"))
        ranked = {other: rank for other in others if (rank := differences(other)) is not None}
        best = [other for other, rank in ranked.items() if rank == min(ranked.values())]
        if len({base_name(other) for other in best}) > 1 and not any_will_do:
            raise FabisearchError(
                f"several files could belong to it ({some_of([path.name for path in best])}); "
                "name one with --confounds, --mask or --censor",
                source,
            )
        if best:
            return best[0]
    return None


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON file that must hold an object."""
    try:
        content = json.loads(read_text(path, Remarks()))
    except (json.JSONDecodeError, RecursionError) as error:
        raise FabisearchError(f"not valid JSON ({error}); repair it", path) from None
    if not isinstance(content, dict):
        raise FabisearchError("it holds no JSON object of keys and values; repair it", path)
    return content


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
            is_tr = rate and is_halfpipe(self._fields["SamplingFrequency"][1])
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
        if "DummyScans" in self._fields and is_halfpipe(self._fields["DummyScans"][1]):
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

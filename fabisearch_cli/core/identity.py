"""A run's identity: its subject, session and condition."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import NamedTuple

# The BIDS entities that tell versions of one scan apart, not scans. HALFpipe writes feature- and
# setting-, C-PAC reg-, and XCP-D seg-, stat- and hash-.
VERSION_ENTITIES = (
    *("space", "cohort", "res", "den", "atlas", "seg", "scale", "stat", "echo", "part"),
    *("feature", "setting", "reg", "hash"),
)
# The descriptions that pipelines give to versions of a run, the preferred one first.
VERSION_DESCRIPTIONS = (
    *("denoised", "clean", "cleaned", "residual", "preproc", "optcom", "interpolated"),
    *("denoisedSmoothed", "smoothAROMAnonaggr", "nonaggrDenoised", "Mean"),
)


class Condition(NamedTuple):
    """What the runs of different subjects have in common: a task and a run number.

    Where runs of one task and number differ in dir- or acq-, `run` ends in that, as in 1_dir-AP.
    """

    task: str = ""
    run: str = ""

    def __str__(self) -> str:
        number = f"run-{self.run}" if self.run and not self.run.startswith(("acq-", "dir-")) else ""
        return " ".join(filter(None, [self.task and f"task-{self.task}", number or self.run])) or (
            "all runs"
        )


@dataclass(frozen=True)
class Identity:
    """The BIDS entities that a run's path gives. A label that it does not give is empty."""

    entities: Mapping[str, str] = field(default_factory=dict)  # by their BIDS keys, such as sub
    words: tuple[str, ...] = ()  # the rest of the name, whose meaning is unknown

    @property
    def subject(self) -> str:
        return self.entities.get("sub", "")

    @property
    def session(self) -> str:
        return self.entities.get("ses", "")

    @property
    def task(self) -> str:
        return self.entities.get("task", "")

    @property
    def run(self) -> str:
        return self.entities.get("run", "")

    @property
    def stack(self) -> str:
        """The run's position in a file that holds several, counted from 1."""
        return self.entities.get("stack", "")

    @property
    def acquisition(self) -> str:
        """The acq- and dir- entities, as they are written in a BIDS name."""
        return "_".join(f"{k}-{self.entities[k]}" for k in ("acq", "dir") if k in self.entities)

    @property
    def version(self) -> frozenset[tuple[str, str]]:
        """The entities that say how the scan was processed."""
        return frozenset(
            (key, label)
            for key, label in self.entities.items()
            if key in VERSION_ENTITIES or (key == "desc" and label in VERSION_DESCRIPTIONS)
        )

    @property
    def scan(self) -> frozenset[tuple[str, str]]:
        """Everything else in the name; it is equal for all versions of one scan."""
        words = {("", word) for word in self.words}
        return frozenset(self.entities.items() - self.version | words)


def subject_labels(
    identities: Sequence[Identity], sources: Sequence[PurePath | None], names: Sequence[str]
) -> list[str]:
    """Return each run's subject. Where its identity has none, its file and position stand in.

    Runs of different files are never given one subject: patient 1 is not control 1. `names` are
    distinct, and serve where the sources do not tell runs apart.
    """
    runs = list(zip(identities, sources, names, strict=True))
    files = _file_labels({source for one, source, _ in runs if source and not one.subject})
    counts = Counter((source, one.scan) for one, source, _ in runs)
    # Such as two sheets of one workbook, or two variables that are both stacks.
    shared = {source for (source, _), count in counts.items() if count > 1}
    plain = Counter(source.name for source in files)
    is_one_file = len(set(sources)) == 1

    def label(one: Identity, source: PurePath | None, name: str) -> str:
        if source is None or source in shared:
            return name
        if one.stack:
            return one.stack if is_one_file else f"{files[source]}-{one.stack}"
        return files[source] if plain[source.name] > 1 else name

    return [run[0].subject or label(*run) for run in runs]


def _file_labels(paths: Collection[PurePath]) -> dict[PurePath, str]:
    """The parts of each path that not all share, without the extension unless that is needed."""
    bare = {path: (*path.parent.parts, path.stem) for path in paths}
    common = set(next(iter(bare.values()), ())).intersection(*bare.values())
    labels = {
        path: "_".join(part for part in parts if part not in common) or path.stem
        for path, parts in bare.items()
    }
    counts = Counter(labels.values())
    return {path: str(path) if counts[label] > 1 else label for path, label in labels.items()}


def natural_order(text: object) -> list[tuple[int, str]]:
    """Return a sort key that puts run-2 before run-10."""
    return [
        (int(part), part) if part.isdecimal() else (-1, part)
        for part in re.split(r"(\d+)", str(text))
    ]

"""One scan counts once, whatever its name, folder or format."""

from collections.abc import Hashable, Iterator, Sequence

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.group.change_points import names_of
from fabisearch_cli.results import names
from fabisearch_cli.results.reading import FinishedRun, natural_order
from fabisearch_cli.wording import counted, some_of

# The BIDS entities that tell versions of one acquisition apart.
_VERSIONS = ("space", "cohort", "res", "den", "atlas", "seg", "echo", "part")


def each_scan_once(runs: Sequence[FinishedRun], remarks: Remarks) -> list[FinishedRun]:
    """Of a scan's results, those count whose input is still there; then the latest format's."""
    named = sorted(
        zip(names_of(runs), runs, strict=True),
        key=lambda pair: (
            not pair[1].source.exists(),
            -pair[1].record["format_version"],
            natural_order(pair[0]),
        ),
    )
    counted_as: dict[Hashable, str] = {}
    once, repeats = [], []
    for name, run in named:
        marks = list(_marks(run))
        first = next((counted_as[mark] for mark in marks if mark in counted_as), None)
        counted_as |= dict.fromkeys(marks, first or name)
        if first:
            repeats.append(f"{name} (the same as {first})")
        else:
            once.append(run)
    if repeats:
        remarks.warnings.append(
            f"A scan counts once, so the group leaves out {counted(len(repeats), 'run')}: "
            f"{some_of(repeats)}."
        )
    return once


def _marks(run: FinishedRun) -> Iterator[Hashable]:
    """Runs that share any of these are of one scan."""
    record, entities = run.record, run.entities
    # A workbook may hold a scan on each sheet.
    sheet = record["settings"]["sheet"]
    yield record["input"]["sha256"], record.get("checksums", {}).get("voxels"), sheet
    if "signature" in record:
        yield record["signature"]
    if series := record["files"].get(run.path(names.TIMESERIES).name.removeprefix(run.stem)):
        yield series
    if "sub" in entities and entities.keys() & _VERSIONS:
        acquisition = {k: v for k, v in entities.items() if k not in (*_VERSIONS, "desc")}
        yield run.source.parent, frozenset(acquisition.items()), record["n_volumes"], sheet

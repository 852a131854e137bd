"""How often is each statement of a study's report made where it is false?

Usage: python -m benchmarks.null_rates DATA OUT nuisances|designs N [ANALYSIS,...] [KIND,...]

Under a nuisance a statement counts if it is made without a qualification, and under a design it
counts in any case. Finished studies are kept in OUT; delete it after changing the code.
"""

import sys
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path

import pandas as pd

from benchmarks.common import print_table
from benchmarks.null_studies import DESIGNS, NUISANCES, Maker, NullStudy
from fabisearch_cli.results.store import FileCheckpoints
from fabisearch_cli.runtime.streams import stream

# Each has `statements(study, seed, unqualified)`, which says of every statement that would be
# false in that study whether it is made; with `unqualified`, whether it is made without one.
ANALYSES = {
    "networks": "benchmarks.network_comparison",
    "time": "benchmarks.shared_errors",
    "measures": "benchmarks.compare_measures",
}
Statements = Callable[[NullStudy, int, bool], Mapping[str, bool]]
_BATCH = 20


def rates(
    data: Path, out: Path, kind: str, maker: Maker, analysis: str, n_studies: int
) -> dict[str, str]:
    """Return each statement's rate, and its number of studies where that is not all."""
    statements: Statements = import_module(ANALYSES[analysis]).statements

    def batch(numbers: range) -> list[dict[str, bool]]:
        made = (statements(maker(data, stream(n, kind)), n, kind in NUISANCES) for n in numbers)
        return [{name: bool(is_made) for name, is_made in own.items()} for own in made]

    outcomes = []
    for first in range(0, n_studies, _BATCH):
        numbers = range(first, min(first + _BATCH, n_studies))
        key = {"kind": kind, "studies": list(numbers)}
        outcomes += FileCheckpoints(out).remember(analysis, key, partial(batch, numbers))
    return {
        str(name): f"{own.mean():.1%}" + f" of {own.count()}" * int(own.count() < n_studies)
        for name, own in pd.DataFrame(outcomes, dtype=float).items()
    }


def main(data: str, out: str, table: str, n: str, analyses: str = "", kinds: str = "") -> None:
    makers = {"nuisances": NUISANCES, "designs": DESIGNS}[table]
    for analysis in analyses.split(",") if analyses else ANALYSES:
        found = {
            kind: rates(Path(data), Path(out), kind, makers[kind], analysis, int(n))
            for kind in (kinds.split(",") if kinds else makers)
        }
        names = list(dict.fromkeys(name for own in found.values() for name in own))
        rows = [[kind, *(own.get(name, "") for name in names)] for kind, own in found.items()]
        print_table([f"{n} studies each", *names], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])

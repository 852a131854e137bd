"""One declaration gives a file's name, its text and its data frame."""

import io
import sys
from dataclasses import dataclass
from types import ModuleType

import numpy as np
import pandas as pd
import pytest

from fabisearch_cli.results.tables import File, Matrix, Table, declared_in, frames_of

PEAKS = Table("peaks.csv", "A peak.", columns=("subject", "volume", "time_s", "kind", "found"))


@dataclass
class Peak:
    found: bool
    kind: str
    time_s: float
    volume: int
    subject: str


def test_rows_are_read_by_position_or_by_name():
    by_name = {"subject": "01", "volume": 3, "time_s": 6.0, "kind": "=1+1", "found": True}
    rows = [tuple(by_name.values()), by_name, Peak(**by_name)]
    assert PEAKS.of(rows).text().splitlines()[1:] == ["01,3,6,'=1+1,True"] * 3


def test_a_frame_has_the_types_and_values_of_its_file():
    table = PEAKS.of([("01", np.int32(3), 6, "a", np.True_), ("None", 4, 1 / 3, "", False)])
    parsed = pd.read_csv(
        io.StringIO(table.text()), dtype={"subject": "string"}, keep_default_na=False, na_values=""
    )
    pd.testing.assert_frame_equal(table.frame(), parsed, check_exact=True)
    assert list(PEAKS.of([]).frame().dtypes) == ["string", float, float, float, float]
    assert PEAKS.of([{"volume": 1}, {}]).frame().volume.dtype == float


def test_a_row_of_numbers_alone_is_written_as_any_other():
    numbers = [1 / 3, -0.0, 1e-12, 2e15, np.nan, -np.inf]
    table = Table("a.tsv", "Numbers.", columns="abcdef").of([numbers, np.array(numbers)])
    assert table.text().splitlines()[1:] == ["0.3333333333\t-0\t1e-12\t2e+15\tn/a\t-inf"] * 2


def test_a_row_or_a_note_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="5 cells"):
        PEAKS.of([(1, 2)])
    with pytest.raises(ValueError, match="ci_high"):
        Table("a.csv", "A row.", columns=("ci_low",), notes={"ci_low, ci_high": "An interval"})


def test_a_name_with_fields_is_filled_matched_and_shown():
    state = Matrix("state{label}-{number}.csv", "A state.")
    filled = state.of(["a", "b"], np.eye(2), label="_x", number=3)
    assert (filled.name, filled.text()) == ("state_x-03.csv", "roi,a,b\na,1,0\nb,0,1\n")
    assert state.matches(filled.name)
    assert not state.matches("state-mine.csv")
    assert state.shown == "state*-01.csv"
    frames = frames_of([filled, File("a.txt", "Text.").of("a")])
    assert [frame.loc["b", "b"] for frame in frames.values()] == [1]


def test_declarations_are_found_alone_and_in_collections(monkeypatch):
    module, figure = ModuleType("declaring"), File("a.pdf", "A figure.")
    vars(module).update(PEAKS=PEAKS, FIGURES={"a": figure}, ALL=(PEAKS,))
    monkeypatch.setitem(sys.modules, "declaring", module)
    assert declared_in("declaring") == [PEAKS, figure]

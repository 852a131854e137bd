"""The compiled reader of stored tables agrees with Python's own, to the bit."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fabisearch_cli.results import number_tables
from fabisearch_cli.results.number_tables import parse_numbers
from fabisearch_cli.results.tables import table_text
from tests.makers import noise

NAMES = ["plain", 'a "b", c', "n/a", "δ"]


@pytest.fixture(autouse=True)
def compile_for_any_size(monkeypatch):
    monkeypatch.setattr(number_tables, "_BYTES_BEFORE_COMPILING", 0)


def written(values):
    rows = [[name, *row] for name, row in zip(NAMES, values.tolist(), strict=True)]
    return table_text(["roi", *NAMES], rows).encode()


@given(st.lists(st.floats(allow_infinity=False) | st.floats(-2, 2), min_size=16, max_size=16))
def test_any_written_number_is_read_as_python_reads_it(numbers):
    expected = np.reshape([float(f"{number:.10g}") for number in numbers], (4, 4))
    found = parse_numbers(written(np.reshape(numbers, (4, 4))), ",", (4, 4), True)
    np.testing.assert_array_equal(found, expected)


def test_usual_numbers_need_no_other_reader_and_resaved_ones_get_it(monkeypatch):
    values = noise(4, 4) * [1e-7, 1, 1e4, np.nan]
    resaved = b"\xef\xbb\xbf" + written(values).replace(b"\n", b"\r\n").replace(b"e-", b"E-")
    expected = parse_numbers(resaved, ",", (4, 4), True)
    np.testing.assert_allclose(expected, values, rtol=1e-9)
    monkeypatch.delattr(np, "loadtxt")
    np.testing.assert_array_equal(parse_numbers(written(values), ",", (4, 4), True), expected)


@pytest.mark.parametrize(
    "body", ["1\t2\n", "1\t2\n3\n", "1\t2\n3\t\n", "1\t2\n3\t-.\n", "1\t2\n3\t1e-\n", "1\t2\n" * 3]
)
def test_a_damaged_table_is_refused(body):
    with pytest.raises(ValueError):
        parse_numbers(f"a\tb\n{body}".encode(), "\t", (2, 2), False)

"""Read back the tables of numbers that fabisearch wrote: series, consensus and adjacency.

A large study has 10⁹ such numbers, and NumPy's reader would take most of the group step's time.
"""

import csv
import io
import warnings
from collections.abc import Callable
from functools import cache

import numpy as np

from fabisearch_cli.results.tables import MISSING

_NEWLINE, _QUOTE, _MINUS, _POINT, _ZERO, _NINE, _EXPONENT = b'\n"-.09e'
_N, _SLASH, _A = MISSING.encode()
# A double holds 15 digits and these powers exactly, so their quotient is correctly rounded.
_POWERS, _MOST_EXACT = np.array([float(10**n) for n in range(23)]), 1e15
_LONGEST = 18  # characters, whose digits cannot overflow an integer
# NumPy reads this much in the second that compiling takes, so a small study never compiles.
_BYTES_BEFORE_COMPILING = 100 * 10**6
_bytes_read = 0


def parse_numbers(
    content: bytes, delimiter: str, shape: tuple[int, int], has_row_names: bool
) -> np.ndarray:
    """Return the rows × columns below the header, with NaN for n/a, or raise a ValueError."""
    global _bytes_read
    _bytes_read += len(content)
    table = np.empty(shape)
    if _bytes_read > _BYTES_BEFORE_COMPILING and content.endswith(b"\n"):
        body = np.frombuffer(content, np.uint8, offset=content.index(b"\n") + 1)
        if _compiled()(body, ord(delimiter), has_row_names, table):
            return table
    # A table that was saved again by another program may spell its numbers in other ways.
    text = io.StringIO(content.decode("utf-8-sig").replace(MISSING, "nan"), newline=None)
    next(csv.reader(text, delimiter=delimiter), None)
    columns = range(has_row_names, has_row_names + shape[1])
    with warnings.catch_warnings(action="ignore"):  # of an empty table, which is refused below
        table = np.loadtxt(
            text, comments=None, delimiter=delimiter, quotechar='"', usecols=columns, ndmin=2
        )
    if table.shape != shape:
        raise ValueError(f"{len(table)} rows instead of {shape[0]}")
    return table


def parse_links(content: bytes, n_rois: int) -> np.ndarray:
    """Return an adjacency matrix, with NaN for a dropped ROI, or raise a ValueError."""
    lines = content.replace(b"n/a", b"n").split(b"\n")[1:-1]
    cells = np.frombuffer(b"".join(line[-2 * n_rois :] for line in lines), dtype=np.uint8)
    if len(lines) == n_rois and len(cells) == 2 * n_rois**2 and (cells[::2] == ord(",")).all():
        marks = cells[1::2].reshape(n_rois, n_rois)
        return np.where(marks == _N, np.float32("nan"), marks == ord("1"))
    return parse_numbers(content, ",", (n_rois, n_rois), has_row_names=True)


@cache
def _compiled() -> Callable[..., bool]:
    import numba

    function: Callable[..., bool] = numba.njit(_parse)
    return function


def _parse(text: np.ndarray, delimiter: int, has_row_names: bool, table: np.ndarray) -> bool:
    """Fill `table`, or return False at anything that `tables.cell` would not have written.

    The text ends in a newline, at which every loop stops.
    """
    at, end = 0, len(text)
    for row in range(table.shape[0]):
        is_quoted = False
        while has_row_names and at < end:
            at += 1
            is_quoted ^= text[at - 1] == _QUOTE
            if text[at - 1] == delimiter and not is_quoted:
                break
        for column in range(table.shape[1]):
            if at >= end:
                return False
            if text[at] == _N and text[at + 1] == _SLASH and text[at + 2] == _A:
                table[row, column] = np.nan
                at += 3
            else:
                is_negative = text[at] == _MINUS
                at += is_negative
                first, point, digits = at, -1, 0
                while True:
                    # Without a sign, an index needs no check for wrapping around.
                    character = text[np.uint64(at)]
                    if _ZERO <= character <= _NINE:
                        digits = 10 * digits + (character - _ZERO)
                    elif character == _POINT and point < 0:
                        point = at
                    else:
                        break
                    at += 1
                if not (point >= 0) < at - first <= _LONGEST:
                    return False
                decimals = at - point - 1 if point >= 0 else 0
                if text[at] == _EXPONENT and text[at + 1] == _MINUS:
                    at += 2
                    exponent = 0
                    while _ZERO <= text[at] <= _NINE and exponent < 100:
                        exponent = 10 * exponent + int(text[at] - _ZERO)
                        at += 1
                    decimals += exponent or len(_POWERS)
                if digits > _MOST_EXACT or decimals >= len(_POWERS):
                    return False
                table[row, column] = (1.0 - 2.0 * is_negative) * digits / _POWERS[decimals]
            if text[at] != (_NEWLINE if column == table.shape[1] - 1 else delimiter):
                return False
            at += 1
    return at == end

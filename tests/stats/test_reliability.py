"""The intraclass correlation and identification."""

import numpy as np
import pytest

from fabisearch_cli.stats.reliability import icc, identification, median_icc

# Table 2 of Shrout and Fleiss (1979): six targets, rated by four judges.
RATINGS = np.array(
    [[9.0, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
)


def test_the_published_example_is_reproduced():
    """The paper gives 0.29, and R's irr package the interval."""
    assert icc(RATINGS) == pytest.approx((0.290, 0.019, 0.761, 6), abs=5e-4)
    assert icc(np.vstack([RATINGS, [1, 9, np.nan, 9]])) == icc(RATINGS)


@pytest.mark.parametrize("values", [np.full((8, 2), 0.1) * 3, RATINGS[:2], RATINGS[:0]])
def test_a_constant_or_two_subjects_have_no_icc(values):
    assert np.isnan(icc(values).value)


@pytest.mark.parametrize("true", [0, 0.6])
def test_the_interval_covers_the_truth(true):
    random = np.random.default_rng(0)
    own, noise = random.normal(size=(400, 13, 1)), random.normal(size=(400, 13, 2))
    found = np.array(list(map(icc, true**0.5 * own + (1 - true) ** 0.5 * noise)))
    assert 0.92 < np.mean((found[:, 1] < true) & (true < found[:, 2])) < 0.98


def test_the_medians_interval_allows_for_features_that_are_not_independent():
    random = np.random.default_rng(0)
    values = RATINGS[:, :, None] + random.normal(size=(6, 4, 31))
    values[0, 0, :9] = np.nan
    found = median_icc(values, random)
    assert found.value == pytest.approx(np.median([icc(own).value for own in values.T.mT]))
    repeated = median_icc(np.tile(values, 10), random)
    assert repeated.high - repeated.low == pytest.approx(found.high - found.low, rel=0.2)
    assert found.high - found.low > 0.3


def test_identification_counts_both_directions_and_no_ties():
    first = np.random.default_rng(0).normal(size=(4, 200))
    second = first + 5
    second[0] = first[1] + 0.5 * first[0]
    assert identification(first, second).share == 7 / 8
    assert identification(first[[0, 0]], first[[0, 0]]) == (1, 1, 0)

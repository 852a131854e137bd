"""P-values are what their names say, and the score curve agrees with them."""

import numpy as np
import pytest
from scipy import stats

from fabisearch_cli import detect
from fabisearch_cli.detection.ncpd import _stationary_bootstrap
from fabisearch_cli.detection.surrogate.surrogate_test import benjamini_hochberg
from fabisearch_cli.detection.surrogate.window import (
    monte_carlo_p_value,
    sequential_p_value,
    standard_score,
)
from fabisearch_cli.runtime.streams import stream
from tests.makers import noise, planted


def test_a_monte_carlo_p_value_counts_the_data_among_the_surrogates():
    assert monte_carlo_p_value(80, np.arange(1.0, 100)) == (1 + 20) / (1 + 99)


def test_the_tail_estimate_begins_at_the_monte_carlo_p_value():
    # The ten highest of these 25 exceed the threshold, 15, by 55 in all.
    assert monte_carlo_p_value(70, np.arange(1.0, 26)) == pytest.approx(11 / 26 * 2.0**-10)


def test_the_sequential_test_holds_its_level():
    random = np.random.default_rng(0)

    def rejects(score):
        maxima = random.gumbel(size=540)
        return sequential_p_value(score, lambda count: maxima[:count], 0.01) < 0.01

    # Scores below the null's top 10% are next to never rejected, so only those above are drawn.
    scores = stats.gumbel_r.isf(np.linspace(0, 0.1, 1002)[1:-1])
    assert 0.007 < 0.1 * np.mean([rejects(score) for score in scores]) < 0.014


def test_the_adjustment_is_scipys():
    p_values = [0.04, 0.001, 0.03, 0.5, 0.03]
    assert benjamini_hochberg(p_values) == pytest.approx(stats.false_discovery_control(p_values))
    with_others = stats.false_discovery_control([*p_values, 1, 1, 1])
    assert benjamini_hochberg(p_values, 8) == pytest.approx(with_others[:5])


def test_the_standard_score_is_scipys_gumbel_quantile():
    gumbel = stats.gumbel_r()
    assert standard_score(0.003) == pytest.approx(
        (gumbel.isf(0.003) - gumbel.mean()) / gumbel.std()
    )


def test_ncpds_bootstrap_keeps_blocks_of_a_fifth_of_the_rows():
    steps = np.concatenate([np.diff(_stationary_bootstrap(100, stream(n))) for n in range(100)])
    assert 1 / np.mean(steps % 100 != 1) == pytest.approx(20, rel=0.2)


@pytest.mark.parametrize(
    "options",
    [{"method": "scan"}, {}, {"refine": False}, {"method": "ncpd", "alpha": 0.2}],
    ids=str,
)
def test_accepted_points_are_significant_by_every_column_and_on_the_curve(options):
    n_accepted = 0
    for seed in range(3):
        run = planted((60, 70, 60), seed=seed) + 0.3 * noise(190, 24, seed=50 + seed)
        found = detect(
            run, **{"rank": 3, "n_runs": 10, "n_reps": 30, "alpha": 0.05} | options, networks=False
        )
        accepted = [c for c in found.candidates if c.accepted]
        n_accepted += len(accepted)
        assert all(c.p_stationary < found.series.settings.alpha for c in accepted)
        assert (found.scores[found.change_points] >= found.significant_score).all()
        plain = stats.false_discovery_control([c.p_value for c in accepted])
        assert all(c.p_adjusted >= 0.999 * p for c, p in zip(accepted, plain, strict=True))
    assert n_accepted

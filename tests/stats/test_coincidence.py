"""Points against events, by circular shifts."""

import numpy as np
import pytest

from fabisearch_cli.stats.coincidence import PointsAndEvents, coincidence

POSSIBLE = np.arange(30, 371)


def test_points_at_the_events_are_counted_and_significant():
    found = coincidence([PointsAndEvents([91, 200, 340], [90, 200, 260], POSSIBLE)], reach=5)
    assert (found.n_points, found.n_near) == (3, 2)
    assert found.expected == pytest.approx(3 * 27 / 341)
    assert found.p_value < 0.02


@pytest.mark.parametrize("events", [np.arange(0, 400, 40), [50, 55, 60, 300], np.arange(0, 400, 3)])
def test_the_level_holds_exactly_over_all_placements_of_evenly_spaced_points(events):
    p_values = np.array(
        [
            coincidence(
                [
                    PointsAndEvents(
                        POSSIBLE[(first + np.arange(0, 200, 40)) % 341], events, POSSIBLE
                    )
                ],
                reach=5,
            ).p_value
            for first in range(341)
        ]
    )
    assert np.mean(p_values <= 0.05) <= 0.05


def test_repeats_of_one_recording_are_no_further_evidence():
    one = PointsAndEvents([103], [100, 250], POSSIBLE)
    assert coincidence([one] * 4, reach=5).p_value == coincidence([one], reach=5).p_value


def test_recordings_with_their_own_events_and_lengths_add_up():
    recordings = [
        PointsAndEvents([at + 1], np.arange(at % period, 400, period), POSSIBLE[:length])
        for at, period, length in ((100, 17, 341), (150, 23, 300), (210, 29, 250), (60, 19, 200))
    ]
    assert min(coincidence([one], reach=5).p_value for one in recordings) > 0.05
    assert coincidence(recordings, reach=5).p_value < 0.05


@pytest.mark.parametrize(("points", "events"), [([], [100]), ([100], [])])
def test_nothing_to_compare_is_no_evidence(points, events):
    found = coincidence([PointsAndEvents(points, events, POSSIBLE)], reach=5)
    assert (found.n_near, found.expected, found.p_value) == (0, 0, 1)

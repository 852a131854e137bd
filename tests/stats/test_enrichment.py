"""Categories weighed by their size."""

import numpy as np
import pytest
from scipy.stats import hypergeom

from fabisearch_cli.stats.enrichment import enriched

CATEGORIES = ["large"] * 30 + ["middle"] * 12 + ["small"] * 6


def test_the_largest_category_is_not_named_for_its_size():
    assert enriched(CATEGORIES, np.arange(0, 48, 3)) == []
    assert enriched(CATEGORIES, np.arange(48)) == enriched(CATEGORIES, np.array([])) == []


def test_a_small_category_is_named_though_a_large_one_has_more():
    selected = np.r_[0:8, 42:48]
    (found,) = enriched(CATEGORIES, selected)
    assert (found.name, found.count, found.size) == ("small", 6, 6)
    assert found.p_value == pytest.approx(3 * hypergeom.sf(5, 48, 6, 14))
    assert enriched(CATEGORIES, np.isin(range(48), selected)) == [found]
    assert enriched(CATEGORIES, np.tile(selected, 3)) == [found]

"""Where the tables in one group folder differ from those in an earlier one."""

import numpy as np
import pandas as pd

# The fewest permutations behind a p-value: 199 surrogates for the states, and else 999.
FEWEST_DRAWS = {"states.csv": 199}
# What rests on random draws, by table and column: how far another seed may move them.
DRAWN = {
    "density.csv": {"null_mean": 0.001, "null_high": 0.005},
    "states.csv": {"split_half_similarity": 0.1, "null_similarity": 0.05},
    "retest.csv": {"f1_different_people": 0.03},
    "shared_curve.csv": {"threshold": 0.03},
    "compare_curve.csv": {"threshold": 0.03},
    "shared_changepoints.csv": {"ci_low": 2, "ci_high": 2, "n_rois": 1},
    "compare_changepoints.csv": {"ci_low": 2, "ci_high": 2, "n_rois": 1},
}


def read(path):
    separator = "\t" if path.suffix == ".tsv" else ","
    return pd.read_csv(path, sep=separator, dtype=str, na_filter=False)


def tolerance(table, column, then, now):
    if column.startswith("p_") or column.endswith("p_value"):
        # Four standard errors of the difference between two Monte Carlo estimates.
        p, draws = (then + now) / 2, FEWEST_DRAWS.get(table, 999)
        return 4 * np.sqrt(2 * p * (1 - p) / draws) + 1 / draws
    # Sums in another order may move the last digit written.
    return DRAWN.get(table, {}).get(column, 0) + 1e-4 * np.maximum(abs(then), 1.01)


def differences(earlier, later):
    """Describe each difference, by table and column. Further last columns and files are none."""
    found = {}
    for path in sorted(earlier.glob("*.[ct]sv")):
        if not (later / path.name).is_file():
            found[path.name, "file"] = "it is gone"
            continue
        then, now = read(path), read(later / path.name)
        if list(now)[: then.shape[1]] != list(then):
            found[path.name, "header"] = f"{list(then)} became {list(now)}"
        elif len(now) != len(then):
            found[path.name, "rows"] = f"{len(then)} became {len(now)}"
        else:
            for column in then:
                a, b = (pd.to_numeric(table[column], errors="coerce") for table in (then, now))
                is_near = abs(a - b) <= tolerance(path.name, column, a, b)
                if len(rows := np.flatnonzero((then[column] != now[column]) & ~is_near)):
                    shown = [f"{then[column][row]} -> {now[column][row]}" for row in rows[:3]]
                    found[path.name, column] = f"{len(rows)} of {len(then)}: {', '.join(shown)}"
    return found

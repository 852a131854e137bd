"""The group step gives what release 3 gave for a paired, a two-group and a plain study."""

import shutil
import tarfile
from pathlib import Path

import pytest

from tests.study.release_3.differences import differences, read
from tests.study.release_3.make import STUDIES

# By study, the tables and columns that differ on purpose. CHANGELOG.md gives each reason.
CORRECTED = {
    # A surrogate keeps each run's own connectivity.
    "paired": {("states.csv", "null_similarity")},
    # Between groups, intervals are Welch's, and no p-value is below that of his test.
    "two-groups": {
        *(("compare_measures.csv", name) for name in ("ci_low", "ci_high")),
        *(("compare_connectivity.csv", name) for name in ("ci_low", "ci_high", "p_value")),
    },
    "plain": set(),
}


@pytest.fixture(autouse=True)
def stored(in_own_folder):
    with tarfile.open(Path(__file__).parent / "release_3/studies.tar.xz") as archive:
        archive.extractall(filter="data")


@pytest.mark.parametrize("study", STUDIES)
def test_the_tables_are_reproduced(cli, study):
    cli("group runs -o now --no-report", STUDIES[study])
    if (measures := Path("now/compare_measures.csv")).exists():
        read(measures).query("measure != 'lag_s'").to_csv(measures, index=False)  # a new measure
    found = differences(Path(study), Path("now"))
    assert found.keys() == CORRECTED[study], found


def test_a_difference_would_be_seen():
    shutil.copytree("paired", "now")
    table = read(Path("now/compare_measures.csv"))
    table.assign(ci_low=table.ci_high, p_value=0.03, added=1).to_csv(
        "now/compare_measures.csv", index=False
    )
    Path("now/hubs.csv").unlink()
    assert differences(Path("paired"), Path("now")).keys() == {
        ("compare_measures.csv", "ci_low"),
        ("compare_measures.csv", "p_value"),
        ("hubs.csv", "file"),
    }

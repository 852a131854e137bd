import pytest
from click.testing import CliRunner
from hypothesis import settings

from fabisearch_cli.cli.program import fabisearch
from tests.makers import SHARED, planted, write_csv

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli():
    """Runs a command line in this process, and checks its exit status."""

    def run(*arguments, status=0):
        words = [
            word
            for part in arguments
            for word in (part.split() if isinstance(part, str) else [str(part)])
        ]
        result = CliRunner().invoke(fabisearch, words, catch_exceptions=False)
        assert result.exit_code == status, result.output
        assert "unexpected" not in result.stderr and "Traceback" not in result.stderr, result.stderr
        return result

    return run


@pytest.fixture
def table():
    """run.csv: 120 volumes × 24 ROIs, with a change after volume 60."""
    return write_csv("run.csv", planted())


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("needs the real data in ../shared/data, which may not be redistributed")
    return SHARED

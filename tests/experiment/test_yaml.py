from pathlib import Path

import pytest

from fabisearch_cli import FabisearchError
from fabisearch_cli.cli.session import session
from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.experiment.config import checked, read_config, resolved_text
from fabisearch_cli.settings import PATH_KEYS
from tests.makers import record


def load(text, encoding="utf-8"):
    Path("e").mkdir(exist_ok=True)
    Path("e/e.yaml").write_bytes(text.encode(encoding))
    return checked(read_config(Path("e/e.yaml"), Remarks()))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_yaml_as_people_type_it(encoding, tmp_path):
    settings, plan = load(
        'inputs: "data\\new\\*.csv"\r\nout: ~/results\r\nparticipant_label: [01, 010]\r\n'
        "detection:\r\n\talpha: 1e-2\r\n\tn-runs: 1e2\r\n\tMethod: Scan\r\n\tstationary_check: "
        "no\r\n"
        "extraction: "
        "{detrend: yes, low_pass: off, tr: ~, confounds: None, no_filter: true}\r\nnetworks:\r\n",
        encoding,
    )
    assert plan.inputs == (str(tmp_path / "e/data/new/*.csv"),) and plan.out == str(
        Path.home() / "results"
    )
    assert plan.participant_label == ("01", "010")
    expected = {
        "alpha": 0.01,
        "n_runs": 100,
        "method": "scan",
        "stationary_check": False,
        "detrend": True,
    }
    expected |= {"low_pass": 0, "tr": None, "confounds": "none", "filter": False, "networks": True}
    assert settings.pick(*expected) == expected


BOMB = "a: &a [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"{b}: &{b} [{f'*{a}, ' * 9}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("detection: {min_dst: 3}", "unknown key 'min_dst'; did you mean 'min_dist'"),
        ("detecton: {alpha: 0.1}", "did you mean 'detection'"),
        ("seed: 1\nseed: 2", "line 2 gives 'seed' a second time"),
        ("alpha: 0.1\ndetection: {alpha: 0.2}", "'alpha' is given twice"),
        ("detection: {alpha: 5}", "alpha must be a number from 0.0001 to below 1, not '5'"),
        ("n_runs: yes", "n_runs must be a whole number from 1"),
        ("n_runs: 2.5", "n_runs must be a whole number from 1"),
        ("tr: .nan", "tr must be"),
        ("out: [a, b]", "out must be the path of a folder"),
        ("detection: scan", "'detection' must hold indented"),
        ("format_version: 2", "format_version"),
        ("inputs: *.csv", "quote values"),
        ('cluster: {python: "\\d"}', "backslashes in single quotes"),
        ("- a\n- b", "key: value"),
        ("a: " + "[" * 5000 + "]" * 5000, "past the limit"),
        ("a: &a [*a]", "past the limit"),
        (BOMB, "past the limit"),
        ("#" * 1_100_000, "larger than the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_mistakes_name_the_file_and_the_key(text, message):
    with pytest.raises(FabisearchError, match=f"^e/e.yaml: .*{message}"):
        load(text)


def test_flags_win_over_the_file(cli, table):
    Path("e.yaml").write_text(
        "detection: {method: scan, alpha: 0.05, min_dist: 20}\nnetworks: "
        "{clusters: 3, network_runs: 4}\nreport: off"
    )
    cli("detect run.csv -c e.yaml --min-dist 30 --edges 20")
    settings = record()["settings"]
    assert [settings[key] for key in ("alpha", "min_dist", "clusters", "edges")] == [
        0.05,
        30,
        None,
        20,
    ]


DEFAULT, PUBLISHED = (True, True, "quick", "stable"), (False, False, "full", "published")


def resolved(**given):
    return resolved_text(*checked(given))


@pytest.mark.parametrize(
    ("text", "flags", "expected"),
    [
        ("as_published: yes", {}, PUBLISHED),
        ("as_published: yes", {"as_published": False}, DEFAULT),
        ("as_published: no", {"as_published": True}, PUBLISHED),
        (resolved(), {"as_published": True}, PUBLISHED),
        (resolved(as_published=True), {"as_published": False}, DEFAULT),
        ("as_published: yes", {"rank_search": "quick"}, (False, False, "quick", "published")),
        (
            "rank_search: quick",
            {"as_published": True, "network_method": "stable"},
            (False, False, "full", "stable"),
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_as_published_on_the_command_line_wins_over_all_that_it_stands_for(text, flags, expected):
    Path("e.yaml").write_text(text)
    with session(Path("e.yaml"), **flags) as opened:
        s = opened.settings
    assert (s.stationary_check, s.refine, s.rank_search, s.network_method) == expected


@pytest.mark.parametrize("key", [*PATH_KEYS, "bids", "bids_filter_file"])
def test_every_path_is_relative_to_the_file_that_states_it(key, tmp_path):
    settings, plan = load(f"out: results\n{key}: some/file")
    assert (settings.model_dump() | plan.model_dump())[key] == str(tmp_path / "e/some/file")
    assert f"{key}: ../some/file\n" in resolved_text(settings, plan)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_backslashes_are_slashes_except_in_the_cluster_block(newline, tmp_path):
    lines = [r'mask: "a\new"', "cluster:", "", "# a note", r"  python: b\new", r'out: "c\new"']
    settings, plan = load(newline.join(lines))
    assert (settings.mask, plan.out) == (str(tmp_path / "e/a/new"), str(tmp_path / "e/c/new"))
    assert plan.cluster == {"python": r"b\new"}

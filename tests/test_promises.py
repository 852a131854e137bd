"""Whatever a script could use in an earlier release is still there. Releases only add to it."""

import json
from pathlib import Path

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.experiment.config import read_config
from tests import surface

RELEASES = [json.loads(path.read_text()) for path in Path(__file__).parent.glob("release_*.json")]
# CHANGELOG.md says how to get each of these back.
IMPROVED_DEFAULTS = {"min_dist"}


def promised(part):
    return [entry for release in RELEASES for entry in release.get(part, {}).items()]


def test_flags():
    now = surface.flags()
    for flag, (n_values, repeats, words) in promised("flags"):
        assert now[flag][:2] == [n_values, repeats] and set(words) <= set(now[flag][2]), flag


def test_arguments():
    now = surface.arguments()
    for command, arguments in promised("arguments"):
        for (n_then, words_then), (n_now, words_now) in zip(arguments, now[command], strict=True):
            assert n_now == n_then and set(words_then) <= set(words_now), command


def test_yaml_keys_are_read_in_their_blocks_and_keep_their_defaults():
    now = surface.yaml_keys()
    for key, then in promised("yaml_keys"):
        assert now[key]["default"] == then["default"] or key in IMPROVED_DEFAULTS, key
        line = {key: then["default"]}
        # The cluster block is passed on as it is.
        in_block = then["block"] not in ("", "cluster")
        Path("e.yaml").write_text(json.dumps({then["block"]: line} if in_block else line))
        assert list(read_config(Path("e.yaml"), Remarks())) == [key] * (line[key] is not None)


def test_tables_keep_their_names_and_first_columns():
    now = surface.columns()
    for name, header in promised("columns"):
        assert now[name][: len(header)] == header, name


def is_compatible(then, now):
    """Whether every call that the parameters `then` took means the same to those `now`."""
    by_place = [[one for one in own if "positional" in one] for own in (then, now)]
    required = [one for one in set(now) - set(then) if "=" not in one and "variadic" not in one]
    return set(then) <= set(now) and by_place[0] == by_place[1][: len(by_place[0])] and not required


def test_python_names_and_signatures():
    now = surface.signatures()
    for name, then in promised("signatures"):
        assert is_compatible(then, now[name]), name


def test_a_signature_may_gain_options_and_nothing_else():
    a, b, c = "a (positional or keyword)", "b=1 (positional or keyword)", "c=2 (keyword-only)"
    assert is_compatible([a], [a, b, c])
    for now in ([a], [b, a, c], [a, c.replace("2", "3")], [a, c, "d (keyword-only)"]):
        assert not is_compatible([a, c], now)


def test_a_study_keeps_its_attributes_figures_and_tables():
    now = surface.study()
    for part, then in promised("study"):
        assert set(then) <= set(now[part]), part
        for name, header in then.items() if part == "tables" else ():
            assert now[part][name][: len(header)] == header, name


def test_attributes_of_results():
    now = surface.results()
    for name, then in promised("results"):
        assert now[name]["fields"][: len(then["fields"])] == then["fields"], name
        assert set(then["others"]) <= set(now[name]["others"]), name

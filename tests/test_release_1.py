"""Whatever a script could use in release 1 is still there. Later releases may only add to it."""

import json
from pathlib import Path

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.experiment.config import read_config
from tests import surface

PROMISED = json.loads(Path(__file__).with_name("release_1.json").read_text())


def test_flags():
    now = surface.flags()
    for flag, (n_values, repeats, words) in PROMISED["flags"].items():
        assert now[flag][:2] == [n_values, repeats] and set(words) <= set(now[flag][2]), flag


def test_arguments():
    now = surface.arguments()
    for command, arguments in PROMISED["arguments"].items():
        for (n_then, words_then), (n_now, words_now) in zip(arguments, now[command], strict=True):
            assert n_now == n_then and set(words_then) <= set(words_now), command


def test_yaml_keys_are_read_in_their_blocks_and_keep_their_defaults():
    now = surface.yaml_keys()
    for key, then in PROMISED["yaml_keys"].items():
        assert now[key]["default"] == then["default"], key
        line = {key: then["default"]}
        # The cluster block is passed on as it is.
        in_block = then["block"] not in ("", "cluster")
        Path("e.yaml").write_text(json.dumps({then["block"]: line} if in_block else line))
        assert list(read_config(Path("e.yaml"), Remarks())) == [key] * (line[key] is not None)


def test_tables_keep_their_names_and_first_columns():
    now = surface.columns()
    for name, header in PROMISED["columns"].items():
        assert now[name][: len(header)] == header, name


def test_python_names_and_signatures():
    now = surface.signatures()
    assert {name: now[name] for name in PROMISED["signatures"]} == PROMISED["signatures"]


def test_attributes_of_results():
    now = surface.results()
    for name, then in PROMISED["results"].items():
        assert now[name]["fields"][: len(then["fields"])] == then["fields"], name
        assert set(then["others"]) <= set(now[name]["others"]), name

"""The group's options mean the same as flags of `group` and `bids`, and as keys of a YAML file."""

import json
from pathlib import Path

import yaml

from fabisearch_cli.cli.program import fabisearch
from fabisearch_cli.settings import keys_of
from fabisearch_cli.settings.plan import Plan
from tests.makers import contents, planted, rows, write_csv

OPTIONS = {
    "compare": "age",
    "by": "site:1,2",
    "families": "home",
    "participants": "people.csv",
    "subject_column": "who",
    "categorical": "site",
    "continuous": "age",
    "missing_codes": "age:777",
}


def test_each_command_has_every_option_of_the_group():
    for name in ("group", "run", "bids"):
        assert set(keys_of("group", model=Plan)) <= {
            p.name for p in fabisearch.commands[name].params
        }


def test_flags_and_keys_give_one_comparison(cli):
    people = ["who,age,site,home"]
    for n in range(1, 14):
        stem = f"study/sub-{n}/func/sub-{n}_task-a_space-MNI152NLin6Asym_atlas-A_stat-mean"
        write_csv(f"{stem}_timeseries.tsv", planted((80,), 8, seed=n), delimiter="\t")
        people.append(f"sub-{n},{777 if n == 13 else 20 + n},{n % 2 + 1},h{min(n, 11)}")
    Path("people.csv").write_text("\n".join(people))
    stated = {"bids": "study", "out": "out", "method": "scan", "networks": False, "report": False}
    Path("e.yaml").write_text(yaml.safe_dump(stated | {"tr": 2, "group": OPTIONS}))
    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in OPTIONS.items())
    cli("run e.yaml -j 1")
    cli("group out --no-report -o a", flags)
    cli("bids study out group --no-report -o b", flags)
    assert (
        contents("a", "compare*") == contents("b", "compare*") == contents("out/group", "compare*")
    )
    assert rows("a/compare_networks.csv")[0]["n_subjects"] == "12"
    assert json.loads(Path("a/group.json").read_text())["settings"]["families"] == "home"
    assert 'href="group/report.html"' not in Path("out/index.html").read_text()
    assert Path("out/index.html").read_text().count('<tr id="sub-') == 13

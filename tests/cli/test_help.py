"""`--help` and shell completion."""

import re
import shlex

import click
import pytest
from click.testing import CliRunner

from fabisearch_cli.cli.program import fabisearch
from fabisearch_cli.experiment.config import checked
from fabisearch_cli.settings import Settings

every_command = pytest.mark.parametrize("name", fabisearch.commands)


def sections(text):
    """The first long name of each option, by the title that it stands under."""
    found = re.findall(r"(?m)^(\w.*):\n((?:  .*\n)+)", text)
    return {title: re.findall(r"(?m)^  (?:-\w, )?(--?[\w-]+)", body) for title, body in found}


@every_command
def test_help_has_each_option_once_in_short_sections(cli, name):
    shown = sections(cli(name, "--help").stdout)
    assert next(iter(shown)) == "Most used" and len(shown["Most used"]) <= 6
    options = [p for p in fabisearch.commands[name].params if isinstance(p, click.Option)]
    expected = [next((flag for flag in p.opts if flag.startswith("--")), "-h") for p in options]
    listed = [flag for flags in shown.values() for flag in flags]
    assert sorted(listed) == sorted([*expected, "--help"])
    assert max(map(len, shown.values())) <= 12


@every_command
def test_the_brief_help_fits_a_screen(cli, name):
    brief = cli(name, "-h").stdout
    assert len(brief.splitlines()) <= 24 and max(map(len, brief.splitlines())) <= 80
    most_used = sections(cli(name, "--help").stdout)["Most used"]
    assert sections(brief)["Most used"] == [*most_used, "--help"]


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("group a --compare age --compare=sex", "--compare takes one value, so sex counts"),
        ("detect a -j2 --jobs 1", "--jobs takes one value, so 1 counts and not 2."),
        ("bids a b group --n_cpus 2 --nprocs 3", "so 3 counts and not 2."),
        ("detect a -j 1 -j 1 --threshold 0.5 --threshold 0.7", ""),
        ("group a --task b c --task d", ""),
    ],
)
def test_a_value_that_a_later_one_replaces_is_named(capsys, line, warning):
    name, *words = line.split()
    fabisearch.commands[name].make_context(name, words)
    said = capsys.readouterr().err
    assert warning in said and bool(said) == bool(warning)


@every_command
def test_the_examples_are_valid_command_lines(cli, name):
    examples = re.findall(rf"(?m)^ +fabisearch {name} (.*)", cli(name, "--help").stdout)
    assert len(examples) >= 2
    for example in examples:
        given = fabisearch.commands[name].make_context(name, shlex.split(example)).params
        checked({key: given[key] for key in Settings.model_fields if key in given})


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("de", ["plain,detect"]),
        ("detect run.csv --as-p", ["plain,--as-published"]),
        ("detect run.csv --method s", ["plain,scan"]),
        ("detect run.csv --clusters a", ["plain,auto"]),
        ("detect a.csv ru", ["file,ru"]),
        ("detect run.csv --confounds mo", ["file,mo"]),
        ("detect run.csv -o re", ["dir,re"]),
        ("bids fm", ["dir,fm"]),
        ("bids prep out p", ["plain,participant"]),
        ("plot a.csv --views l", ["plain,left", "plain,left-only"]),
    ],
)
def test_the_shell_is_told_what_completes_a_word(line, offered):
    asked = {
        "_FABISEARCH_COMPLETE": "bash_complete",
        "COMP_WORDS": f"fabisearch {line}",
        "COMP_CWORD": str(len(line.split())),
    }
    assert CliRunner().invoke(fabisearch, env=asked).stdout.split() == offered

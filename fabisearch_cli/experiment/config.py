"""Read and write an experiment's YAML file: its keys, their blocks, and paths relative to it.

Values are read as text, so that 1e-2 is a number later and 01 stays a label.
"""

import glob
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError, error_context
from fabisearch_cli.inputs.files import MAX_YAML_BYTES, MAX_YAML_DEPTH, read_text
from fabisearch_cli.results.migration import implied_by_release
from fabisearch_cli.results.paths import relative_to
from fabisearch_cli.results.record import setting_text
from fabisearch_cli.settings import (
    GROUPS,
    NOT_PATHS,
    PATH_KEYS,
    YES_NO,
    Settings,
    describe,
    did_you_mean,
    make_settings,
    validated,
)
from fabisearch_cli.settings.plan import PLAN_PATH_KEYS, Plan

# Within its block, the key that carries the block's own value.
_BLOCKS = {"bids": "root", "simulation": "name", "group": "group"} | {
    group: group for group in GROUPS
}
_SWITCHES = [key for key in Settings.model_fields if describe(key, "allowed") == YES_NO]
_MAX_VALUES = 200_000
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "“": '"', "”": '"', "\t": "  "})
# The block's first line, and the blank, indented and comment lines below it.
_CLUSTER_BLOCK = r"""^(?P<indent> *)["']?cluster["']? *:.*(?:\n(?:(?P=indent) .*| *#.*| *$))*"""
_NOTHING = ("", "~", "null")
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def read_config(path: Path, remarks: Remarks) -> dict[str, Any]:
    """Read the file's options as one flat, validated mapping."""
    with error_context(path):
        given: dict[str, Any] = {}
        for key, value in _flattened(read_yaml(path, remarks), None):
            if key in given:
                raise FabisearchError(f"'{key}' is given twice; keep one")
            given[key] = value
        if implied := implied_by_release(given):
            stated = ", ".join(f"{key}: {setting_text(value)}" for key, value in implied.items())
            remarks.warnings.append(
                f"An earlier release wrote {path.name}, so it is run as it was meant then, with "
                f"{stated}. Flags override that."
            )
            given |= implied
        settings, _ = checked(given)
        # The validated spelling, so that "off" is not taken for a file's name.
        given |= settings.pick(*(key for key in PATH_KEYS if key in given))
        return anchored({k: v for k, v in given.items() if v is not None}, path.parent)


def checked(given: Mapping[str, Any]) -> tuple[Settings, Plan]:
    """Validate a flat mapping of options, and split it into the settings and the plan."""
    of_plan = {key: value for key, value in given.items() if key in Plan.model_fields}
    return make_settings({k: v for k, v in given.items() if k not in of_plan}), validated(
        Plan, of_plan
    )


def _flattened(mapping: Mapping[str, Any], block: str | None) -> Iterator[tuple[str, Any]]:
    """No two keys are alike, so each is understood in whichever block it stands."""
    known = [*Settings.model_fields, *Plan.model_fields, *GROUPS]
    for typed, value in mapping.items():
        key = re.sub(r"[\s-]+", "_", typed.lower()).strip("_")
        key = "group_out" if (block, key) == ("group", "out") else key
        if key in _BLOCKS and isinstance(value, dict):
            yield from _flattened(value, key)
        elif block and key == _BLOCKS[block]:
            yield block, value
        elif key.removeprefix("no_") in _SWITCHES and key not in _SWITCHES:
            switch = key.removeprefix("no_")
            yield switch, value and not getattr(make_settings({switch: value}), switch)
        elif key not in known:
            advice = did_you_mean(key, [*known, *([_BLOCKS[block]] if block else [])])
            raise FabisearchError(f"unknown key '{typed}'; {advice}")
        elif key in GROUPS and (key != "networks" or value is None):
            if value is not None:
                raise FabisearchError(
                    f"'{key}' must hold indented 'key: value' lines, not {str(value)[:60]!r}"
                )
        else:
            yield key, value


def anchored(given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Make the options' paths absolute, so that they mean the same to a worker elsewhere."""

    def absolute(path: str, base: str = str(folder.resolve())) -> str:
        return os.path.normpath(Path(base, os.path.expanduser(path)))  # noqa: PTH111 (never raises)

    paths = {
        key: absolute(given[key])
        for key in (*PATH_KEYS, *PLAN_PATH_KEYS)
        if key in given and given[key].lower() not in NOT_PATHS.get(key, ())
    }
    patterns = (
        [given["inputs"]] if isinstance(given.get("inputs"), str) else given.get("inputs", [])
    )
    inputs = [
        absolute(pattern)
        if os.path.lexists(absolute(pattern))
        else absolute(pattern, glob.escape(str(folder.resolve())))
        for pattern in patterns
    ]
    return {**given, **paths, **({"inputs": inputs} if inputs else {})}


def resolved_text(settings: Settings, plan: Plan) -> str:
    """Return the text of an experiment file that states every setting, and can be run."""

    def seen_from_out(path: str) -> str:
        return relative_to(Path(plan.out), Path(path)) if Path(path).is_absolute() else path

    stated = plan.model_dump(
        mode="json", exclude_defaults=True, exclude={"jobs", "scheduler", "cluster"}
    )
    content = {"format_version": plan.format_version, **stated, "out": ".", **settings.grouped()}
    for block in (content, *(content[group] for group in GROUPS)):
        for key in filter(block.get, (*PATH_KEYS, *PLAN_PATH_KEYS)):
            block[key] = seen_from_out(block[key])
    if plan.inputs:
        content["inputs"] = [seen_from_out(pattern) for pattern in plan.inputs]
    return yaml.safe_dump(content, sort_keys=False, allow_unicode=True, width=10**6)


def read_yaml(path: Path, remarks: Remarks) -> dict[str, Any]:
    """Read a YAML file's one mapping, with every scalar as text."""
    text = read_text(path, remarks, limit=MAX_YAML_BYTES).translate(_TYPOGRAPHY)
    text = re.sub(r"(?m)^ *```\w* *$", "", re.sub(r"‘([^‘’\n]*)’", r"'\1'", text))
    # Outside the cluster block, which holds shell lines, a backslash only ever separates folders,
    # and in double quotes "\new" would be a line break.
    text = re.sub(rf"(?im)({_CLUSTER_BLOCK})|\\", lambda found: found[1] or "/", text)
    try:
        _check_depth(text)
        documents = [_Converter().value(node, 0) for node in yaml.compose_all(text, _LOADER)]
    except yaml.YAMLError as error:
        if "nesting depth" in str(error):
            raise _too_deep() from None
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or "a control character"
        advice = (
            "write a value with backslashes in single quotes"
            if re.search("escape|hex", problem)
            else "check the indentation, put a space after each colon, and quote values that "
            "start with * or {"
        )
        place = f"line {mark.line + 1}" if mark else "it"
        raise FabisearchError(f"{place} is not valid YAML ({problem}); {advice}") from None
    documents = [document for document in documents if document is not None] or [{}]
    if len(documents) > 1 or not isinstance(documents[0], dict):
        raise FabisearchError(
            "it must hold one set of 'key: value' lines, with a space after each colon"
        )
    return documents[0]


def _too_deep() -> FabisearchError:
    return FabisearchError(
        f"it is past the limit of {MAX_YAML_DEPTH} levels or {_MAX_VALUES} values; simplify it"
    )


def _check_depth(text: str) -> None:
    depth = 0
    for event in yaml.parse(text, _LOADER):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(
            event, yaml.CollectionEndEvent
        )
        if depth > MAX_YAML_DEPTH:
            raise _too_deep()


class _Converter:
    """Counts values, because aliases can expand a small file without bound."""

    def __init__(self) -> None:
        self._n_values = 0

    def value(self, node: yaml.Node, depth: int, as_typed: bool = False) -> Any:
        self._n_values += 1
        if depth > MAX_YAML_DEPTH or self._n_values > _MAX_VALUES:
            raise _too_deep()
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, depth + 1, as_typed) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth, as_typed)
        if as_typed and isinstance(node, yaml.ScalarNode) and node.style:
            return node.value
        return None if node.value.lower() in _NOTHING else node.value.strip()

    def _mapping(self, node: yaml.MappingNode, depth: int, as_typed: bool) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key = str(self.value(key_node, depth + 1))
            if key in mapping:
                raise FabisearchError(
                    f"line {key_node.start_mark.line + 1} gives '{key}' a second time; keep one"
                )
            mapping[key] = self.value(value_node, depth + 1, as_typed or key.lower() == "cluster")
        merged = mapping.pop("<<") if isinstance(mapping.get("<<"), dict) else {}
        return merged | mapping

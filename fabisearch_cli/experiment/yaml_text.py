"""YAML as people type it. Values stay text, so that 1e-2 is a number later and 01 stays a label."""

import re
from pathlib import Path
from typing import Any

import yaml

from fabisearch_cli.core.remarks import Remarks
from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import read_text
from fabisearch_cli.inputs.limits import MAX_YAML_BYTES, MAX_YAML_DEPTH

_MAX_VALUES = 200_000
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "“": '"', "”": '"', "\t": "  "})
# The block's first line, and the blank, indented and comment lines below it.
_CLUSTER_BLOCK = r"""^(?P<indent> *)["']?cluster["']? *:.*(?:\n(?:(?P=indent) .*| *#.*| *$))*"""
_NOTHING = ("", "~", "null")
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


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

"""YAML as people type it. Values stay text, so that 1e-2 is a number later and 01 stays a label."""

import re
from pathlib import Path
from typing import Any

import yaml

from fabisearch_cli.errors import FabisearchError
from fabisearch_cli.inputs.files import read_text
from fabisearch_cli.inputs.limits import MAX_YAML_BYTES, MAX_YAML_DEPTH
from fabisearch_cli.inputs.series import Remarks

_MAX_VALUES = 200_000
# A backslash only ever separates folders here, and in double quotes "\new" would be a line break.
_TYPOGRAPHY = str.maketrans({"\\": "/", "\u00a0": " ", "“": '"', "”": '"', "\t": "  "})
_NOTHING = ("", "~", "null")
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def read_yaml(path: Path, remarks: Remarks) -> dict[str, Any]:
    text = read_text(path, remarks, limit=MAX_YAML_BYTES).translate(_TYPOGRAPHY)
    text = re.sub(r"(?m)^ *```\w* *$", "", re.sub(r"‘([^‘’\n]*)’", r"'\1'", text))
    try:
        _check_depth(text)
        documents = [_Converter().value(node, 0) for node in yaml.compose_all(text, _LOADER)]
    except yaml.YAMLError as error:
        if "nesting depth" in str(error):
            raise _too_deep() from None
        mark = getattr(error, "problem_mark", None)
        raise FabisearchError(
            f"{f'line {mark.line + 1}' if mark else 'it'} is not valid YAML "
            f"({getattr(error, 'problem', None) or 'a control character'}); check the indentation, "
            "put a space after each colon, and quote values that start with * or {"
        ) from None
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

    def value(self, node: yaml.Node, depth: int) -> Any:
        self._n_values += 1
        if depth > MAX_YAML_DEPTH or self._n_values > _MAX_VALUES:
            raise _too_deep()
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth)
        return None if node.value.lower() in _NOTHING else node.value.strip()

    def _mapping(self, node: yaml.MappingNode, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key_node, value_node in node.value:
            key = str(self.value(key_node, depth + 1))
            if key in mapping:
                raise FabisearchError(
                    f"line {key_node.start_mark.line + 1} gives '{key}' a second time; keep one"
                )
            mapping[key] = self.value(value_node, depth + 1)
        merged = mapping.pop("<<") if isinstance(mapping.get("<<"), dict) else {}
        return merged | mapping

"""YAML to plain data, keeping the line of every key.

Scalars follow YAML 1.2, so `010` is ten and a model called `no` keeps its name.
"""

import re
from typing import Any

import yaml

from lmmtool.base import limits
from lmmtool.base.errors import InputError, Key

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


def parse_yaml(text: str, name: str) -> tuple[Any, dict[Key, int]]:
    try:
        _refuse_deep_nesting(text, name)
        root = yaml.compose(text, _Loader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = min(mark.line, text.rstrip().count("\n")) if mark else 0
        problem = " ".join(filter(None, (getattr(error, "context", None), getattr(error, "problem", None))))
        tabs = "\t" in text.split("\n")[line]
        remedy = "Indent with spaces, not tabs" if tabs else "Check the indentation, brackets and quotes there"
        cause = problem or "it holds a control character"
        raise InputError(f"{name}, line {line + 1}: this is not valid YAML ({cause}). {remedy}.") from None
    reader = _Reader(name)
    return (None if root is None else reader.value(root, ())), reader.lines


def _refuse_deep_nesting(text: str, name: str) -> None:
    # The composer recurses, so depth is measured on the flat stream of events first.
    depth = 0
    for event in yaml.parse(text, _Loader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > limits.YAML_DEPTH:
            raise InputError(f"{name}: it nests deeper than the limit of {limits.YAML_DEPTH} levels. Flatten it.")


class _Reader:
    def __init__(self, name: str) -> None:
        self.name = name
        self.lines: dict[Key, int] = {}
        self.nodes = 0

    def fail(self, node: yaml.Node, message: str) -> InputError:
        return InputError(f"{self.name}, line {node.start_mark.line + 1}: {message}")

    def value(self, node: yaml.Node, key: Key, depth: int = 0) -> Any:
        self.nodes += 1
        if self.nodes > limits.YAML_NODES or depth > limits.YAML_DEPTH:
            raise self.fail(
                node,
                f"with its aliases expanded it passes the limit of {limits.YAML_NODES:,} values or "
                f"{limits.YAML_DEPTH} levels. Remove aliases that contain or multiply each other.",
            )
        self.lines.setdefault(key, node.start_mark.line + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, (*key, n), depth + 1) for n, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, key, depth + 1)
        return node.value if getattr(node, "style", None) else _scalar(node.value)

    def mapping(self, node: yaml.MappingNode, key: Key, depth: int) -> dict[str, Any]:
        written: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key_node, item in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise self.fail(key_node, "a key must be a plain name. Check the colons and brackets there.")
            name = key_node.value.strip()
            if name == "<<":
                values = self.value(item, key, depth)
                for other in values if isinstance(values, list) else [values]:
                    if not isinstance(other, dict):
                        raise self.fail(key_node, "<< merges mappings only. Point it at one.")
                    merged = other | merged
                continue
            if name in written:
                first = self.lines[(*key, name)]
                raise self.fail(key_node, f"the key '{name}' is repeated (first on line {first}). Keep one of them.")
            self.lines[(*key, name)] = key_node.start_mark.line + 1
            written[name] = self.value(item, (*key, name), depth)
        return merged | written


def _scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"-?(0|[1-9][0-9]{0,18})", text):
        return int(text)
    # Anything else stays text: each key's own reader knows whether it is a rate, a period or a name.
    return text

"""The config's JSON Schema.

A key's description is the docstring under it. pydantic can read those, but would then parse each class's source in
every run, which takes a tenth of a second.
"""

import ast
import inspect
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from typing import Any

from lmmtool.spec.config import Config
from lmmtool.spec.values import Spec


def spec_classes(base: type[Spec] = Spec) -> Iterator[type[Spec]]:
    for child in base.__subclasses__():
        yield child
        yield from spec_classes(child)


@cache
def own_descriptions(spec: type[Spec]) -> dict[str, str]:
    """Of the keys that this class itself declares, each on one line."""
    (definition,) = ast.parse(inspect.getsource(spec)).body
    assert isinstance(definition, ast.ClassDef)
    found = {}
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                found[key] = " ".join(text.split())
    return found


def summary(spec: type[Spec]) -> str:
    return " ".join((spec.__doc__ or "").split())


def descriptions(spec: type[Spec]) -> dict[str, str]:
    """With those that it inherits. A `type` that only names the class has the class's description."""
    found = {"type": summary(spec)} if "type" in spec.model_fields else {}
    for base in (parent for parent in reversed(spec.__mro__) if issubclass(parent, Spec)):
        found |= own_descriptions(base)
    return found


def json_schema() -> dict[str, Any]:
    schema = Config.model_json_schema()
    parts = schema["$defs"] | {Config.__name__: schema}
    parts["ProductModel"]["properties"]["model"] |= schema["properties"]["models"]["additionalProperties"]
    for spec in (spec for spec in spec_classes() if spec.__name__ in parts):
        for key, text in descriptions(spec).items():
            parts[spec.__name__]["properties"][key]["description"] = text
    schema["oneOf"] = [{"required": [key]} for key in ("market", "markets")]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}

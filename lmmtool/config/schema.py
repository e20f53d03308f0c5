"""The config's JSON Schema.

A key's description is the docstring under it. pydantic can read those, but would then parse each class's source in
every run, which takes a tenth of a second.
"""

import ast
import inspect
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from lmmtool.spec.config import Config
from lmmtool.spec.values import Spec


def _classes(base: type[Spec]) -> Iterator[type[Spec]]:
    for child in base.__subclasses__():
        yield child
        yield from _classes(child)


def _descriptions(spec: type[Spec]) -> Iterator[tuple[str, str]]:
    """A class's own come after those that it inherits."""
    for base in (parent for parent in reversed(spec.__mro__) if issubclass(parent, Spec)):
        (definition,) = ast.parse(inspect.getsource(base)).body
        assert isinstance(definition, ast.ClassDef)
        for pair in pairwise(definition.body):
            match pair:
                case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                    yield key, inspect.cleandoc(text)


def json_schema() -> dict[str, Any]:
    schema = Config.model_json_schema()
    parts = schema["$defs"] | {Config.__name__: schema}
    parts["ProductModel"]["properties"]["model"] |= schema["properties"]["models"]["additionalProperties"]
    for spec in (spec for spec in _classes(Spec) if spec.__name__ in parts):
        for key, text in _descriptions(spec):
            parts[spec.__name__]["properties"][key]["description"] = text
    schema["oneOf"] = [{"required": [key]} for key in ("market", "markets")]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}

"""Plain data as YAML. It goes straight to the emitter, since `yaml.dump` takes twice as long over a book."""

from functools import lru_cache
from itertools import chain
from typing import Any

import yaml

_DUMPER = yaml.CSafeDumper if yaml.__with_libyaml__ else yaml.SafeDumper
_WIDTH = 116


@lru_cache(1000, typed=True)
def _scalar(value: Any) -> yaml.ScalarEvent:
    """Text is quoted if it could be read back as something else."""
    if not isinstance(value, str):
        is_simple = type(value) is float and 1e-4 <= abs(value) < 1e15  # it needs no exponent
        text = repr(value) if is_simple else yaml.representer.SafeRepresenter().represent_data(value).value
        return yaml.ScalarEvent(None, None, (True, False), text)
    is_word = value.replace("_", "").replace("-", "").replace("/", "").replace(".", "").isalnum()
    style = None if is_word and value.lower() not in ("true", "false", "null") else '"'
    tag = yaml.resolver.Resolver().resolve(yaml.ScalarNode, value, (True, False))  # type: ignore[no-untyped-call]
    return yaml.ScalarEvent(None, None, (tag.endswith(":str"), True), value, style=style)


def _events(collection: Any) -> list[yaml.Event]:
    """One that holds only bare scalars goes in brackets."""
    inner: list[yaml.Event] = []
    is_map, is_bare = isinstance(collection, dict), True
    for item in chain.from_iterable(collection.items()) if is_map else collection:
        if isinstance(item, (dict, list, tuple)):
            inner += _events(item)
            is_bare = False
        else:
            inner.append(scalar := _scalar(item))
            is_bare = is_bare and not scalar.style
    if is_map:
        return [yaml.MappingStartEvent(None, None, True, flow_style=is_bare), *inner, yaml.MappingEndEvent()]
    return [yaml.SequenceStartEvent(None, None, True, flow_style=is_bare), *inner, yaml.SequenceEndEvent()]


def yaml_bytes(data: dict[str, Any]) -> bytes:
    start, end = (yaml.StreamStartEvent(), yaml.DocumentStartEvent()), (yaml.DocumentEndEvent(), yaml.StreamEndEvent())
    text: str = yaml.emit([*start, *_events(data), *end], Dumper=_DUMPER, width=_WIDTH)
    return text.encode()

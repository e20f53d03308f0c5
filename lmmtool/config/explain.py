"""One clear message from pydantic's list of faults."""

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import ValidationError

from lmmtool.base.errors import InputError, Key, listing, nearest
from lmmtool.spec.values import Spec

_BY_NAME = ("markets", "models", "products", "scenarios", "exposure.counterparties", "exposure.netting_sets")
_NEEDS = {
    "dict_type": "keys and values",
    "model_type": "keys and values",
    "model_attributes_type": "keys and values",
    "list_type": "a list, as in [1Y, 2Y]",
    "string_type": "a name or a text",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "too_short": "at least one entry",
    "too_long": "fewer entries",
    "shape": "another form of value (`lmmtool schema` lists them)",
}


def explain(error: ValidationError, data: Any, root: Any) -> InputError:
    """`root` is the type that `data` was validated against."""
    faults = error.errors(include_url=False)
    # A misspelt key also shows as a missing one; the misspelling is the cause.
    fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
    key, owner = _follow(fault["loc"], data, root)
    kind, context, given = fault["type"], fault.get("ctx", {}), fault["input"]
    if kind == "extra_forbidden":
        known = owner.model_fields if owner else ()
        remedy = nearest(str(key[-1]), known)
        if key[-1] == "strike" and "coupon" in known:
            remedy = "This product has a coupon instead. For a fixed rate, give coupon.type: fixed and coupon.rate."
        return InputError(f"unknown key '{key[-1]}'. {remedy}", key)
    if kind == "missing":
        field = owner.model_fields.get(str(key[-1])) if owner else None
        choices = [str(c) for c in get_args(field.annotation) if isinstance(c, str | int)] if field else []
        remedy = f"Add it, as {' or '.join(choices)}." if choices else "Add it."
        return InputError(f"the key '{key[-1]}' is missing. {remedy}", key[:-1])
    if kind == "union_tag_not_found":
        return InputError("the key 'type' is missing. Add it, to say what kind this is.", key)
    if kind == "union_tag_invalid":
        choices = _choices(context["expected_tags"])
        return InputError(f"unknown type '{context['tag']}'. {nearest(context['tag'], choices)}", (*key, "type"))
    if kind == "literal_error":
        if key == ("version",):
            return InputError(f"this release reads version 1, not {given}. Set version: 1, or upgrade lmmtool.", key)
        choices = _choices(context["expected"])
        # The nearest spelling of a day count is another day count.
        remedy = f"Use one of: {listing(choices, 40)}." if "ACT/360" in choices else nearest(str(given), choices)
        return InputError(f"'{given}' is not allowed here. {remedy}", key)
    if kind in _NEEDS:
        shown = "nothing" if given is None else f"'{str(given)[:60]}'"
        return InputError(f"it has {shown}. Give {_NEEDS[kind]}.", key)
    return InputError(f"{context.get('error', fault['msg'])}.", key)


def _choices(text: str) -> list[str]:
    return [word.strip("'") for word in text.replace(" or ", ", ").split(", ")]


def _specs(annotation: Any) -> Iterator[type[Spec]]:
    if isinstance(annotation, type) and issubclass(annotation, Spec):
        yield annotation
    for argument in get_args(annotation):
        yield from _specs(argument)


def _follow(location: Key, data: Any, root: Any) -> tuple[Key, type[Spec] | None]:
    """The config key of a pydantic location, which also holds union tags, and the spec that owns its last part."""
    key: list[str | int] = []
    owner = None
    candidates = list(_specs(root))
    for part in location:
        tagged = [c for c in candidates if "type" in c.model_fields and _has_tag(c, part)]
        if tagged and isinstance(data, Mapping) and data.get("type") == part and len(candidates) > 1:
            candidates = tagged
        elif str(part).startswith(("<", "[key]")) and not (isinstance(data, Mapping) and part in data):
            continue
        elif isinstance(part, int):
            if isinstance(data, list):
                key.append(part)
                data = data[part]
        else:
            is_name = ".".join(map(str, key)) in _BY_NAME
            key.append(part)
            data = data.get(part) if isinstance(data, Mapping) else None
            if candidates and not is_name:
                owner = candidates[0]
                field = owner.model_fields.get(part)
                candidates = list(_specs(field.annotation)) if field else []
    return tuple(key), owner


def _has_tag(spec: type[Spec], tag: str | int) -> bool:
    return tag in get_args(spec.model_fields["type"].annotation)

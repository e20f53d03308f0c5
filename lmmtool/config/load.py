"""Reading and validating a config."""

import copy
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError, Key, nearest
from lmmtool.base.files import decode, read_bytes
from lmmtool.base.text import visible
from lmmtool.config.explain import explain
from lmmtool.config.inline import frame_text, with_named_tables
from lmmtool.config.markets import require_markets
from lmmtool.config.migrations import migrate
from lmmtool.config.yaml_text import parse_yaml
from lmmtool.spec.config import Config
from lmmtool.spec.models import AutoSpec
from lmmtool.spec.products import AnyProduct, ProductSpec

AUTO = "auto"  # the model of a config that has none


@dataclass(frozen=True)
class Origin:
    """Where a config's keys were written."""

    name: str
    lines: Mapping[Key, int] = field(default_factory=dict)
    overridden: tuple[Key, ...] = ()

    def place(self, key: Key) -> str:
        dotted = ".".join(map(str, key))
        if any(key[: len(changed)] == changed for changed in self.overridden):
            return f"{self.name}, {dotted} (as overridden)"
        line = next((self.lines[key[:n]] for n in range(len(key), 0, -1) if key[:n] in self.lines), None)
        return ", ".join(filter(None, (self.name, f"line {line}" if line else "", dotted)))

    @contextmanager
    def placing(self) -> Iterator[None]:
        """Give errors that carry a config key their file and line."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.place(error.key)}: {error}" if error.key else error.message) from None


@dataclass(frozen=True)
class Source:
    config: Config
    data: dict[str, Any]
    folder: Path
    origin: Origin
    tables: Mapping[str, bytes]  # those that stand inline, by the names that `config` has for them

    @property
    def states_models(self) -> bool:
        return bool(self.data.get("models"))

    def overridden(self, overrides: Mapping[str, Any]) -> "Source":
        return _validated(self.data, overrides, self.folder, self.origin)


def read_config(config: str | os.PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any]) -> Source:
    if isinstance(config, Mapping):
        return _validated(_unshared(config), overrides, Path(), Origin("config"))
    path = Path(config)
    text = decode(read_bytes(path, limits.CONFIG_BYTES), str(path))
    data, lines = parse_yaml(text, str(path))
    if not isinstance(data, dict):
        raise InputError(f"{path}, line 1: this is not a config. Start from an example: `lmmtool init DIR`.")
    migrate(text, data)
    return _validated(data, overrides, path.parent, Origin(str(path), lines))


def parse_override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: there is no key and value. Write it as --set simulation.paths=4096.")
    return key.strip(), parse_yaml(value, f"--set {text}")[0]


def read_product(data: Mapping[str, Any]) -> AnyProduct:
    try:
        return _product_adapter().validate_python(data)
    except ValidationError as error:
        raise explain(error, data, ProductSpec) from None


@cache
def _product_adapter() -> TypeAdapter[AnyProduct]:
    return TypeAdapter(ProductSpec)


def _unshared(value: Any, depth: int = 0) -> Any:
    """A copy in which no two keys share a mapping, so that an override changes one place only."""
    if depth > limits.YAML_DEPTH:
        raise InputError(f"config: it nests deeper than the limit of {limits.YAML_DEPTH} levels. Flatten it.")
    if isinstance(value, Mapping):
        return {str(key): _unshared(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_unshared(item, depth + 1) for item in value]
    if hasattr(value, "to_csv"):
        return frame_text(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _validated(data: dict[str, Any], overrides: Mapping[str, Any], folder: Path, origin: Origin) -> Source:
    data = copy.deepcopy(data) if overrides else data
    if not data.get("models") and any(key.startswith((f"models.{AUTO}.", "models.*.")) for key in overrides):
        data["models"] = {AUTO: {"type": "auto"}}
    if data.get("markets"):
        overrides = {re.sub(r"^market\.", "markets.*.", key): value for key, value in overrides.items()}
    changed = [key for dotted, value in overrides.items() for key in _assign(data, dotted.split("."), value, dotted)]
    origin = replace(origin, overridden=(*origin.overridden, *changed))
    # A section whose entries are all commented out reads as null.
    data = {key: value for key, value in data.items() if value is not None or key not in Config.model_fields}
    try:
        config = Config.model_validate(data)
    except ValidationError as error:
        fault = explain(error, data, Config)
        raise InputError(f"{origin.place(fault.key)}: {fault}") from None
    if not config.models:
        config = config.changed(models={AUTO: AutoSpec.model_construct(type="auto")})
    with origin.placing():
        require_markets(config, data)
        _check_names(config)
        config, tables = with_named_tables(config, origin.overridden)
    return Source(config, data, folder, origin, tables)


def _assign(node: Any, parts: list[str], value: Any, dotted: str, key: Key = ()) -> list[Key]:
    """Set a dotted key, in which * stands for every market, model or product, and return the keys that were set."""
    names: list[Any]
    if isinstance(node, list) and parts[0].isdecimal() and int(parts[0]) < len(node):
        names, rest = [int(parts[0])], parts[1:]
    elif isinstance(node, dict):
        # A name may itself hold dots.
        size = next((n for n in range(len(parts), 1, -1) if ".".join(parts[:n]) in node), 1)
        names, rest = list(node) if parts[0] == "*" else [".".join(parts[:size])], parts[size:]
    else:
        raise InputError(f"{dotted}: '{'.'.join(map(str, key))}' has no part '{parts[0]}'. Set it as a whole.")
    done = []
    for name in names:
        if not rest:
            node[name] = _unshared(value)
            done.append((*key, name))
            continue
        if isinstance(node, dict) and node.get(name) is None:
            if key in (("models",), ("products",), ("markets",)):
                raise InputError(f"{dotted}: there is no '{name}' under {key[0]}. {nearest(name, node)}")
            node[name] = {}
        done += _assign(node[name], rest, value, dotted, (*key, name))
    return done


def warn_of_names(config: Config) -> None:
    for name in (*config.models, *config.products, *config.scenarios):
        if (shown := visible(name)) != name:
            notes.warn(
                "control_character",
                f"the name '{shown}' holds a control character, which the results show by its escape.",
                "Rename it.",
            )


def require_models(config: Config, names: Iterable[str], *key: str | int) -> None:
    for name in (name for name in names if name not in config.models):
        raise InputError(f"there is no model '{name}'. {nearest(name, config.models)}", key)


def _check_names(config: Config) -> None:
    wanted: list[tuple[str, Key]] = [
        (model, ("products", name, "models")) for name, spec in config.products.items() for model in spec.models or ()
    ]
    wanted += [(spec.model, ("products", name, "model")) for name, spec in config.products.items() if spec.model]
    if config.compare.benchmark is not None:
        wanted.append((config.compare.benchmark, ("compare", "benchmark")))
    for model, key in wanted:
        require_models(config, [model], *key)
    if len(config.scenarios) + sum(map(len, config.sweeps.values())) > limits.SCENARIOS:
        raise InputError(f"there are more than the limit of {limits.SCENARIOS:,}. Split the run.", ("scenarios",))

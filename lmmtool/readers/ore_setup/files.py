"""ore.xml, and the files that it names."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path

from lmmtool.base import limits
from lmmtool.base.errors import InputError
from lmmtool.base.files import read_bytes
from lmmtool.base.units import parse_rate
from lmmtool.readers.ore import values
from lmmtool.readers.ore.market_data import parsed, records
from lmmtool.readers.ore.tree import Element, root_of
from lmmtool.readers.tables.cells import Files

_NEEDED = ("portfolioFile", "marketDataFile", "curveConfigFile", "conventionsFile", "marketConfigFile")
_DEFAULT = "default"


def parameters(parent: Element | None) -> dict[str, Element]:
    """Those that hold something, by name."""
    found = reversed(parent.every("Parameter")) if parent else []
    return {
        each.attributes.get("name", ""): Element(each.attributes.get("name", ""), each.line, text=each.text)
        for each in found
        if each.text
    }


@contextmanager
def within(file: str) -> Iterator[None]:
    """An element's error has only its line."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


class SetUp:
    def __init__(self, path: Path) -> None:
        root = root_of(read_bytes(path, limits.CONFIG_BYTES), str(path), "ORE")
        with within(str(path)):
            self.settings = parameters(root.need("Setup"))
            for name in (name for name in ("asofDate", *_NEEDED) if name not in self.settings):
                root.need("Setup").reject(f"has no {name}", "Add that <Parameter>")
            self.asof = values.day(self.settings["asofDate"])
            self.has_todays_fixings = not self._is_set("implyTodaysFixings")
            self.has_todays_events = self._is_set("includeTodaysCashFlows") or self._is_set(
                "includeReferenceDateEvents"
            )
            self._configuration = getattr(parameters(root.find("Markets")).get("pricing"), "text", _DEFAULT)
            analytics = sorted(
                root.items("Analytics", "Analytic"), key=lambda each: each.attributes.get("type") != "npv"
            )
        stated = (each.get("baseCurrency") for each in (*map(parameters, analytics), self.settings))
        self.base_currency = next((each.text for each in stated if each), "")
        for own in (each for each in map(parameters, analytics) if "csaFile" in each):
            self.settings.setdefault("csaFile", own["csaFile"])
        self.files = Files(self._input_folder(path))
        self.conventions = {each.text_of("Id"): each for each in self._children("conventionsFile", "Conventions")}
        groups = self._children("curveConfigFile", "CurveConfiguration")
        self._configs = {(each.tag, each.text_of("CurveId")): each for group in groups for each in group.children}
        self._today = self._children("marketConfigFile", "TodaysMarket")
        self.engines = {
            each.attributes.get("type"): each for each in self._children("pricingEnginesFile", "PricingEngines")
        }

    def _is_set(self, name: str) -> bool:
        return name in self.settings and values.flag(self.settings[name])

    def _input_folder(self, path: Path) -> Path:
        """ORE takes inputPath from where it is run, which is mostly the folder of ore.xml or one above that."""
        stated, first = (
            getattr(self.settings.get("inputPath"), "text", ".").replace("\\", "/"),
            self.names("portfolioFile")[0],
        )
        origins = [path.parent, *path.resolve().parents[1:4], Path()]
        folders = [*(origin / stated for origin in origins), path.parent]
        return next((folder for folder in folders if (folder / first.replace("\\", "/")).is_file()), folders[0])

    def names(self, setting: str) -> list[str]:
        return [name.strip() for name in getattr(self.settings.get(setting), "text", "").split(",") if name.strip()]

    def file_of(self, setting: str) -> str:
        return ", ".join(self.names(setting))

    def roots(self, setting: str, tag: str) -> list[Element]:
        return [root_of(self.files.read(name), name, tag) for name in self.names(setting)]

    def _children(self, setting: str, tag: str) -> list[Element]:
        return [child for root in self.roots(setting, tag) for child in root.children]

    def config(self, tag: str, name: str) -> Element:
        """Of a curve or a surface, by its id or by the text that today's market has for it."""
        if (found := self._configs.get((tag, name)) or self._configs.get((tag, curve_id(name)))) is None:
            raise InputError(f"{self.file_of('curveConfigFile')} has no <{tag}> '{curve_id(name)}'. Add it.")
        return found

    def convention(self, name: str, *tags: str) -> Element:
        if (found := self.conventions.get(name)) is None or found.tag not in tags:
            raise InputError(f"{self.file_of('conventionsFile')} has no <{tags[0]}> '{name}'. Add it.")
        return found

    def today(self, section: str, configuration: str | None = None) -> dict[str, str]:
        """What today's market gives for each name, in that configuration or else the one for pricing."""
        found: dict[str, str] = {}
        for wanted in (_DEFAULT, configuration or self._configuration):
            chosen = (
                each for each in self._today if each.tag == "Configuration" and each.attributes.get("id") == wanted
            )
            own = next((each.text_of(f"{section}Id", _DEFAULT) for each in chosen), _DEFAULT)
            groups = (
                each for each in self._today if each.tag == section and each.attributes.get("id", _DEFAULT) == own
            )
            for item in (item for group in groups for item in group.children):
                found[next(iter(item.attributes.values()), "")] = item.text or item.text_of("Discounting")
        return found

    def _records(self, setting: str) -> Iterator[tuple[date, str, str, str]]:
        for name in self.names(setting):
            for line, day, key, value in records(self.files.read(name), name, Counter()):
                yield day, key, value, f"{name}, line {line}"

    @cached_property
    def _quotes(self) -> dict[str, tuple[str, str]]:
        """ORE takes the first of a repeated key."""
        lines = reversed([each for each in self._records("marketDataFile") if each[0] == self.asof])
        if not (found := {key: (value, place) for _, key, value, place in lines}):
            raise InputError(f"{self.file_of('marketDataFile')} has no quotes of {self.asof}. Check asofDate.")
        return found

    def quote(self, key: str) -> float | None:
        return parsed(parse_rate, *self._quotes[key]) if key in self._quotes else None

    def matching(self, pattern: str) -> dict[str, float]:
        """The quotes of one key, or of all that a * stands for."""
        start = pattern.partition("*")[0]
        keys = (
            [pattern]
            if start == pattern
            else sorted(k for k in self._quotes if k.startswith(start) and fnmatchcase(k, pattern))
        )
        return {key: value for key in keys if (value := self.quote(key)) is not None}

    @cached_property
    def _fixings(self) -> dict[str, dict[date, tuple[str, str]]]:
        found: dict[str, dict[date, tuple[str, str]]] = {}
        for day, index, value, place in self._records("fixingDataFile"):
            if day < self.asof or (day == self.asof and self.has_todays_fixings):
                found.setdefault(index, {}).setdefault(day, (value, place))
        return found

    def fixings(self, indices: Sequence[str]) -> dict[date, float]:
        return {
            day: parsed(parse_rate, *each) for index in indices for day, each in self._fixings.get(index, {}).items()
        }

    @property
    def fixed_indices(self) -> list[str]:
        return list(self._fixings)

    def read_all(self) -> None:
        """A fault in the quotes or the fixings is the set-up's, and not that of the first curve that asks for them."""
        _ = self._quotes, self._fixings


def curve_id(text: str) -> str:
    """Of a curve that is written as Yield/EUR/ID."""
    return (
        text.split("/", 2)[-1] if text.startswith(("Yield/", "Default/", "Swaption", "CapFloor", "Security/")) else text
    )

"""The quotes that ORE's vol surfaces take, as files in its own format."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from lmmtool.base.errors import InputError
from lmmtool.base.units import label
from lmmtool.dates.conventions import Conventions
from lmmtool.readers.ore import values
from lmmtool.readers.ore.tree import Element
from lmmtool.readers.ore_setup.files import SetUp
from lmmtool.readers.ore_setup.pieces import years_of

_TYPES = {
    "Normal": ("normal", "RATE_NVOL"),
    "Lognormal": ("lognormal", "RATE_LNVOL"),
    "ShiftedLognormal": ("shifted_lognormal", "RATE_SLNVOL"),
}
_SECTIONS = {"swaption": "SwaptionVolatility", "caplet": "CapFloorVolatility"}


class Vols(NamedTuple):
    sections: dict[str, Any]  # of a market
    files: dict[str, str]
    differences: list[str]


def surface_of(setup: SetUp, kind: str, index: str) -> tuple[Element, bool]:
    """That of the index, or else of its currency; and whether it is another's, which ORE moves to this one."""
    tag = _SECTIONS[kind]
    today = setup.today(tag.removesuffix("y") + "ies")
    if not (stated := today.get(index) or today.get(index[:3])):
        raise InputError(f"{setup.file_of('marketConfigFile')} has no <{tag}> for {index}. Add one.")
    config = setup.config(tag, stated)
    proxy = config.find("ProxyConfig")
    return (setup.config(tag, proxy.need("Source").need("CurveId").text), True) if proxy else (config, False)


def _is_listed(part: str, config: Element, tag: str) -> bool:
    listed = [each.strip() for each in config.text_of(tag).split(",") if each.strip()]
    if "*" in listed:
        return True
    if tag.endswith("Tenors"):
        return any(abs(years_of(each) - years_of(part)) < 1e-9 for each in listed)
    wanted, *others = (values.number(Element(tag, config.line, text=each)) for each in (part, *listed))
    return any(abs(each - wanted) < 1e-9 for each in others)


def _section(config: Element, file: str, lines: dict[str, float], shifts: dict[str, float]) -> dict[str, Any]:
    kind = config.need("VolatilityType").choice(_TYPES)[0]
    if not lines:
        raise InputError(f"the market data has no quotes for the surface {config.text_of('CurveId')}. Add them.")
    if kind == "shifted_lognormal" and not shifts:
        raise InputError(f"the market data has no SHIFT for the surface {config.text_of('CurveId')}. Add it.")
    return {"file": file, "type": kind} | ({"shift": max(shifts.values())} if kind == "shifted_lognormal" else {})


def _text(setup: SetUp, lines: dict[str, float]) -> str:
    return "".join(f"{setup.asof} {key} {value!r}\n" for key, value in lines.items())


def _untagged(setup: SetUp, start: str, tag: str) -> dict[tuple[str, ...], float]:
    """By the parts of the key after the currency and any tag."""
    found = setup.matching(f"{start}/{tag + '/' if tag else ''}*")
    parts = {tuple(key.split("/")[3 + bool(tag) :]): value for key, value in found.items()}
    return {key: value for key, value in parts.items() if key[0][:1].isdigit()}


def _of_any_surface(config: Element, kind: str) -> Iterator[str]:
    if (beyond := config.text_of("Extrapolation", "Flat")) != "Flat":
        yield f"the {kind} vols are flat beyond their quotes, where ORE's <Extrapolation> is {beyond}"
    if (count := config.find("DayCounter")) and "365" not in count.text:
        yield f"the time to a {kind}'s expiry is ACT/365F, and in ORE {count.text}"


def swaption_vols(setup: SetUp, index: str, market: Conventions) -> Vols:
    (config, is_proxy), currency = surface_of(setup, "swaption", index), market.currency
    start, tag = f"SWAPTION/{config.need('VolatilityType').choice(_TYPES)[1]}/{currency}", config.text_of("QuoteTag")
    quotes, file = _untagged(setup, start, tag), f"{currency}/swaptions.txt"
    is_smile = config.text_of("Dimension") == "Smile"

    def is_wanted(parts: tuple[str, ...]) -> bool:
        if parts[2:] == ("ATM",):
            return _is_listed(parts[0], config, "OptionTenors") and _is_listed(parts[1], config, "SwapTenors")
        tags = (f"Smile{each}" if config.find(f"Smile{each}") else each for each in ("OptionTenors", "SwapTenors"))
        is_node = is_smile and len(parts) == 4 and all(_is_listed(part, config, tag) for part, tag in zip(parts, tags))
        return is_node and _is_listed(parts[3], config, "SmileSpreads")

    lines = {"/".join([start, *parts]): value for parts, value in quotes.items() if is_wanted(parts)}
    found = _untagged(setup, f"SWAPTION/SHIFT/{currency}", tag) if "SLNVOL" in start else {}
    shifts = {f"SWAPTION/SHIFT/{currency}/{parts[0]}": value for parts, value in found.items()}
    sections = {"swaptions": _section(config, file, lines, shifts)}
    differences = ["ORE moves the swaption vols from another index, and here they stand as quoted"] * is_proxy
    if any("/Smile/" in key and value for key, value in lines.items()):
        sections["swaption_smiles"] = sections["swaptions"] | {"values": "spreads"}
        differences.append("its smile is centred on its own forward, and in ORE on that of a standard swap")
    if len(set(shifts.values())) > 1:
        differences.append("the swaption vols are restated at their largest shift, which changes their skew")
    differences += _of_any_surface(config, "swaption")
    if (method := config.text_of("Interpolation", "Linear")) != "Linear":
        differences.append(f"the swaption smile is linear between its quotes, where ORE takes {method}")
    return Vols(sections, {file: _text(setup, lines | shifts)}, differences)


def cap_vols(setup: SetUp, index: str, market: Conventions) -> Vols:
    (config, is_proxy), currency = surface_of(setup, "caplet", index), market.currency
    own = config.text_of("Index") or config.text_of("IborIndex")
    if (
        config.text_of("InputType", "TermVolatilities") != "TermVolatilities"
        or config.text_of("QuoteType") == "Premium"
    ):
        raise InputError(f"the surface {config.text_of('CurveId')} is not of flat cap vols. Leave out what needs it.")
    start = f"CAPFLOOR/{config.need('VolatilityType').choice(_TYPES)[1]}/{currency}"
    tag, term = own * config.get("QuoteIncludesIndexName", values.flag, False), own.rpartition("-")[2]
    term, period = term if term[:1].isdigit() else "1D", label(market.cap_period)
    is_atm = config.get("IncludeAtm", values.flag, False) or not config.find("Strikes")

    def is_wanted(parts: tuple[str, ...]) -> bool:
        if len(parts) != 5 or parts[1] != term:
            return False
        if parts[2] == "1":
            return is_atm and _is_listed(parts[0], config, "AtmTenors" if config.find("AtmTenors") else "Tenors")
        return parts[3] == "0" and _is_listed(parts[0], config, "Tenors") and _is_listed(parts[4], config, "Strikes")

    quotes = {parts: value for parts, value in _untagged(setup, start, tag).items() if is_wanted(parts)}
    lines = {"/".join([start, parts[0], period, *parts[2:]]): value for parts, value in quotes.items()}
    shift = _untagged(setup, f"CAPFLOOR/SHIFT/{currency}", tag).get((term,))
    section = _section(config, file := f"{currency}/caps.txt", lines, {} if shift is None else {term: shift})
    differences = ["the caplets that a cap adds share one vol, where ORE interpolates its stripped vols"]
    if is_proxy or own != index:
        differences.append(f"the cap vols are those of {own}, and are stripped here as if they were {index}'s")
    differences += _of_any_surface(config, "cap")
    return Vols({"caps": section | {"on_arbitrage": "drop"}}, {file: _text(setup, lines)}, differences)

"""What the headers of a table mean."""

import re
from functools import lru_cache

# Within a role, earlier names win. Those after a bar give way to those before it even where their cells differ.
ROLES = {
    "expiry": "expiry | optionexpiry optiontenor optionterm optionmaturity option expiration expiries exp | fixing",
    "tenor": "tenor | swaptenor term swapterm swaplength underlyingtenor | underlying length tail tenors period",
    "maturity": "maturity | capmaturity maturitydate enddate end pillar mat accrualend",
    "date": "date | fixingdate effectivedate pillardate day observationdate timeperiod",
    "start": "start | startdate effective accrualstart",
    "time": "time | t years year yearfraction",
    "count": "days months weeks",
    "contract": "contract contractmonth month symbol code ticker ric",
    "strike": "strike | strikes k strikerate",
    "offset": "strikeoffset offset strikespread relativestrike | moneyness",
    "forward": "forward atmforward atmstrike atmrate forwardrate fwd atmfwd",
    "vol": "vol | volatility impliedvol impliedvolatility normalvol blackvol lognormalvol flatvol vols sigma midvol "
    "| atmvol",
    "quote": "quote | mid | rate parrate swaprate value price | settle settlementprice last "
    "| pxmid midrate midprice midyield | marketrate fixingvalue obsvalue pxsettle | pxlast lastprice close",
    "spread": "spread basisspread parspread cdsspread",
    "bid": "bid bidvol bidrate pxbid bidprice finalbidrate",
    "ask": "ask offer askvol askrate pxask askprice finalaskrate",
    "discount_factor": "discountfactor | df discount discountfactors dfs",
    "zero_rate": "zerorate | zero zerorates spotrate | yield",
    "curve": "curve curvename index curveid indexname fixingid",
    "instrument": "instrument instrumenttype type product kind insttype ratetype",
    "convexity": "convexity convexityadjustment convexityadj convadj cvxadj",
    "against": "against basiscurve",
    "index_tenor": "indextenor",
    "currency": "currency ccy",
    "asof": "asof asofdate valuationdate quotedate cobdate",
}
_NAMES = {
    name: (role, (tier, rank))
    for role, tiers in ROLES.items()
    for tier, names in enumerate(tiers.split("|"))
    for rank, name in enumerate(names.split())
}
_UNIT = re.compile(r"%|(?<![a-z])(?:in[\s_])?(?:per\s?cent|pct|(bps?|basis[\s_]points?))(?![a-z])|in\s%", re.IGNORECASE)
_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")
_TIME_UNIT = re.compile(
    r"(?:(?<![a-z])(?:in[\s_])?(days|weeks|wks|months|mths|years|yrs)|[(\[](d|w|m|y|day|mo|month|yr|year)(?=[)\]]))"
    r"[)\]]?$",
    re.IGNORECASE,
)
TIME_WORD = re.compile(r"d|dys?|days?|w|wks?|weeks?|m|mos?|mths?|months?|y|yrs?|years?|actdate", re.IGNORECASE)
_UNIT_WORDS = {"%": "percent", "percent": "percent", "pct": "percent", "bp": "bp", "bps": "bp", "decimal": "decimal"}


def unit_word(cell: str) -> str | None:
    """The unit of a cell that holds nothing else."""
    return _UNIT_WORDS.get(cell.lower().strip("()[] ").removeprefix("in "))


@lru_cache(4096)
def header_unit(header: str) -> str | None:
    match = _UNIT.search(_CAMEL.sub(" ", re.sub(r"(?i)(percent|pct)$", r" \1", header)))
    return None if not match else "bp" if match[1] else "percent"


@lru_cache(4096)
def header_time_unit(header: str) -> str:
    """D, W, M or Y, of a header such as Days or Tenor (months); or nothing."""
    match = _TIME_UNIT.search(_CAMEL.sub(" ", header))
    return (match[1] or match[2])[0].upper() if match else ""


@lru_cache(4096)
def header_key(header: str) -> str:
    words = _UNIT.sub("", _CAMEL.sub(" ", re.sub(r"(?i)(percent|pct)$", r" \1", header)))
    bare = re.sub(r"[(\[].*|[\W_]", "", words.lower())
    return re.sub(r"[(\[].*|[\W_]", "", _TIME_UNIT.sub("", words).lower()) or bare


def header_role(header: str) -> tuple[str, tuple[int, int]] | None:
    """The role that a header names, and how strongly: its tier and its place in that, each 0 for the strongest."""
    return _NAMES.get(header_key(header))

"""What the headers of a table mean."""

import re

# Within a role, earlier names win.
ROLES = {
    "expiry": "expiry optionexpiry optiontenor optionterm optionmaturity option expiration expiries exp fixing",
    "tenor": "tenor swaptenor term swapterm swaplength underlyingtenor underlying length tail tenors period",
    "maturity": "maturity capmaturity maturitydate enddate end pillar mat",
    "date": "date fixingdate effectivedate pillardate day",
    "start": "start startdate effective accrualstart",
    "time": "time t years year yearfraction",
    "strike": "strike strikes k strikerate",
    "offset": "strikeoffset offset strikespread relativestrike moneyness",
    "vol": "vol volatility impliedvol impliedvolatility normalvol blackvol lognormalvol atmvol flatvol vols sigma",
    "quote": "quote mid rate parrate swaprate value price spread last",
    "bid": "bid bidvol bidrate",
    "ask": "ask offer askvol askrate",
    "discount_factor": "discountfactor df discount discountfactors dfs",
    "zero_rate": "zerorate zero zerorates spotrate yield",
    "curve": "curve curvename index curveid",
    "instrument": "instrument instrumenttype type product kind",
    "convexity": "convexity convexityadjustment",
    "against": "against basiscurve",
    "index_tenor": "indextenor",
}
_NAMES = {name: (role, rank) for role, names in ROLES.items() for rank, name in enumerate(names.split())}
_UNIT = re.compile(r"[\s_]*(?:in\s)?[(\[]?\s*(?:in\s)?(%|percent|pct|(?<![a-z])bps?)\s*[)\]]?$", re.IGNORECASE)


def header_unit(header: str) -> str | None:
    match = _UNIT.search(header)
    return None if not match else "bp" if match[1].lower().startswith("b") else "percent"


def header_key(header: str) -> str:
    return re.sub(r"[(\[].*|[\W_]", "", _UNIT.sub("", header).lower())


def header_role(header: str) -> tuple[str, int] | None:
    """The role that a header names, and how strongly (0 is strongest)."""
    return _NAMES.get(header_key(header))

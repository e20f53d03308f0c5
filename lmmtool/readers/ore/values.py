"""ORE's spellings of numbers, dates, periods and conventions."""

import math
import re
from contextlib import suppress
from datetime import date, timedelta
from typing import NamedTuple

from lmmtool.readers.ore.tree import Element


def _spellings(meanings: dict[str, str]) -> dict[str, str]:
    return {word: ours for ours, words in meanings.items() for word in words.split("|")}


_CALENDARS = _spellings(
    {
        "TARGET": "TARGET|TGT|EUR|EUTA",
        "US-SOFR": "US-SOFR|SOFR fixing calendar",
        "US": "US|USA|USD|USNY|NYB|US-SET|US settlement",
        "US-GOV": "US-GOV|US government bond market",
        "US-FED": "US-FED|Federal Reserve Bankwire System",
        "US-NYSE": "US-NYSE|XNYS|New York stock exchange",
        "UK": "UK|GB|GBR|GBP|GBLO|LNB|UK settlement|London stock exchange",
        "CH": "CH|CHE|CHF|CHZU|ZUB|Switzerland",
        "JP": "JP|JPN|JPY|JPTO|TKB|Japan",
        "CA": "CA|CAN|CAD|CATO|TRB|Canada",
        "AU": "AU|AUS|AUD|SYB|Australia",
        "SE": "SE|SWE|SEK|SEST|SS|Sweden",
        "NO": "NO|NOR|NOK|Norway",
        "weekends": "WeekendsOnly|UNMAPPED|weekends only",
        "none": "NullCalendar|Null",
    }
)
_KNOWN_CALENDARS = "Those are TARGET, US, US-SOFR, US-GOV, US-FED, US-NYSE, UK, CH, JP, CA, AU, SE, NO and WeekendsOnly"
_DAY_COUNTS = _spellings(
    {
        "ACT/360": "A360|ACT/360|Act/360|Actual/360",
        "ACT/365F": "A365|A365F|ACT/365|Act/365|ACT/365.FIXED|Actual/365 (Fixed)|Actual/365 (fixed)",
        "30U/360": "30/360|T360|30U/360|30US/360|30/360 US|30/360 (US)|ACT/nACT",
        "30/360": "30/360 (Bond Basis)",
        "30E/360": "30E/360|30E/360 (Eurobond Basis)|30E/360.ICMA|30E/360 ICMA|30/360 AIBD (Euro)",
        "ACT/ACT": "ACT/ACT|Act/Act|ACT|ActActISDA|ACT/ACT.ISDA|Actual/Actual (ISDA)|ActualActual (ISDA)",
        "ACT/ACT ICMA": "ActActISMA|ActActICMA|Actual/Actual (ISMA)|ActualActual (ISMA)|Actual/Actual (ICMA)"
        "|ActualActual (ICMA)|ACT/ACT.ISMA|ACT/ACT.ICMA",
    }
)
_ROLLS = _spellings(
    {
        "following": "F|Following|FOLLOWING",
        "modified_following": "MF|ModifiedFollowing|Modified Following|MODIFIEDF|MODFOLLOWING",
        "preceding": "P|Preceding|PRECEDING",
        "modified_preceding": "MP|ModifiedPreceding|Modified Preceding|MODIFIEDP",
        "unadjusted": "U|Unadjusted|INDIFF|NONE|NotApplicable",
    }
)
_FLAGS = dict.fromkeys(("true", "True", "TRUE", "Y", "YES", "1"), True) | dict.fromkeys(
    ("false", "False", "FALSE", "N", "NO", "0"), False
)
_YEARS = range(1950, 2150)  # any shift from these stays among the dates that QuantLib has


class Period(NamedTuple):
    length: int
    unit: str  # D, W or M

    def __str__(self) -> str:
        return f"{self.length}{self.unit}"


NO_PERIOD = Period(0, "D")


def flag(element: Element) -> bool:
    return element.choice(_FLAGS)


def is_long(element: Element) -> bool:
    return element.choice({"Long": True, "L": True, "Short": False, "S": False})


def roll(element: Element) -> str:
    return element.choice(_ROLLS)


def day_count(element: Element) -> str:
    if element.text not in _DAY_COUNTS:
        # The nearest spelling would be another day count.
        element.refuse_value(
            "which is not supported", "Those are A360, A365F, 30/360, 30E/360, ACT/ACT (ISDA) and ActActISMA"
        )
    return _DAY_COUNTS[element.text]


def calendar_name(element: Element) -> str:
    joined = re.fullmatch(r"JoinHolidays\((.*)\)", element.text)
    parts = [part.strip() for part in (joined[1] if joined else element.text).split(",")]
    if any(part not in _CALENDARS for part in parts):
        element.refuse_value("which is not a supported calendar", _KNOWN_CALENDARS)
    return "+".join(dict.fromkeys(_CALENDARS[part] for part in parts))


def number(element: Element) -> float:
    with suppress(ValueError):
        if "_" not in element.text and math.isfinite(value := float(element.text)):
            return value
    element.refuse_value("which is not a number", "Write it as 0.035 or 1000000")


def rate(element: Element) -> float:
    if abs(value := number(element)) > 1:
        element.refuse_value("which is over 100%", "Write it as a decimal: 0.035 for 3.5%")
    return value


def business_days(element: Element) -> int:
    if not (match := re.fullmatch(r"(\d{1,3})[Dd]?", element.text)) or int(match[1]) > 250:
        element.refuse_value("and only business days are supported", "Give a whole number from 0 to 250")
    return int(match[1])


def period(element: Element) -> Period:
    text = element.text.upper()
    if re.fullmatch(r"\d{1,3}[DW]", text):
        return Period(int(text[:-1]), text[-1])
    if text and (match := re.fullmatch(r"(?:(\d{1,3})Y)?(?:(\d{1,3})M)?", text)):
        return Period(12 * int(match[1] or 0) + int(match[2] or 0), "M")
    element.refuse_value("which is not a period", "Write it as 5D, 3M or 1Y")


def day(element: Element) -> date:
    """With the year last, ORE takes the day to come first."""
    text, found = element.text, None
    with suppress(ValueError):
        if match := re.fullmatch(r"(\d{4})[-/.:]?(\d\d)[-/.:]?(\d\d)", text):
            found = date(*map(int, match.groups()))
        elif match := re.fullmatch(r"(\d\d)[-/.:](\d\d)[-/.:](\d\d|\d{4})", text):
            year = int(match[3])
            found = date(year if year > 99 else year + (1900 if year > 80 else 2000), int(match[2]), int(match[1]))
        elif re.fullmatch(r"\d{5}", text):
            found = date(1899, 12, 30) + timedelta(days=int(text))
    if found is None or found.year not in _YEARS:
        element.refuse_value(f"which is not a date from {_YEARS[0]} to {_YEARS[-1]}", "Write it as 2026-03-19")
    return found


def require_flag(parent: Element, tag: str, usual: bool, feature: str) -> None:
    """For a switch of which only one setting can be priced."""
    if (element := parent.find(tag)) and flag(element) != usual:
        element.refuse_value(f"and {feature} cannot be priced", "Correct it, or leave the trade out")

"""Rates, periods and dates as people write them."""

import math
import re
import unicodedata
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache
from typing import Literal

Time = float | date
DateOrder = Literal["dmy", "mdy"]

UNITS = {"decimal": 1, "percent": 100, "bp": 10_000}
SAME_TIME = 1e-4  # in years, so that 0.0833 is one month

_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)(%|pct|bps?)?", re.ASCII)
_ISO_DATE = re.compile(r"(19[5-9]|2[01][0-9])[0-9]-[0-9]{2}-[0-9]{2}")
_PART = re.compile(r"(\d+\.?\d*)(y(?:ears?|rs?)?|m(?:onths?|ths?|os?)?|w(?:eeks?|ks?)?|d(?:ays?|ys?)?)", re.ASCII)
_PER_YEAR = {"y": 1.0, "m": 12.0, "w": 365 / 7, "d": 365.0}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH_NAMES = ["january", "february", "march", "april", "may", "june", "july", "august", "september", "october",
                "november", "december"]  # fmt: skip
_MARKS = {**dict.fromkeys(range(0x2010, 0x2016), "-"), 0x2212: "-", **dict.fromkeys([0x200B, 0x200E, 0x200F, 0xFEFF])}


def tidy(text: str) -> str:
    """Plain digits, dashes and spaces in place of their typographic twins."""
    return (text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_MARKS)).strip()


def split_number(text: str) -> tuple[float, str | None]:
    """A number, and the unit written after it if there is one."""
    match = _NUMBER.fullmatch(re.sub(r"_|\s+(?=[%pb])|(?<=^[+-])\s+", "", tidy(text).lower()))
    if not match or not math.isfinite(float(match[1])):
        raise ValueError(f"'{text}' is not a number. Write it as 0.03, 3% or 300bp")
    return float(match[1]), None if not match[2] else "bp" if match[2][0] == "b" else "percent"


def scaled(number: float, unit: str) -> float:
    # Rounded to 15 digits, so that 26.96% and 0.2696 are the same float.
    return number if unit == "decimal" else float(f"{number / UNITS[unit]:.15g}")


def parse_rate(text: str, unit: str = "decimal") -> float:
    number, written_unit = split_number(text)
    return scaled(number, written_unit or unit)


def parse_period(text: str) -> float:
    """Years, from 18M, 1Y6M, 1Yr, 2 weeks, O/N or a plain number."""
    word = re.sub(r"\s+", "", tidy(text).lower())
    if word in ("on", "o/n", "overnight"):
        return 1 / 365
    if word in ("sw", "s/w"):  # spot week
        return 7 / 365
    if (match := _NUMBER.fullmatch(word)) and not match[2]:
        return float(word)
    if not word or _PART.sub("", word):
        raise ValueError(f"'{text}' is not a period. Write it as 18M, 1Y6M or 1.5")
    return sum(float(number) / _PER_YEAR[unit[0]] for number, unit in _PART.findall(word))


@lru_cache(1024)
def month_number(word: str) -> int | None:
    names = [n for n, name in enumerate(_MONTH_NAMES, 1) if len(word) >= 3 and name.startswith(word.lower())]
    return names[0] if names else None


def date_readings(text: str) -> dict[DateOrder, date]:
    """What a text means if the day comes first, and if the month does. Empty if it is no date."""
    if _ISO_DATE.fullmatch(text):
        with suppress(ValueError):
            return dict.fromkeys(("dmy", "mdy"), date.fromisoformat(text))
    word = re.sub(r"[t ]\d\d?:\d\d(:\d\d(\.\d+)?)?\s*([ap]m|z|utc|[+-]\d\d:?\d\d)?$", "", tidy(text).lower())
    word = re.sub(r"(?<=\d)(st|nd|rd|th)\b|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s", "", word)
    if re.fullmatch(r"\d{5}(\.0+)?", word, re.ASCII):
        return dict.fromkeys(("dmy", "mdy"), date(1899, 12, 30) + timedelta(days=int(word[:5])))
    if re.fullmatch(r"(19|20|21)\d{6}", word, re.ASCII):
        word = f"{word[:4]}-{word[4:6]}-{word[6:]}"
    parts = re.findall(r"[0-9]+|[a-z]+", word)
    named = [month for part in parts if (month := month_number(part))]
    digits = [part for part in parts if part.isdigit()]
    if len(parts) != 3 or len(named) + len(digits) != 3 or len(named) > 1 or re.search(r"[^\w\s/.,:-]", word):
        return {}
    if max(map(len, digits)) > 4:
        return {}
    numbers = [int(part) for part in digits]
    if len(digits[0]) == 4:
        first = second = (numbers[0], (named or numbers[1:])[0], numbers[-1])
    else:
        year = numbers[-1] + (0 if len(digits[-1]) > 2 else 1900 if numbers[-1] > 80 else 2000)
        first = (year, (named or numbers[1:])[0], numbers[0])
        second = first if named else (year, numbers[0], numbers[1])
    readings: dict[DateOrder, date] = {}
    orders: tuple[DateOrder, ...] = ("dmy", "mdy")
    for order, fields in zip(orders, (first, second)):
        try:
            if 1950 <= fields[0] < 2200:
                readings[order] = date(*fields)
        except ValueError:
            continue
    return readings


def parse_date(text: str, order: DateOrder | None = None) -> date:
    readings = date_readings(text)
    meanings = {day for key, day in readings.items() if order in (None, key)}
    if len(meanings) > 1:
        raise ValueError(f"'{text}' could have the day or the month first. Write it as {readings['dmy']} (year first)")
    if not meanings:
        raise ValueError(f"'{text}' is not a date. Write it as 2024-03-19")
    return meanings.pop()


def parse_time(text: str, order: DateOrder | None = None) -> Time:
    if date_readings(text):
        return parse_date(text, order)
    try:
        return parse_period(text)
    except ValueError:
        raise ValueError(f"'{text}' is not a time. Write it as 18M, 1Y6M, 1.5 or 2024-03-19") from None


def whole_months(years: float) -> int | None:
    months = round(12 * years)
    return months if abs(years - months / 12) < SAME_TIME else None


def label(time: Time) -> str:
    """A time as a desk would say it: 10Y, 18M, 2W."""
    if isinstance(time, date):
        return time.isoformat()
    if (months := whole_months(time)) is not None:
        return f"{months // 12}Y" if months % 12 == 0 else f"{months}M"
    days = round(365 * time)
    if time < 1 and abs(time - days / 365) < 1e-9:
        return f"{days // 7}W" if days % 7 == 0 else f"{days}D"
    return f"{time:.4g}Y"


def month_label(day: date) -> str:
    return f"{_MONTHS[day.month - 1].title()}{day.year % 100:02d}"


def percent(rate: float) -> str:
    return f"{100 * rate:.4g}%"


def money(amount: float) -> str:
    """For a message."""
    return f"{amount:z,.0f}" if abs(amount) >= 100 else f"{amount:z.3g}"

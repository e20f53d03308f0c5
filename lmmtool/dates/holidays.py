"""The days on which a market is closed, from QuantLib's calendars.

A calendar's days are kept beside the compiled kernels, since QuantLib takes a tenth of a short run to load, and longer
to ask than a table.
"""

from contextlib import suppress
from datetime import date
from functools import cache, reduce
from importlib import metadata
from typing import Any

from lmmtool.base.errors import InputError
from lmmtool.base.kernel_folder import kernel_folder, read_checked, write_checked

_SERIAL_ZERO = date(1899, 12, 30).toordinal()
FIRST_DAY = date(1901, 1, 1)
_LAST_DAY = date(2199, 12, 30)


@cache
def quantlib() -> Any:
    import QuantLib

    return QuantLib


def require_covered(day: date) -> None:
    if not 1901 < day.year < 2199:
        raise InputError(
            f"a schedule reaches {day}, and the calendars cover 1902 to 2198. Shorten the term or period that leads "
            "there, such as market.conventions.cap_period: a bare number counts years."
        )


def to_quantlib(day: date) -> Any:
    require_covered(day)
    return quantlib().Date(day.toordinal() - _SERIAL_ZERO)


def from_quantlib(day: Any) -> date:
    return date.fromordinal(day.serialNumber() + _SERIAL_ZERO)


@cache
def quantlib_calendar(name: str, extra: tuple[date, ...]) -> Any:
    ql = quantlib()
    known = {
        "TARGET": ql.TARGET(),
        "US-SOFR": ql.UnitedStates(ql.UnitedStates.SOFR),
        "US": ql.UnitedStates(ql.UnitedStates.Settlement),
        "US-GOV": ql.UnitedStates(ql.UnitedStates.GovernmentBond),
        "US-FED": ql.UnitedStates(ql.UnitedStates.FederalReserve),
        "US-NYSE": ql.UnitedStates(ql.UnitedStates.NYSE),
        "UK": ql.UnitedKingdom(ql.UnitedKingdom.Settlement),
        "CH": ql.Switzerland(),
        "JP": ql.Japan(),
        "US-LIBOR": ql.UnitedStates(ql.UnitedStates.LiborImpact),
        "CA": ql.Canada(),
        "AU": ql.Australia(),
        "SE": ql.Sweden(),
        "NO": ql.Norway(),
        "weekends": ql.WeekendsOnly(),
        "none": ql.NullCalendar(),
    }
    parts = [known[part] for part in name.split("+")]
    if extra:
        # Adding them to the named calendar would change it for the whole process.
        parts.append(ql.BespokeCalendar("extra"))
        for day in extra:
            parts[-1].addHoliday(to_quantlib(day))
    return reduce(ql.JointCalendar, parts)


def _asked(name: str) -> bytes:
    ends = (quantlib().Date(day.toordinal() - _SERIAL_ZERO) for day in (FIRST_DAY, _LAST_DAY))
    closed = bytearray((_LAST_DAY - FIRST_DAY).days + 1)
    for day in quantlib_calendar(name, ()).holidayList(*ends, True):
        closed[day.serialNumber() + _SERIAL_ZERO - FIRST_DAY.toordinal()] = 1
    return bytes(closed)


def _kept(name: str) -> bytes:
    with suppress(metadata.PackageNotFoundError):
        if folder := kernel_folder():
            path = folder / f"{name}-{metadata.version('QuantLib')}.days"
            if (closed := read_checked(path)) is None:
                write_checked(path, closed := _asked(name))
            return closed
    return _asked(name)


@cache
def closed_days(name: str, extra: tuple[date, ...]) -> bytes:
    """For each day from `FIRST_DAY`, one if it is no business day."""
    closed = bytearray(_kept(name))
    for day in extra:
        require_covered(day)
        closed[(day - FIRST_DAY).days] = 1
    return bytes(closed)

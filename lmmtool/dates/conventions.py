"""Market conventions and their presets. docs/market-files.md gives the sources."""

from dataclasses import dataclass, replace
from datetime import date

from lmmtool.base.errors import InputError
from lmmtool.base.units import label, whole_months
from lmmtool.spec.market import ConventionsSpec


@dataclass(frozen=True)
class Conventions:
    currency: str
    index: str
    overnight_index: str
    calendar: str
    spot_lag: int
    payment_lag: int
    ois_payment_lag: int
    fixed_day_count: str
    float_day_count: str
    overnight: bool = True  # whether the index compounds in arrears
    fixed_period: float = 1.0
    float_period: float = 1.0
    cap_period: float = 0.25
    ois_period: float = 1.0
    roll: str = "modified_following"
    end_of_month: bool = False
    cap_vol_time: str = "decaying"
    holidays: tuple[date, ...] = ()
    fixing_calendar: str | None = None  # of a term rate, where it is not the swaps'
    ois_day_count: str | None = None  # of the overnight rate, where it is not the term rate's


def _overnight(currency: str, index: str, calendar: str, spot_lag: int, lag: int, day_count: str) -> Conventions:
    return Conventions(currency, index, index, calendar, spot_lag, lag, lag, day_count, day_count)


def _term(ois: Conventions, index: str, term: float, fixed_period: float, fixed_day_count: str) -> Conventions:
    return replace(
        ois,
        index=index,
        overnight=False,
        payment_lag=0,
        float_period=term,
        cap_period=term,
        fixed_period=fixed_period,
        fixed_day_count=fixed_day_count,
    )


_ESTR = _overnight("EUR", "ESTR", "TARGET", 2, 1, "ACT/360")
_SONIA = _overnight("GBP", "SONIA", "UK", 0, 0, "ACT/365F")
_FED_FUNDS = _overnight("USD", "FEDFUNDS", "US-FED", 2, 2, "ACT/360")
_SARON = _overnight("CHF", "SARON", "CH", 2, 2, "ACT/360")
_TONA = _overnight("JPY", "TONA", "JP", 2, 2, "ACT/365F")
_SWESTR = _overnight("SEK", "SWESTR", "SE", 2, 0, "ACT/360")
_NOWA = _overnight("NOK", "NOWA", "NO", 2, 1, "ACT/365F")


def _libor(swaps: Conventions, home: str) -> Conventions:
    return replace(swaps, calendar=f"{home}+UK", fixing_calendar="UK")


def _on_360(swaps: Conventions) -> Conventions:
    """A term rate on ACT/360 beside an overnight rate that is not."""
    return replace(swaps, float_day_count="ACT/360", ois_day_count=swaps.float_day_count)


PRESETS = {
    "USD-SOFR": _overnight("USD", "SOFR", "US-SOFR", 2, 2, "ACT/360"),
    "EUR-ESTR": _ESTR,
    "GBP-SONIA": _SONIA,
    "CHF-SARON": _SARON,
    "JPY-TONA": _TONA,
    "USD-FEDFUNDS": _FED_FUNDS,
    "EUR-EONIA": _overnight("EUR", "EONIA", "TARGET", 2, 1, "ACT/360"),
    "CAD-CORRA": _overnight("CAD", "CORRA", "CA", 2, 2, "ACT/365F"),
    "AUD-AONIA": _overnight("AUD", "AONIA", "AU", 1, 2, "ACT/365F"),
    "EUR-EURIBOR-6M": _term(_ESTR, "EURIBOR6M", 0.5, 1.0, "30/360"),
    "EUR-EURIBOR-3M": _term(_ESTR, "EURIBOR3M", 0.25, 1.0, "30/360"),
    "USD-LIBOR-3M": _libor(_term(_FED_FUNDS, "LIBOR3M", 0.25, 0.5, "30/360"), "US-LIBOR"),
    "GBP-LIBOR-6M": _term(_SONIA, "LIBOR6M", 0.5, 0.5, "ACT/365F"),
    "CHF-LIBOR-6M": _libor(_term(_SARON, "LIBOR6M", 0.5, 1.0, "30/360"), "CH"),
    "JPY-LIBOR-6M": _on_360(_libor(_term(_TONA, "LIBOR6M", 0.5, 0.5, "ACT/365F"), "JP")),
    "SEK-STIBOR-3M": _term(_SWESTR, "STIBOR3M", 0.25, 1.0, "30/360"),
    "NOK-NIBOR-6M": _on_360(_term(_NOWA, "NIBOR6M", 0.5, 1.0, "30/360")),
}


def conventions_of(spec: ConventionsSpec) -> Conventions:
    given = {key: value for key, value in spec if value is not None and key != "preset"}
    preset = PRESETS[spec.preset]
    # On an overnight index the swaps and the OIS are one thing; on a term index, caplets have the index's period.
    twins = [("payment_lag", "ois_payment_lag"), ("float_period", "ois_period"), ("index", "overnight_index")]
    for pair in twins if preset.overnight else [("float_period", "cap_period")]:
        values = {given[key] for key in pair if key in given}
        if len(values) > 1:
            raise InputError(f"on {spec.preset}, {pair[0]} and {pair[1]} are the same thing. Give one of them.")
        given |= dict.fromkeys(pair, values.pop()) if values else {}
    for key, value in given.items():
        if key.endswith("_period") and not whole_months(value):
            raise InputError(f"{key} is {label(value)}. Give a whole number of months.")
    given["holidays"] = tuple(spec.holidays or ())
    return replace(preset, **given)

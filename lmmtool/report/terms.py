"""What a validator checks: each trade's terms, what they resolved to, and each model's set-up."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from functools import cache
from typing import Any

from lmmtool.app.results import Results
from lmmtool.base.units import label
from lmmtool.market.index import IndexRate
from lmmtool.products.contract import Contract, Flow, Leg
from lmmtool.report.table import View, rate
from lmmtool.spec.values import Spec

_MOST_SCHEDULES = 100  # trades whose every date is listed; `cashflows` has those of any book
_TIMES = ("start", "end", "expiry", "tenor", "period", "every", "exercise")
_RATES = (
    *("strike", "spread", "rate", "cap", "floor", "lower", "upper", "margin", "barrier", "target", "initial"),
    *("price", "reversion", "displacement"),
)
Day = Callable[[float], str]


def _written(key: str, value: Any) -> str:
    """As a config would say it: 3.9% and 6M, where it holds 0.039 and 0.5."""
    last = key.replace(".", "_").rpartition("_")[2]
    if isinstance(value, list | tuple):
        return "[" + ", ".join(_written(key, item) for item in value) + "]"
    if isinstance(value, dict):
        return "{" + _listed(_flat(value)) + "}"
    if isinstance(value, float):
        if last in _TIMES and value > 0:
            return label(value)
        return f"{100 * value:.10g}%" if last in _RATES else f"{value:,.15g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _flat(settings: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        elif value is not None and value not in ([], ()):
            flat[f"{prefix}{key}"] = _written(f"{prefix}{key}", value)
    return flat


def _listed(settings: Mapping[str, str]) -> str:
    return "; ".join(f"{key}: {value}" for key, value in settings.items())


def _given_and_default(spec: Spec) -> tuple[dict[str, str], dict[str, str]]:
    given = _flat(spec.plain())
    return given, {key: value for key, value in _flat(spec.resolved()).items() if key not in given}


def _table(title: str, headers: str, rows: list[list[str]], numeric: tuple[str, ...] = ()) -> View:
    names = headers.split(", ")
    kept = [n for n in range(len(names)) if any(row[n] for row in rows)]
    cells = [[row[n] for n in kept] for row in rows]
    return View(title, [names[n] for n in kept], cells, [names[n] in numeric for n in kept], "")


def _index(flow: Flow) -> str:
    names = []
    for _, index in flow.index:
        if not isinstance(index, IndexRate):
            names.append(f"{label(index.tenor)} swap rate")
        elif index.day is not None:
            names.append("term rate")
        else:
            how = index.observation
            days = [f"{key} {count}" for key, count in (("lookback", how.lookback), ("lockout", how.lockout)) if count]
            names.append(", ".join(["averaged" if how.averaged else "compounded", *days, *["shifted"] * how.shifted]))
    return "; ".join(dict.fromkeys(names))


def _leg(contract: Contract, leg: Leg, day: Day, in_full: bool) -> list[str]:
    periods, first = leg.accreting or leg.flows, leg.flows[0]
    return [
        leg.name,
        _written("notional", contract.position * first.notional + 0.0),
        _index(leg.flows[-1]),
        label(leg.period) if leg.period else "",
        leg.day_count,
        str(len(periods)),
        day(periods[0].start),
        day(periods[-1].end),
        day(leg.flows[-1].pay),
        " ".join(day(flow.end) for flow in periods) if in_full else "",
    ]


def trade_terms(results: Results) -> Iterator[View]:
    desk = results.desk
    day, in_full = cache(desk.first.timeline.label), len(results.contracts) <= _MOST_SCHEDULES
    trades, legs, rights = [], [], []
    for name, contract in results.contracts.items():
        book = desk.book_of(name)
        given, defaults = _given_and_default(book.products[name])
        kind = given.pop("type", None) or defaults.pop("type", "")
        mark, atm = book.mark(name) if book.is_marked else "", "" if contract.atm is None else rate(contract.atm)
        trades.append([name, kind, mark, _listed(given), _listed(defaults), atm, book.places.get(name, "")])
        legs += [[name, *_leg(contract, leg, day, in_full)] for leg in contract.listed_legs if leg.flows]
        if (right := contract.right) and right.exercises:
            dates = [day(exercise.day) for exercise in right.exercises]
            notice = "" if right.notice is None else str(right.notice)
            kind = "cancel" if right.cancels else "enter"
            rights.append([name, kind, notice, str(len(dates)), dates[0], dates[-1], " ".join(dates) * in_full])
    headers = "product, type, marked with, as written, by default, ATM strike, from"
    yield _table("Terms", headers, trades, ("ATM strike",))
    headers = "product, leg, notional (receive +), index, period, day count, periods, start, end, last paid, roll dates"
    yield _table("Legs, as resolved", headers, legs, ("notional (receive +)", "periods"))
    headers = "product, right to, notice days, dates left, next, last, decision dates"
    yield _table("Exercise rights, as resolved", headers, rights, ("notice days", "dates left"))
    for calendar in filter(None, (book.timeline.calendar for book in desk.books.values())):
        conventions = _flat({"asof": calendar.asof, "spot": calendar.spot} | asdict(calendar.conventions))
        rows = [[key.replace("_", " "), value] for key, value in conventions.items()]
        market = f"{calendar.conventions.currency} market" if len(desk.books) > 1 else "market"
        yield _table(f"The {market}'s conventions, where a trade states none", "convention, value", rows)


def _settings(title: str, spec: Spec) -> View:
    given, defaults = _given_and_default(spec)
    rows = [[key, value, "config" if key in given else "default"] for key, value in (given | defaults).items()]
    return _table(title, "key, value, set by", rows)


def _is_simulated(results: Results) -> bool:
    return any(table["std_error"].notna().any() for table in results.tables.values() if "std_error" in table)


def model_set_up(results: Results) -> Iterator[View]:
    book = results.desk.first
    if not results.tables.keys() & {"calibration", "prices", "reserve", "solve", "check"}:
        return
    for name in book.models:
        yield _settings(f"Model {name}", book.config.models[name])
    if book.config.tenor is not None:
        yield _settings("Tenor grid", book.config.tenor)
    if _is_simulated(results):
        yield _settings("Simulation", book.config.simulation)
    if {"vega", "delta", "theta", "explain", "var", "reserve"} & results.tables.keys():
        yield _settings("Risk settings", book.config.risk)

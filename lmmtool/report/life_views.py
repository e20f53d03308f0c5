"""Tables of coming events, and of bonds."""

from collections.abc import Iterator

import pandas as pd

from lmmtool.report.table import Column, View, cash, money, rate, text, view_of


def decision_view(title: str, events: pd.DataFrame) -> View:
    columns: list[Column] = [*text("date", "model", "product", "whose"), ("action", "should", None)]
    columns += [*money("exercise_value", "continuation_value"), ("continuation_value_std_error", "std error", cash)]
    columns += [("rate", "swap rate", rate), ("break_even_rate", "break-even", rate), *text("effective")]
    return view_of(title, events[events["event"] == "exercise"], "events", columns)


def event_views(events: pd.DataFrame, days: int) -> Iterator[View]:
    """Fixings and payments owe nothing to a model, so each is shown once."""
    yield decision_view(f"Decisions in the next {days} days", events)
    flows = events[events["event"] != "exercise"]
    flows = flows[flows["model"] == flows.groupby("product")["model"].transform("first")]
    columns = [
        *text("date", "product", "event", "what"),
        ("rate", "forward", rate),
        *money("amount"),
        *text("condition"),
    ]
    yield view_of(f"Fixings and payments in the next {days} days", flows, "events", columns)


def bond_view(bonds: pd.DataFrame) -> View:
    table = bonds.assign(quoted=100 * bonds["clean_price"] / bonds["outstanding"].where(bonds["outstanding"] != 0))
    columns: list[Column] = [*text("model", "product", "settlement"), ("quoted", "clean, per 100", "{:.4f}".format)]
    columns += [
        *money("accrued"),
        *((f"yield_to_{end}", f"yield to {end}", rate) for end in ("maturity", "call", "worst")),
    ]
    columns += [*text("worst_date"), ("effective_duration", "duration", "{:.3f}".format)]
    return view_of("Bonds", table, "bonds", [*columns, ("effective_convexity", "convexity", "{:.1f}".format)])

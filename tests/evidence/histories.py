"""Made-up histories of quotes. `python -m tests.evidence.histories` writes the two that the examples use."""

import numpy as np
import pandas as pd
import QuantLib as ql

from tests.helpers import DATA

ASOF = pd.Timestamp("2026-03-17")
CALENDAR = ql.UnitedStates(ql.UnitedStates.SOFR)
FOLDER = DATA / "illustrative-sofr"
VOL_NODES = [(expiry, tenor) for expiry in ("3M", "1Y", "5Y", "10Y") for tenor in ("1Y", "5Y", "10Y")]


def business_days(count):
    """From today on, or if the count is negative up to today."""
    today = ql.Date(ASOF.day, ASOF.month, ASOF.year)
    shifts = range(count, 1) if count < 0 else range(count + 1)
    return pd.DatetimeIndex([CALENDAR.advance(today, n, ql.Days).ISO() for n in shifts], name="date")


def years(label):
    return int(label[:-1]) / {"D": 365, "M": 12, "Y": 1}[label[-1]]


def three_factors(times):
    """[time, factor]: normal vols of a level, a slope and a bend."""
    times = np.asarray(times, float)
    return np.column_stack(
        [0.007 + 0 * times, 0.007 * np.exp(-0.3 * times) - 0.001, 0.002 * times * np.exp(-times / 4)]
    )


def walk(steps, days):
    """From moves to the distances from today's level."""
    sums = np.vstack([0 * steps[0], steps.cumsum(axis=0)])
    return sums - sums[days.get_loc(ASOF)]


def quotes_history(count, seed):
    """Of the illustrative SOFR market: par rates with three factors, and vols that move together, as SABR's do."""
    days, random = business_days(count), np.random.default_rng(seed)
    curve = pd.read_csv(FOLDER / "curve.csv", comment="#").set_index("tenor")["quote"].str.rstrip("%").astype(float)
    vols = pd.read_csv(FOLDER / "swaptions.csv", comment="#", index_col=0)
    z = random.standard_normal((len(days) - 1, 5)) / np.sqrt(252)
    # A par rate is near the mean of the forwards up to its end.
    loadings = np.array([three_factors(np.linspace(0, years(tenor), 50)).mean(axis=0) for tenor in curve.index])
    rates = pd.DataFrame(curve.to_numpy() + 100 * walk(z[:, :3] @ loadings.T, days), days, curve.index)
    sizes = np.array([(1 + years(expiry)) ** -0.4 for expiry, _ in VOL_NODES])
    twists = np.array([0.03 * np.log(years(expiry) / 2) for expiry, _ in VOL_NODES])
    logs = walk(0.2 * np.outer(0.25 * z[:, 0] + 0.97 * z[:, 3], sizes) + np.outer(z[:, 4], twists), days)
    levels = np.exp(logs) * [vols.loc[node] for node in VOL_NODES]
    headers = [f"swaption {expiry}x{tenor} (bp)" for expiry, tenor in VOL_NODES]
    return pd.concat([rates.add_suffix(" (%)").round(4), pd.DataFrame(levels, days, headers).round(2)], axis=1)


def as_levels(table):
    return {"file": table, "values": "levels"}


if __name__ == "__main__":
    for name, count, seed in (("history", -500, 1), ("later_days", 260, 2)):
        heading = "# Illustrative figures made up for the examples. They are not market quotes.\n"
        (FOLDER / f"{name}.csv").write_text(heading + quotes_history(count, seed).to_csv(), "utf-8")

"""The report's charts, as PNG. File names come from the chart's kind, never from a config's names."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle

import numpy as np
import pandas as pd

from lmmtool.analytics.totals import MARKED
from lmmtool.app.results import Results
from lmmtool.base.units import label, money
from lmmtool.numerics.arrays import Array
from lmmtool.readers.trade_row import TOTAL
from lmmtool.report.backtest_views import backtest_charts
from lmmtool.report.currencies import by_market, named_with, shown_tables
from lmmtool.report.dynamics_views import dynamics_charts
from lmmtool.report.estimate_views import estimate_charts
from lmmtool.report.exposure_views import exposure_charts
from lmmtool.report.panels import COLOURS, Chart, Panel, Picture, Series, Ticks, short
from lmmtool.report.plot import png
from lmmtool.report.table import with_subtotals
from lmmtool.report.validation_views import convergence_chart

_MOST_PANELS = 6


def charts(results: Results) -> list[Picture]:
    return [Picture(chart.name, chart.caption, png(chart)) for chart in _Painter(results).all()]


def _floats(values: Iterable[float]) -> Array:
    return np.array(values, dtype=float)


def _rows(names: Iterable[str]) -> Ticks:
    return list(enumerate(map(short, names)))


def _some_ticks(values: pd.Index, are_times: bool) -> Ticks:
    ticks = np.unique(np.linspace(0, len(values) - 1, 5).round().astype(int))
    return [(n, label(float(values[n])) if are_times else f"{values[n]:g}") for n in ticks]


def _products(table: pd.DataFrame, column: str) -> list[str]:
    """The total first. If not all have room, the largest next."""
    sizes = table[column].abs().groupby(table["product"], sort=False).sum()
    sizes = sizes.sort_values(ascending=False, kind="stable") if len(sizes) > _MOST_PANELS else sizes
    return sorted(sizes.index, key=lambda name: name.partition(" quotes=")[0] != TOTAL)


def _shown(count: int, of: int, which: str = "largest") -> str:
    return f" The {which} {count} of {of:,} are shown." * (count < of)


class _Painter:
    def __init__(self, results: Results) -> None:
        self.results, self.tables = results, shown_tables(results)
        self.colours = {name: COLOURS[n % len(COLOURS)] for n, name in enumerate(results.source.config.models)}

    def colour(self, model: str) -> str:
        """A model's fit in one of several currencies has that before its name."""
        model = model if model in self.colours else model.partition(" ")[2]
        return self.colours.get(model, "black")

    def legend(self, table: pd.DataFrame) -> list[tuple[str, str]]:
        return [(short(model), self.colour(model)) for model in table["model"].unique()]

    def all(self) -> Iterator[Chart]:
        tables = self.tables
        if len(tables.get("compare", ())):
            yield self.comparison(tables["compare"].dropna(subset="price"))
        if len(tables.get("explain", ())):
            yield self.explained(tables["explain"])
        if len(tables.get("pnl", ())):
            yield self.days(tables["pnl"])
        if "vega_by_expiry" in tables and tables["vega_by_expiry"]["expiry"].notna().any():
            profile = (
                by_market(tables["vega_by_expiry"]).groupby(["model", "product", "expiry"], sort=False)["vega"].sum()
            )
            caption = f"Vega summed over each expiry's quotes, per {self.results.vega_unit}."
            if (noise := tables["vega_by_expiry"]["std_error"].max()) > 0:
                caption += f" Simulated points have standard errors of up to {money(noise)}: see vega_by_expiry.csv."
            yield self.by_product(profile.reset_index(), "expiry", "vega", "vega_profile", caption)
            swaptions = by_market(tables["vega"])[tables["vega"]["instrument"] == "swaption"].dropna(subset="expiry")
            if swaptions["vega"].any():
                yield self.vega_maps(swaptions)
        if "delta" in tables and tables["delta"]["tenor"].notna().any():
            ladder = by_market(tables["delta"]).groupby(["model", "product", "tenor"])["delta"].sum().reset_index()
            yield self.by_product(
                ladder, "tenor", "delta", "delta", "Delta per bp to the curve quotes of each maturity."
            )
        if "exercise" in tables:
            caption = "The probability of exercise at each date, in the measure that rolls between exercise dates."
            yield self.by_product(tables["exercise"], "time", "probability", "exercise", caption)
        if "future_vols" in tables:
            yield from dynamics_charts(tables)
        if len(tables.get("xva", ())):
            yield from exposure_charts(tables, self.colour)
        if "convergence" in tables:
            yield convergence_chart(tables["convergence"], self.colour)
        if "components" in tables:
            yield from estimate_charts(tables)
        if "backtest_days" in tables:
            yield from backtest_charts(tables, self.colour)
        if len(tables.get("calibration", ())):
            yield from self.calibration(tables["calibration"])
        yield self.curves(tables["curve"])

    def curves(self, table: pd.DataFrame) -> Chart:
        zeros, forwards = (
            Panel(title, "years", "%", least_span=0.2) for title in ("Zero rate", "Forward rate between pillars")
        )
        legend = []
        for colour, (name, curve) in zip(cycle(COLOURS), table.groupby("curve", sort=False)):
            times, steps = _floats(curve["time"]), 100 * _floats(curve["forward_rate"]).repeat(2)
            zeros.series.append(Series(times, 100 * _floats(curve["zero_rate"]), colour))
            forwards.series.append(Series(np.append(0.0, times.repeat(2)[:-1]), steps, colour, "line"))
            legend.append((short(name), colour))
        return Chart("curve", "The curves. Zero rates are continuously compounded.", [zeros, forwards], legend)

    def by_product(self, table: pd.DataFrame, x: str, y: str, name: str, caption: str) -> Chart:
        products, panels = _products(table, y), []
        for product in products[:_MOST_PANELS]:
            models = table[table["product"] == product].sort_values(x).groupby("model", sort=False)
            series = [Series(_floats(rows[x]), _floats(rows[y]), self.colour(model)) for model, rows in models]
            panels.append(Panel(short(product), f"{x} (years)", y, series))
        caption += " In the total, each model's line is of the trades that it marks." * (MARKED in set(table["model"]))
        return Chart(name, caption + _shown(len(panels), len(products)), panels, self.legend(table))

    def comparison(self, table: pd.DataFrame) -> Chart:
        column = "difference_in_vegas" if table["difference_in_vegas"].notna().any() else "difference"
        products, models, panels = _products(table, column), list(table["model"].unique()), []
        for product in products[:_MOST_PANELS]:
            sizes = table[table["product"] == product].set_index("model")[column].reindex(models)
            bars = [
                Series(_floats([size]), _floats([n]), self.colour(model), "bars")
                for n, (model, size) in enumerate(sizes.items())
            ]
            panels.append(Panel(short(product), column.replace("_", " "), "", bars, yticks=_rows(models)))
        caption = f"Each model's price less that of {self.results.benchmark}." + _shown(len(panels), len(products))
        return Chart("comparison", caption, panels, height=max(200, 110 + 26 * len(models)))

    def explained(self, table: pd.DataFrame) -> Chart:
        products = _products(table, "amount")
        table = table[table["product"].isin([TOTAL] if TOTAL in products else products[:_MOST_PANELS])]
        table = table[table["model"] == MARKED] if (table["model"] == MARKED).any() else table
        groups, panels = list(table.groupby(["model", "product"], sort=False)), []
        for key, parts in groups[:_MOST_PANELS]:
            bars = Series(_floats(parts["amount"]), _floats(range(len(parts))), COLOURS[0], "bars")
            panels.append(Panel(", ".join(map(short, key)), "change", "", [bars], yticks=_rows(parts["part"])))
        more = (
            ""
            if TOTAL in products
            else _shown(len({product for (_, product), _ in groups[:_MOST_PANELS]}), len(products))
        )
        return Chart("explain", f"The change in value, by cause.{more}", panels)

    def days(self, table: pd.DataFrame) -> Chart:
        table = table[table["model"] == MARKED] if (table["model"] == MARKED).any() else table
        series = [
            Series(_floats(range(1, len(days) + 1)), np.sort(_floats(days["change"])), self.colour(model))
            for model, days in table.groupby("model", sort=False)
        ]
        panel = Panel(TOTAL, "days, from the worst", "change", series)
        return Chart("pnl", "The book's change in value under each day's moves.", [panel], self.legend(table))

    def vega_maps(self, table: pd.DataFrame) -> Chart:
        """Every model's map for the first product comes before any for the second."""
        table = with_subtotals(table)
        exposed = table.loc[table["vega"] != 0, ["model", "product"]].drop_duplicates()
        rank = {product: n for n, product in enumerate(_products(table, "vega"))}
        pairs, panels = sorted(exposed.itertuples(index=False), key=lambda pair: rank[pair[1]]), []
        for model, product in pairs[:_MOST_PANELS]:
            quotes = table[(table["model"] == model) & (table["product"] == product)]
            panels.append(_heat_map((model, product), quotes, "tenor", "tenor", "vega", 1e-300))
        caption = "Vega to each swaption quote. Grey cells have no quote."
        return Chart("vega_map", caption + _shown(len(panels), len(pairs)), panels)

    def calibration(self, table: pd.DataFrame) -> Iterator[Chart]:
        table = table[
            table["products"].fillna("") == table["products"].fillna("").groupby(table["model"]).transform("first")
        ]
        unit, factor = ("bp", 1e4) if (table["vol_type"] == "normal").all() else ("%", 100)
        table = table.assign(
            offset=(1e4 * (table["strike"] - table["forward"])).round(),
            **{column: factor * table[column] for column in ("market_vol", "model_vol", "error")},
        )
        if table["currency"].nunique() > 1:
            table = table.assign(target=named_with(table, "target", "currency"))
        smiling = table.groupby(["model", "target", "expiry", "tenor"])["strike"].transform("size") > 1
        groups = list(table[smiling].groupby(["target", "expiry", "tenor"]))
        groups = (
            [groups[n] for n in np.unique(np.linspace(0, len(groups) - 1, _MOST_PANELS).round().astype(int))]
            if groups
            else []
        )
        levels = list(table[~smiling].groupby("target"))
        panels = []
        for key, quotes in groups + levels:
            x = "strike" if isinstance(key, tuple) else "expiry"
            title = f"{key[0]}, {label(key[1])} x {label(key[2])}" if x == "strike" else key
            scale, one_each = 100 if x == "strike" else 1, not quotes.duplicated(["model", x]).any()
            series = [
                Series(
                    scale * _floats(fit[x]),
                    _floats(fit["model_vol"]),
                    self.colour(model),
                    "line" if one_each else "dashes",
                )
                for model, fit in quotes.groupby("model", sort=False)
            ]
            series.append(Series(scale * _floats(quotes[x]), _floats(quotes["market_vol"]), "black", "circles"))
            panels.append(Panel(title, "strike (%)" if x == "strike" else "expiry (years)", f"vol ({unit})", series))
        yield Chart("smiles", "Market vols (circles) against the models' (lines).", panels, self.legend(table))
        rank = table.groupby(["model", "target", "expiry", "tenor"]).cumcount()
        by_offset = table["offset"].nunique() <= table["strike"].round(8).nunique()
        strikes = table["offset"] if by_offset else (1e4 * table["strike"]).round()
        strikes = strikes if strikes[smiling].nunique() <= 80 else rank
        table = table.assign(
            across=strikes.where(smiling, table["tenor"]), axis=np.where(smiling, "strike (bp)", "tenor")
        )
        caption = f"Model vol less market vol, in {'bp' if unit == 'bp' else 'vol points'}."
        fits = list(table.groupby(["model", "target"], sort=False))
        panels = [_heat_map(key, fit, "across", fit["axis"].iloc[0], "error", 0.01) for key, fit in fits[:_MOST_PANELS]]
        caption += " Grey cells have no quote." + _shown(len(panels), len(fits), "first")
        yield Chart("residuals", caption, panels)


def _heat_map(names: Sequence[str], table: pd.DataFrame, across: str, xlabel: str, column: str, least: float) -> Panel:
    cells = table.groupby(["expiry", across])[column].mean().unstack()
    ticks = _some_ticks(cells.columns, xlabel == "tenor"), _some_ticks(cells.index, True)
    values = cells.to_numpy(float)
    scale = max(float(np.abs(np.nan_to_num(values)).max()), least)
    return Panel(", ".join(map(short, names)), xlabel, "expiry", [], *ticks, cells=values, scale=scale)

"""The report's charts, as PNG. File names come from the chart's kind, never from a config's names."""

import io
import logging
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lmmtool.base.text import printable
from lmmtool.base.units import label
from lmmtool.study.results import Results

_COLOURS = (
    "#1f5fa8",
    "#d9730d",
    "#2e8b57",
    "#b5343c",
    "#7a58b0",
    "#8c6239",
    "#d062a8",
    "#666666",
    "#a3a323",
    "#17a2b8",
    "#111111",
)
_MOST_PANELS = 6
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "text.parse_math": False,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "legend.fontsize": 8,
}


class Chart(NamedTuple):
    name: str
    caption: str
    png: bytes


def charts(results: Results) -> list[Chart]:
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    import matplotlib

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.simplefilter("ignore")  # about glyphs that a name needs and the font lacks
        return list(_Painter(results).all())


def _short(name: str) -> str:
    return printable(name if len(name) <= 24 else name[:22] + "..")


def _compact(value: float, position: object = None) -> str:
    size, suffix = (1e6, "M") if abs(value) >= 1e6 else (1e3, "k") if abs(value) >= 1e3 else (1.0, "")
    return f"{value / size:.3g}{suffix}"


class _Painter:
    def __init__(self, results: Results) -> None:
        self.results, self.tables = results, results.tables
        self.colours = {name: _COLOURS[n % len(_COLOURS)] for n, name in enumerate(results.source.config.models)}

    def panels(self, count: int, legend: bool = False, height: float = 2.9) -> tuple[Any, list[Any]]:
        """Margins are fixed, since a layout engine would take longer than the drawing."""
        from matplotlib.figure import Figure

        columns = min(count, 3) if count != 4 else 2
        rows = -(-count // columns)
        total = height * rows + 0.45 * legend
        figure = Figure(figsize=(10, total))
        figure.subplots_adjust(0.085, (0.5 + 0.45 * legend) / total, 0.96, 1 - 0.3 / total, 0.33, 0.42)
        return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]

    def finish(
        self, figure: Any, name: str, caption: str, legend: Sequence[str] = (), shown: int = 0, of: int = 0
    ) -> Chart:
        from matplotlib.lines import Line2D

        if legend:
            handles = [Line2D([], [], color=self.colours.get(model, "black"), linewidth=3) for model in legend]
            figure.legend(
                handles, [" " + _short(model) for model in legend], loc="lower center", ncols=min(len(legend), 6)
            )
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
        return Chart(
            name, caption + (f" The first {shown} of {of} are shown." if shown < of else ""), buffer.getvalue()
        )

    def all(self) -> Iterator[Chart]:
        tables = self.tables
        if "compare" in tables:
            yield self.comparison(tables["compare"].dropna(subset="price"))
        if "vega_by_expiry" in tables and tables["vega_by_expiry"]["expiry"].notna().any():
            profile = (
                tables["vega_by_expiry"]
                .dropna(subset="expiry")
                .groupby(["model", "product", "expiry"], sort=False)["vega"]
                .sum()
            )
            caption = f"Vega summed over each expiry's quotes, per {self.results.vega_unit}."
            yield self.by_product(profile.reset_index(), "expiry", "vega", "vega_profile", caption)
            swaptions = tables["vega"].query("instrument == 'swaption'").dropna(subset="expiry")
            # Every model's map for the first product comes before any for the second.
            rank = {product: n for n, product in enumerate(self._products(swaptions))}
            swaptions = swaptions.sort_values("product", key=lambda names: names.map(rank), kind="stable")
            if swaptions["vega"].any():
                yield self.heat_maps(
                    swaptions, ["model", "product"], "tenor", "vega", "vega_map", "Vega to each swaption quote."
                )
        if "delta" in tables and tables["delta"]["tenor"].notna().any():
            ladder = tables["delta"].groupby(["model", "product", "tenor"])["delta"].sum().reset_index()
            yield self.by_product(
                ladder, "tenor", "delta", "delta", "Delta per bp to the curve quotes of each maturity."
            )
        if "exercise" in tables:
            caption = "The probability of exercise at each date, in the measure that rolls between exercise dates."
            yield self.by_product(tables["exercise"], "time", "probability", "exercise", caption)
        if len(tables.get("calibration", ())):
            yield from self.calibration(tables["calibration"])
        yield self.curves(tables["curve"])

    def curves(self, table: pd.DataFrame) -> Chart:
        figure, (zeros, forwards) = self.panels(2)
        for colour, (name, own) in zip(_COLOURS, table.groupby("curve", sort=False)):
            zeros.plot(own["time"], 100 * own["zero_rate"], ".-", color=colour, markersize=4, label=" " + _short(name))
            forwards.stairs(100 * own["forward_rate"], [0, *own["time"]], baseline=None, color=colour, linewidth=1.4)
        for axes, title in ((zeros, "Zero rate"), (forwards, "Forward rate between pillars")):
            low, high = axes.get_ylim()
            axes.set(title=title, xlabel="years", ylabel="%", ylim=(min(low, high - 0.2), max(high, low + 0.2)))
        zeros.legend()
        return self.finish(figure, "curve", "The curves. Zero rates are continuously compounded.")

    def _products(self, table: pd.DataFrame) -> list[str]:
        return sorted(dict.fromkeys(table["product"]), key=lambda name: name != "TOTAL")

    def by_product(self, table: pd.DataFrame, x: str, y: str, name: str, caption: str) -> Chart:
        products = self._products(table)
        figure, panels = self.panels(min(len(products), _MOST_PANELS), legend=True)
        for axes, product in zip(panels, products):
            for model, own in table[table["product"] == product].groupby("model", sort=False):
                own = own.sort_values(x)
                axes.plot(own[x], own[y], ".-", color=self.colours.get(model), markersize=4, linewidth=1.2)
            axes.set(title=_short(product), xlabel=f"{x} (years)")
            axes.yaxis.set_major_formatter(_compact)
        panels[0].set(ylabel=y)
        return self.finish(figure, name, caption, list(dict.fromkeys(table["model"])), len(panels), len(products))

    def comparison(self, table: pd.DataFrame) -> Chart:
        column = "difference_in_vegas" if table["difference_in_vegas"].notna().any() else "difference"
        products, models = self._products(table), list(dict.fromkeys(table["model"]))
        figure, panels = self.panels(min(len(products), _MOST_PANELS), height=max(2.0, 1 + 0.24 * len(models)))
        figure.subplots_adjust(left=0.17, wspace=0.12)
        for axes, product in zip(panels, products):
            own = table[table["product"] == product].set_index("model").reindex(models)
            axes.barh(
                range(len(models)), own[column].fillna(0), 0.65, color=[self.colours.get(model) for model in models]
            )
            names = list(map(_short, models)) if axes.get_subplotspec().is_first_col() else [""] * len(models)
            axes.set_yticks(range(len(models)), names)
            axes.set(title=_short(product), xlabel=column.replace("_", " "), ylim=(len(models) - 0.4, -0.6))
            axes.axvline(0, color="black", linewidth=0.8)
            axes.grid(False, axis="y")
        return self.finish(
            figure,
            "comparison",
            f"Each model's price less that of {self.results.benchmark}.",
            (),
            len(panels),
            len(products),
        )

    def calibration(self, table: pd.DataFrame) -> Iterator[Chart]:
        table = table[
            table["products"].fillna("") == table["products"].fillna("").groupby(table["model"]).transform("first")
        ]
        unit, factor = ("bp", 1e4) if (table["vol_type"] == "normal").all() else ("%", 100)
        table = table.assign(
            offset=(1e4 * (table["strike"] - table["forward"])).round(),
            **{column: factor * table[column] for column in ("market_vol", "model_vol", "error")},
        )
        smiling = table.groupby(["model", "target", "expiry", "tenor"])["strike"].transform("size") > 1
        groups = list(table[smiling].groupby(["target", "expiry", "tenor"]))
        groups = (
            [groups[n] for n in np.unique(np.linspace(0, len(groups) - 1, _MOST_PANELS).round().astype(int))]
            if groups
            else []
        )
        levels = list(table[~smiling].groupby("target"))
        figure, panels = self.panels(len(groups) + len(levels), legend=True)
        for axes, (key, own) in zip(panels, groups + levels):
            x, title = (
                ("strike", f"{key[0]}, {label(key[1])} x {label(key[2])}")
                if isinstance(key, tuple)
                else ("expiry", key)
            )
            scale, one_each = 100 if x == "strike" else 1, not own.duplicated(["model", x]).any()
            for model, fitted in own.groupby("model", sort=False):
                axes.plot(
                    scale * fitted[x],
                    fitted["model_vol"],
                    "-" if one_each else "_",
                    color=self.colours.get(model),
                    linewidth=1.3,
                )
            axes.plot(
                scale * own[x],
                own["market_vol"],
                "o",
                color="black",
                markersize=3 if one_each else 1.2,
                fillstyle="none",
            )
            axes.set(title=title, xlabel="strike (%)" if x == "strike" else "expiry (years)", ylabel=f"vol ({unit})")
        yield self.finish(
            figure, "smiles", "Market vols (circles) against the models' (lines).", list(dict.fromkeys(table["model"]))
        )
        rank = table.groupby(["model", "target", "expiry", "tenor"]).cumcount()
        by_offset = table["offset"].nunique() <= table["strike"].round(8).nunique()
        strikes = table["offset"] if by_offset else (1e4 * table["strike"]).round()
        strikes = strikes if strikes[smiling].nunique() <= 80 else rank
        table = table.assign(
            across=strikes.where(smiling, table["tenor"]), axis=np.where(smiling, "strike (bp)", "tenor")
        )
        caption = f"Model vol less market vol, in {'bp' if unit == 'bp' else 'vol points'}."
        yield self.heat_maps(table, ["model", "target"], "across", "error", "residuals", caption, least=0.01)

    def heat_maps(
        self, table: pd.DataFrame, by: list[str], across: str, column: str, name: str, caption: str, least: float = 0.0
    ) -> Chart:
        groups = [group for group in table.groupby(by, sort=False) if least or group[1][column].any()]
        figure, panels = self.panels(min(len(groups), _MOST_PANELS))
        figure.subplots_adjust(right=0.92, wspace=0.62)
        for axes, (key, own) in zip(panels, groups):
            cells = own.groupby(["expiry", across])[column].mean().unstack()
            size = max(float(np.nan_to_num(cells.abs().max().max())), least, 1e-300)
            image = axes.imshow(
                cells.to_numpy(float), cmap="RdBu_r", vmin=-size, vmax=size, aspect="auto", interpolation="nearest"
            )
            xlabel = own["axis"].iloc[0] if "axis" in own else across
            for axis, values, are_times in (
                (axes.xaxis, cells.columns, xlabel == "tenor"),
                (axes.yaxis, cells.index, True),
            ):
                ticks = np.unique(np.linspace(0, len(values) - 1, 5).round().astype(int))
                axis.set_ticks(ticks, [label(float(values[n])) if are_times else f"{values[n]:g}" for n in ticks])
            axes.set(
                title=", ".join(map(_short, key)),
                xlabel=xlabel,
                ylabel="expiry",
                facecolor="#dddddd",
            )
            axes.grid(False)
            mark = float(f"{0.7 * size:.1g}")
            figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), format=_compact, ticks=[-mark, 0, mark])
        return self.finish(figure, name, caption + " Grey cells have no quote.", (), len(panels), len(groups))

"""`report.html`: one file that needs nothing else."""

import base64
import hashlib
import json
import re
from collections import ChainMap
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from lmmtool.app.results import Results
from lmmtool.base.digest import acknowledged_line, miss_lines, warning_groups
from lmmtool.base.notes import Notes
from lmmtool.base.text import visible
from lmmtool.report import summary, terms
from lmmtool.report.currencies import amounts_line
from lmmtool.report.page import SCRIPT, STYLE
from lmmtool.report.panels import Picture
from lmmtool.report.table import View
from lmmtool.report.views import views
from lmmtool.report.warning_view import warning_view

_OPEN_ITEMS = 8
_MOST_ITEMS = 200
_LONG_CELL = 40  # characters, beyond which a cell wraps
# Each section's charts, and the files whose tables it shows. Any other table goes under Results.
_SECTIONS = {
    "Validation": ("convergence", "validation convergence"),
    "Findings": ("", "check reading"),
    "Comparison": ("comparison", "compare run"),
    "Scenarios": ("", "scenarios"),
    "Flows": ("", "cashflows events"),
    "Results": ("explain pnl", ""),
    "Dynamics": ("future_vols future_smiles vol_paths", "future_vols"),
    "Exposure": ("exposure pfe", "xva exposure xva_increments cva_risk exposure_trades credit"),
    "History": ("estimates", "estimates forward_vols components estimate_days"),
    "Backtest": ("backtest backtest_parameters", "backtest backtest_drift backtest_exercises"),
    "Hedge": ("", "book_hedge hedge_frontier hedge hedge_residuals"),
    "Prices": ("exercise", "prices bonds rejected"),
    "Risk": ("vega_profile vega_map delta", "vega vega_by_expiry delta fx_delta gamma risk_plans"),
    "Calibration": ("smiles residuals", "calibration unfitted parameters correlations checks"),
    "Market": ("curve", "curve curve_quotes cap_quotes sabr_residuals"),
}
_HOMES = {source: title for title, (_, sources) in _SECTIONS.items() for source in sources.split()}
# The browser runs this script alone, and fetches nothing, whatever a name in the page may hold.
_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    f"script-src 'sha256-{base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode()}'"
)


def _cell(text: str) -> str:
    safe = escape(visible(text))
    # A browser would break a date at its hyphens.
    return re.sub(r"\d{4}-\d\d-\d\d", r"<time>\g<0></time>", safe) if len(text) > _LONG_CELL else safe


def _table(view: View) -> str:
    def cells(tag: str, texts: Iterable[str]) -> str:
        return "".join(
            f"<{tag}{' class=n' if numeric else ' class=w' * (len(text) > _LONG_CELL)}>{_cell(text)}"
            for text, numeric in zip(texts, view.numeric)
        )

    styles = dict.fromkeys(view.sums, " class=sum") | dict.fromkeys(range(view.pinned), " class=total")
    body = "".join(f"<tr{styles.get(n, '')}>{cells('td', row)}" for n, row in enumerate(view.rows))
    source = f"<p class=source>{escape(view.note)} From {escape(view.source)}.</p>" if view.source else ""
    return (
        f"<section><h3>{escape(view.title)}</h3><div class=scroll><table><thead><tr>{cells('th', view.headers)}"
        f"<tbody>{body}</table></div>{source}</section>"
    )


def _tables(some: Iterable[View]) -> str:
    return "".join(_table(view) for view in some if view.rows)


def _cards(some: Iterable[View]) -> str:
    """Narrow tables, side by side."""
    return (tables := _tables(some)) and f"<div class=cards>{tables}</div>"


def _figure(chart: Picture) -> str:
    data, caption = base64.b64encode(chart.png).decode(), escape(chart.caption)
    return (
        f'<figure><img alt="{caption}" src="data:image/png;base64,{data}"><figcaption>{caption}</figcaption></figure>'
    )


def _items(items: Sequence[str]) -> str:
    """Of HTML. All but the first few are folded away."""
    lines = [f"<li>{item}</li>" for item in items[:_MOST_ITEMS]]
    lines += [f"<li>... and {len(items) - _MOST_ITEMS:,} more, in run.json.</li>"] * (len(items) > _MOST_ITEMS)
    first, rest = "".join(lines[:_OPEN_ITEMS]), "".join(lines[_OPEN_ITEMS:])
    more = rest and f"<details><summary>{len(items) - _OPEN_ITEMS:,} more</summary><ul>{rest}</ul></details>"
    return f"<ul>{first}</ul>{more}"


def _status(notes: Notes) -> str:
    if misses := miss_lines(notes):
        return f"<div class='status missed'><b>Tolerances were missed.</b>{_items(list(map(escape, misses)))}</div>"
    count = sum(map(len, warning_groups(notes)))
    note = f" <a href='#Warnings'>{count:,} warning{'s' * (count > 1)}</a>." * bool(count)
    return f"<div class=status><b>No calibration or self-check missed its tolerance.</b>{note}</div>"


def _paragraph(text: str) -> str:
    return text and f"<p>{escape(text)}</p>"


def _opening(results: Results) -> dict[str, str]:
    """In the order in which the head of a desk asks."""
    notes, day = results.notes, results.previous_day
    figures = "".join(
        f"<div><dt>{escape(name)}<dd>{value}{error and f' <small>&plusmn; {error}</small>'}</div>"
        for name, value, error in summary.headlines(results)
    )
    news = _tables([*summary.trade_changes(results), warning_view("New warnings", notes, "new")])
    return {
        "Today's decisions": _tables(summary.todays_decisions(results)),
        "Value": (figures and f"<dl class=headlines>{figures}</dl>") + _tables(summary.totals(results)),
        "P&L": _tables(summary.pnl(results)),
        "Largest risks": _cards(summary.largest_risks(results)),
        "What is new": news or _paragraph(f"No trade has changed since {day}, and no warning is new." * bool(day)),
        "Warnings": _tables([warning_view("The gravest first", notes, "new", "open")])
        + _paragraph(acknowledged_line(notes)),
        "Largest trades": _cards(summary.largest_trades(results)),
        "Groups": _tables(summary.group_totals(results)),
    }


def _provenance(results: Results, record: dict[str, Any]) -> str:
    earlier = record.get("earlier_commands", {})
    facts = [
        [key.replace("_", " "), str(record[key])]
        for key in ("command", "config_file", "finished", "seed", "threads", "fingerprint")
    ]
    facts += [
        ["seconds", f"{record['timings']['total']:.1f}"],
        *(["earlier command", f"{name}, at {command['finished']}"] for name, command in earlier.items()),
        ["versions", ", ".join(f"{k} {v}" for k, v in record["versions"].items())],
    ]
    hashes = [
        list(item) for item in ChainMap(*(command["input_hashes"] for command in (record, *earlier.values()))).items()
    ]
    config = escape(json.dumps(results.source.config.plain(), indent=2, default=str, ensure_ascii=False)[:200_000])
    tables = [
        View("Run", ["", ""], facts, [False] * 2, ""),
        View("Input files", ["file", "SHA-256"], hashes, [False] * 2, ""),
    ]
    return _tables(tables) + f"<details><summary>Config</summary><pre>{config}</pre></details>"


def _sections(results: Results, charts: Sequence[Picture]) -> dict[str, str]:
    every, sections = list(views(results, everything=True)), {}
    for title, (names, _) in _SECTIONS.items():
        tables = _tables(view for view in every if _HOMES.get(view.source.split(".")[0], "Results") == title)
        figures = "".join(_figure(chart) for chart in charts if chart.name in names.split())
        sections[title] = (
            figures + tables
            if title in ("Comparison", "Results", "Dynamics", "Exposure", "Risk", "Market")
            else tables + figures
        )
    return sections


def html_report(results: Results, charts: Sequence[Picture], record: dict[str, Any]) -> bytes:
    sections = {
        **_opening(results),
        **_sections(results, charts),
        "Trades": _tables(terms.trade_terms(results)),
        "Models": _cards(terms.model_set_up(results)),
        "Provenance": _provenance(results, record),
    }
    anchors = {
        name: name.replace(" ", "-").replace("&", "n").replace("'", "") for name, body in sections.items() if body
    }
    commands = ", ".join(
        dict.fromkeys(name.split()[0] for name in (*record.get("earlier_commands", ()), record["command"]))
    )
    title = escape(f"lmmtool {commands}: {results.source.origin.name.replace(chr(92), '/').rpartition('/')[2]}")
    presets = [market.conventions.preset for market in results.source.config.by_currency.values() if market.conventions]
    dated = f"{', '.join(presets)} market{'s' * (len(presets) > 1)} of {results.source.config.asof}"
    setting = f"{dated if presets else 'Plain year fractions, one curve'}. {amounts_line(results)}".strip()
    count = len(results.contracts)
    page = (
        "<!doctype html><html lang=en><meta charset=utf-8><meta name=viewport content='width=device-width'>"
        f'<meta http-equiv=Content-Security-Policy content="{_POLICY}">'
        f"<title>{title}</title><style>{STYLE}</style><h1>{title}</h1>"
        f"<p class=sub>{escape(setting)} {f'{count:,} trades. ' * (count > 1)}Run {record['finished']}.</p><nav>"
        + "".join(f"<a href='#{anchor}'>{escape(name)}</a>" for name, anchor in anchors.items())
        + f"</nav>{_status(results.notes)}"
        + "".join(f"<h2 id='{anchor}'>{escape(name)}</h2>{sections[name]}" for name, anchor in anchors.items())
        + f"<script>{SCRIPT}</script></html>"
    )
    return "\n".join(map(visible, page.split("\n"))).encode("utf-8", "replace")

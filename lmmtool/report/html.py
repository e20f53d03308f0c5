"""`report.html`: one file that needs nothing else, not even scripts."""

import base64
import json
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from lmmtool.base.digest import miss_lines, warning_lines
from lmmtool.base.text import visible
from lmmtool.report.charts import Chart
from lmmtool.report.views import View, views
from lmmtool.study.results import Results

_MOST_ROWS = 300
_STYLE = """
body{font:14px/1.5 system-ui,sans-serif;color:#1c2430;max-width:1040px;margin:2.5em auto;padding:0 1.5em}
h1{font-size:1.7em;margin:0}
h2{font-size:1.25em;margin-top:2em;border-bottom:2px solid #1f5fa8}
h3{font-size:1em;margin:1.3em 0 .3em}
nav a{margin-right:1.2em;color:#1f5fa8}
.sub,figcaption,.source{color:#5b6675;font-size:.9em}
.source{margin:.2em 0}
table{border-collapse:collapse;font-variant-numeric:tabular-nums}
th,td{padding:.18em .8em;text-align:left;overflow-wrap:anywhere}
th{border-bottom:1px solid #8a94a3}
tbody tr:nth-child(even){background:#f3f5f8}
.n{text-align:right;white-space:nowrap}
.status{padding:.6em 1em;margin:1.2em 0;border-left:5px solid #2e8b57;background:#edf7f0}
.missed{border-color:#b5343c;background:#fbeeee}
figure{margin:1.3em 0;break-inside:avoid}
img{max-width:100%}
pre{background:#f3f5f8;padding:1em;white-space:pre-wrap;font-size:.85em}
summary{cursor:pointer;font-weight:600;margin:1em 0 .3em}
@media print{nav{display:none}}
"""
# Each section's charts, and the files whose tables it shows.
_SECTIONS = {
    "Findings": ("", "check"),
    "Comparison": ("comparison", "compare run"),
    "Scenarios": ("", "scenarios"),
    "Flows": ("", "cashflows"),
    "Prices": ("exercise", "prices rejected"),
    "Risk": ("vega_profile vega_map delta", "vega_by_expiry delta gamma hedge hedge_residuals"),
    "Calibration": ("smiles residuals", "calibration parameters correlations checks"),
    "Market": ("curve", "curve curve_quotes cap_quotes sabr_residuals"),
}


def _table(view: View) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        return (
            "<tr>"
            + "".join(
                f"<{tag}{' class=n' * numeric}>{escape(cell)}</{tag}>" for cell, numeric in zip(cells, view.numeric)
            )
            + "</tr>"
        )

    body = "".join(row("td", cells) for cells in view.rows[:_MOST_ROWS])
    more = f"The first {_MOST_ROWS} of {len(view.rows):,} rows. " * (len(view.rows) > _MOST_ROWS)
    source = f"<p class=source>{more}From {escape(view.source)}.</p>" if view.source else ""
    table = f"<table><thead>{row('th', view.headers)}</thead><tbody>{body}</tbody></table>{source}"
    if len(view.rows) > 25:
        return f"<details><summary>{escape(view.title)} ({len(view.rows):,} rows)</summary>{table}</details>"
    return f"<h3>{escape(view.title)}</h3>{table}"


def _figure(chart: Chart) -> str:
    data, caption = base64.b64encode(chart.png).decode(), escape(chart.caption)
    return (
        f'<figure><img alt="{caption}" src="data:image/png;base64,{data}"><figcaption>{caption}</figcaption></figure>'
    )


def _items(texts: Sequence[str]) -> str:
    more = [f"... and {len(texts) - 50} more, in run.json."] * (len(texts) > 50)
    return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in (*texts[:50], *more)) + "</ul>"


def _provenance(results: Results, record: dict[str, Any]) -> str:
    facts = [
        [key.replace("_", " "), str(record[key])]
        for key in ("command", "config_file", "finished", "seed", "threads", "fingerprint")
    ]
    facts += [
        ["seconds", f"{results.timings['total']:.1f}"],
        ["versions", ", ".join(f"{k} {v}" for k, v in record["versions"].items())],
    ]
    hashes = [list(item) for item in record["input_hashes"].items()]
    config = escape(json.dumps(results.source.config.plain(), indent=2, default=str, ensure_ascii=False)[:200_000])
    tables = [
        View("Run", ["", ""], facts, [False] * 2, ""),
        View("Input files", ["file", "SHA-256"], hashes, [False] * 2, ""),
    ]
    return (
        "".join(_table(view) for view in tables if view.rows)
        + f"<details><summary>Config</summary><pre>{config}</pre></details>"
    )


def html_report(results: Results, charts: Sequence[Chart], record: dict[str, Any]) -> bytes:
    every, sections = [view for view in views(results, everything=True) if view.rows], {}
    for title, (chart_names, sources) in _SECTIONS.items():
        tables = [_table(view) for view in every if view.source.split(".")[0] in sources.split()]
        figures = [_figure(chart) for chart in charts if chart.name in chart_names.split()]
        if tables or figures:
            sections[title] = "".join(
                figures + tables if title in ("Comparison", "Risk", "Market") else tables + figures
            )
    misses, warnings, market = miss_lines(results.notes), warning_lines(results.notes), results.source.config.market
    sections |= {"Warnings": _items(warnings)} if warnings else {}
    sections["Provenance"] = _provenance(results, record)
    status = f"<div class='status missed'><b>Tolerances were missed.</b>{_items(misses)}</div>"
    if not misses:
        note = f" There are {len(warnings)} <a href='#Warnings'>warnings</a>." * bool(warnings)
        status = f"<div class=status><b>No calibration or self-check missed its tolerance.</b>{note}</div>"
    title = escape(f"lmmtool {results.command}: {results.source.origin.name.replace(chr(92), '/').rpartition('/')[2]}")
    setting = (
        f"{market.conventions.preset} market of {market.asof}"
        if market.conventions
        else "Plain year fractions, one curve"
    )
    page = (
        "<!doctype html><html lang=en><meta charset=utf-8><meta name=viewport content='width=device-width'>"
        "<meta http-equiv=Content-Security-Policy "
        "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
        f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>"
        f"<p class=sub>{setting}. Run {record['finished']}.</p>"
        "<nav>"
        + "".join(f"<a href='#{name}'>{name}</a>" for name in sections)
        + f"</nav>{status}"
        + "".join(f"<h2 id='{name}'>{name}</h2>{body}" for name, body in sections.items())
        + "</html>"
    )
    return "\n".join(map(visible, page.split("\n"))).encode("utf-8", "replace")

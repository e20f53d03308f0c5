"""The report and the terminal's tables, for a book."""

import html
import json
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest

from lmmtool.app.commands import COMMANDS
from lmmtool.app.execution import Loaded, execute
from lmmtool.config.load import read_config
from lmmtool.report import terms
from lmmtool.report.charts import charts
from lmmtool.report.files import run_record
from lmmtool.report.html import html_report
from lmmtool.report.summary import headlines, largest_trades, pnl, totals
from lmmtool.report.table import MOST_ROWS, money, text, trade_view, view_of
from lmmtool.report.views import views
from tests.helpers import config, dated_market, flat_market, hull_white, swap, write

MARKUP = "</script><img src=x onerror=alert(1)>"
COUNT = 30


def results_of(folder, content, command, old=None):
    def study(own):
        return Loaded.of(read_config(write(folder / "job.yaml", own), {}), threads=1)

    return execute(study(content), COMMANDS[command], old and study(old))


def book(rate=0.05, **more):
    """Trade n pays (n + 1) thousand in a year."""
    trades = {
        f"t{n}": {"type": "zero_bond", "end": 1, "notional": 1000 * (n + 1), "model": "ab"[n % 2]} for n in range(COUNT)
    }
    trades["t0"]["labels"] = {"book": MARKUP}
    return config(flat_market(rate), {name: {"type": "market"} for name in "ab"}, trades, **more)


def page(results):
    return html_report(results, charts(results), run_record(results)).decode()


def titled(some):
    return {view.title: [dict(zip(view.headers, row)) for row in view.rows] for view in some}


@pytest.fixture(scope="module")
def deltas(tmp_path_factory):
    return results_of(tmp_path_factory.mktemp("book"), book(), "delta")


def test_it_opens_with_the_marked_total_and_the_largest_trades(deltas):
    discount = deltas.tables["prices"].set_index("product")["price"]["t0"] / 1000
    rows = titled(totals(deltas))["The book"]
    assert [(row["model"], row["trades"], row["price"]) for row in rows] == [
        (model, count, f"{size * discount:,.2f}")
        for model, count, size in (
            ("marked", "30", 465_000),
            ("a (subtotal)", "15", 225_000),
            ("b (subtotal)", "15", 240_000),
        )
    ]
    largest = titled(largest_trades(deltas))["Trades by delta per bp"]
    assert [row["product"] for row in largest] == ["t29", "t28", "t27", "t26", "t25"]
    report = page(deltas)
    assert re.findall("<h2 id='(.*?)'", report)[:2] == ["Value", "Largest-risks"]
    assert (MARKUP in report, html.escape(MARKUP) in report) == (False, True)


def test_the_terminal_has_the_totals_and_ten_trades(deltas):
    names = [row["product"] for row in titled(views(deltas, everything=False))["Prices"]]
    assert names == ["subtotal", "subtotal", "TOTAL"] + [f"t{n}" for n in range(29, 19, -1)]
    assert len(titled(views(deltas, everything=True))["Prices"]) == COUNT + 3


def test_a_table_that_is_cut_keeps_its_total_and_its_largest():
    table = pd.DataFrame({"product": [*map(str, range(6000)), "TOTAL"], "price": [*range(0, -6000, -1), 1]})
    view = trade_view("", table, "prices", [*text("product"), *money("price")], "price", everything=True)
    assert (len(view.rows), view.pinned) == (MOST_ROWS, 1)
    assert [view.rows[n][0] for n in (0, 1, -1)] == ["TOTAL", "5999", "1001"]


def test_a_night_opens_with_the_value_the_pnl_the_risks_and_the_news(tmp_path):
    new = book(0.06)
    new["products"] |= {"late": {"type": "zero_bond", "end": 1, "notional": 106_000}}
    results = results_of(tmp_path, new, "run", old=book())
    held, added = 465_000 * (1 / 1.06 - 1 / 1.05), 100_000
    assert headlines(results)[:2] == [
        ("value", f"{465_000 / 1.06 + added:,.0f}", ""),
        ("P&L since the old config", f"{held + added:,.0f}", ""),
    ]
    causes = {row["cause"]: float(row["amount"].replace(",", "")) for row in titled(pnl(results)).popitem()[1]}
    parts = ("curves", "from time and the market", "new trades, less their premiums", "change in value")
    assert [causes[part] for part in parts] == pytest.approx([held, held, added, held + added], abs=0.5)
    sections = re.findall("<h2 id='(.*?)'", page(results))
    assert sections[:5] == ["Value", "PnL", "Largest-risks", "What-is-new", "Warnings"]


@pytest.mark.parametrize(
    ("prices", "errors", "expected"),
    [
        ([1_435_805.2, 364.664], [812.3, 1.26], [["1,435,805", "812"], ["365", "1"]]),
        ([0.0123456, -0.0001], [1.2e-5, 3e-7], [["0.0123456", "0.0000120"], ["-0.0001000", "0.0000003"]]),
        ([2500.456, -0.001], [3.0, 0.5], [["2,500.46", "3.00"], ["0.00", "0.50"]]),
    ],
)
def test_money_has_one_precision_in_a_table(prices, errors, expected):
    table = pd.DataFrame({"price": prices, "std_error": errors})
    assert view_of("", table, "", money("price", "std_error")).rows == expected


def test_only_the_whole_book_is_labelled_total(tmp_path):
    (tmp_path / "moves.csv").write_text("day,curve\nmonday,5bp\ntuesday,-5bp\n")
    results = results_of(tmp_path, book(var={"history": {"file": "moves.csv"}}), "run")
    rows = [row for rows in titled(views(results, everything=True)).values() for row in rows]
    labels = {(row.get("model"), row["product"]) for row in rows if "total" in row.get("product", "").lower()}
    assert {pair for pair in labels if "TOTAL" in pair[1]} == {("marked", "TOTAL")}
    assert {("a", "subtotal"), ("marked", f"subtotal book={MARKUP}")} <= labels


def test_explain_gives_each_trade_one_row(tmp_path):
    results = results_of(tmp_path, book(0.06), "explain", old=book())
    rows = titled(views(results, everything=True))["Change by trade"]
    assert len(rows) == COUNT + 3
    assert all(row["curve"] == row["total"] and row["total"].startswith("-") for row in rows)
    assert [chart.name for chart in charts(results)] == ["explain", "curve"]


@pytest.mark.parametrize(
    ("command", "title"),
    [("reserve", "Model risk"), ("scenarios", "Worst scenarios"), ("var", "Worst days"), ("cashflows", "By leg")],
)
def test_each_commands_table_is_in_the_page(tmp_path, command, title):
    (tmp_path / "moves.csv").write_text("day,curve\nmonday,5bp\ntuesday,-5bp\n")
    content = book(scenarios={"up": {"curve": "10bp"}}, var={"history": {"file": "moves.csv"}})
    assert f"<h3>{title}</h3>" in page(results_of(tmp_path, content, command))


def test_terms_are_given_as_written_and_as_resolved(tmp_path):
    trade = swap(strike="390bp", start="2030-06-15", end="2032-06-15", fixed_day_count="ACT/360", notice=5)
    results = results_of(tmp_path, config(dated_market(), {"m": hull_white()}, {"b": trade}), "check")
    shown = titled([*terms.trade_terms(results), *terms.model_set_up(results)])
    assert {"strike: 3.9%", "start: 2030-06-15"} <= set(shown["Terms"][0]["as written"].split("; "))
    fixed = next(row for row in shown["Legs, as resolved"] if row["leg"] == "fixed")
    # The 15th of June 2030 is a Saturday, and that of 2031 a Sunday.
    assert (fixed["start"], fixed["roll dates"], fixed["day count"]) == (
        "2030-06-17",
        "2031-06-16 2032-06-15",
        "ACT/360",
    )
    assert shown["Exercise rights, as resolved"][0]["decision dates"] == "2030-06-10 2031-06-09"
    assert {"key": "type", "value": "quasi_gaussian", "set by": "config"} in shown["Model m"]


# The report's own policy admits no other script, so a page around it does the clicking.
DRIVER = """<iframe src=report.html></iframe><pre id=seen></pre><script>
onload = () => {
  const page = frames[0].document, seen = {};
  const part = [...page.querySelectorAll("h3")].find(own => own.textContent === "Prices").parentNode;
  const names = () => [...part.querySelector("tbody").rows].map(row => row.cells[1].textContent);
  const price = [...part.querySelectorAll("th")].find(own => own.textContent === "price");
  seen.first = names();
  price.click(); seen.down = names();
  price.click(); seen.up = names();
  part.querySelector("button").click(); seen.all = names();
  const filter = part.querySelector("input");
  filter.value = "T2 analytic"; filter.dispatchEvent(new Event("input")); seen.filtered = names();
  seen.images = [...page.images].map(image => image.naturalWidth);
  seen.fetched = frames[0].performance.getEntriesByType("resource").length;
  document.getElementById("seen").textContent = JSON.stringify(seen);
};
</script>"""


def test_a_browser_sorts_and_filters(deltas, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("neither Chromium nor Chrome is on the PATH")
    (tmp_path / "report.html").write_text(page(deltas), "utf-8")
    (tmp_path / "driver.html").write_text(DRIVER)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync "
    flags += "--disable-component-update --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    offline, profile = "--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"
    command = [browser, *flags.split(), offline, profile, (tmp_path / "driver.html").as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    seen = json.loads(re.search('<pre id="seen">(.*?)</pre>', done.stdout)[1])
    pinned = ["subtotal", "subtotal", "TOTAL"]
    assert len(seen["first"]) == 25
    assert seen["down"] == pinned + [f"t{n}" for n in range(29, 7, -1)]
    assert seen["up"] == pinned + [f"t{n}" for n in range(22)]
    assert seen["all"] == pinned + [f"t{n}" for n in range(COUNT)]
    assert seen["filtered"] == ["t2", *(f"t{n}" for n in range(20, 30))]
    assert (set(seen["images"]), seen["fetched"]) == ({1100}, 0)


def test_a_solved_notional_is_an_amount(tmp_path):
    bond = {"type": "zero_bond", "end": 1, "notional": 1000}
    content = config(
        flat_market(0.0), {"m": {"type": "market"}}, {"z": bond}, solve={"unknown": "notional", "price": 1500}
    )
    assert titled(views(results_of(tmp_path, content, "solve"), everything=False))["Solved"][0]["value"] == "1,500.00"


def test_a_model_that_refuses_a_trade_has_a_subtotal_in_the_comparison(tmp_path):
    rows = ["id,type,start,end,notional,side,strike", "b,bermudan_swaption,1,5,1000000,payer,0.05"]
    (tmp_path / "trades.csv").write_text("\n".join([*rows, *(f"t{n},zero_bond,,1,1000,," for n in range(COUNT))]))
    models = {"hw": hull_white(calibrate={"to": ["caplets"]}), "quotes": {"type": "market"}}
    content = config(flat_market(0.05), models, {}, portfolio="trades.csv")
    results = results_of(tmp_path, content, "compare")
    prices = results.tables["compare"].set_index(["model", "product"])["price"]
    shown = titled(views(results, everything=True))
    sums = next(rows for title, rows in shown.items() if title.startswith("TOTAL"))
    assert [row["model"] for row in sums] == ["hw", "quotes (subtotal)"]
    total = next(row for row in shown["Prices by model"] if row["product"] == "TOTAL")
    assert float(total["hw"].replace(",", "")) == pytest.approx(COUNT * prices["hw", "t0"] + prices["hw", "b"], abs=0.5)
    assert (total["quotes"], float(total["range"])) == ("", 0)


def test_trades_in_several_currencies_are_ranked_by_what_they_are_worth_in_the_reporting_one(tmp_path):
    sizes = {"USD": [1, 3, 5], "JPY": [200, 400, 600]}  # a dollar is 100 yen
    trades = {
        f"{currency} {size}": {"type": "zero_bond", "end": 1, "notional": 1000 * size, "currency": currency}
        for currency, own in sizes.items()
        for size in own
    }
    usual = {"asof": "2026-03-17", "curve": {"zero_rates": "tenor,zero_rate\n10Y,2%\n"}}
    markets = {"USD": usual | {"conventions": "USD-SOFR"}, "JPY": usual | {"conventions": "JPY-TONA"}}
    source = {"version": 1, "markets": markets, "fx": {"USDJPY": 100}, "report_currency": "USD", "products": trades}
    rows = titled(largest_trades(results_of(tmp_path, source, "price")))["Trades by price"]
    assert [row["product"] for row in rows] == ["JPY 600", "USD 5", "JPY 400", "USD 3", "JPY 200"]

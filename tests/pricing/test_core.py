"""What the core relies on: models stay behind their parts, and a fit declares every vol that it reads."""

import ast
from dataclasses import replace

import pytest

from lmmtool.market.factors import vol_factors
from lmmtool.market.moves import bumped
from lmmtool.pricing.sensitivities import bump_of
from lmmtool.pricing.valuation import Valuation
from tests.helpers import MARKET, ROOT, dated_market, hull_white, lmm, markov, swap, valued

FAMILIES = {"LmmSpec", "MarkovFunctionalSpec", "QuasiGaussianSpec", "G2Spec", "MarketModelSpec"}
TYPES = {"lmm", "markov_functional", "quasi_gaussian", "g2"}


def nodes_of(*packages):
    for path in (path for package in packages for path in (ROOT / "lmmtool" / package).rglob("*.py")):
        yield from ((path.name, node) for node in ast.walk(ast.parse(path.read_text("utf-8"))))


def test_nothing_outside_models_names_a_family():
    """spec/ and config/ define and read their keys, and the rehearsal is a config of its own."""
    outside = {path.name for path in (ROOT / "lmmtool").iterdir() if path.is_dir()} - {"models", "spec", "config"}
    found = {
        name
        for name, node in nodes_of(*outside)
        if (isinstance(node, ast.Name) and node.id in FAMILIES)
        or (isinstance(node, ast.Constant) and node.value in TYPES)
    }
    assert found <= {"rehearsal.py"}


def test_no_model_is_cast_to_its_parts():
    nodes = nodes_of("models", "pricing", "calibration", "analytics")
    assert [name for name, node in nodes if isinstance(node, ast.Name) and node.id == "cast"] == []


@pytest.mark.parametrize(
    ("model", "kind"),
    [
        (MARKET, "swaption"),
        (hull_white(), "bermudan_swaption"),
        (markov(marginals="smile"), "bermudan_swaption"),
        (lmm({"type": "piecewise"}, displacement=0.1, calibrate={"to": ["caplets", "coterminals"]}), "swaption"),
    ],
    ids=["market", "hull_white", "markov", "lmm"],
)
def test_the_quotes_that_vega_skips_do_not_move_a_fresh_price(model, kind):
    base = valued(dated_market("sofr"), model, swap(kind, 0.04, 1, 4), paths=1024)
    factors = vol_factors(base.market)
    skipped = [factor for factor in factors if bump_of(base, [factor]) is None]
    read = [factor for factor in factors if factor not in skipped]

    def price(moved):
        return Valuation(replace(base.job, market=bumped(base.market, moved, 3.0))).values([0])[0].mean

    assert len(skipped) > len(read)
    assert price(skipped) == pytest.approx(base.values([0])[0].mean, rel=1e-9)
    assert price(read) > 1.01 * price(skipped)

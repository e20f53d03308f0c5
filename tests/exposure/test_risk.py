"""The CVA's delta and vega against whole runs on moved quotes."""

import pytest

from tests.exposure.setting import CREDIT, NOTIONAL, SOFR, source_of
from tests.helpers import CONFIGS, hull_white, lmm, markov, run, swap

BERMUDAN = swap(strike=0.037, start="14M", end="74M", side="receiver")
CALLABLE = {"type": "cancellable_swap", "side": "receiver", "start": 0, "end": 5}
SETS = {
    "swap": swap("swap", 0.037, "2M", "74M"),
    "physical": BERMUDAN,
    "cash": BERMUDAN | {"settlement": "cash"},
    "margined": swap("swap", 0.037, 0, 6),
    "cap": {"type": "cap", "start": 0, "end": 5, "strike": 0.04},
    "snowball": CALLABLE | {"coupon": {"type": "snowball", "initial": 0.04, "margin": 0.037}},
}
MODELS = {
    "hull_white": hull_white(),
    "lmm": lmm({"type": "piecewise"}, factors=3, displacement=0.1, calibrate={"to": ["coterminals"]}),
    "stochastic": hull_white(stochastic_vol={"vol_of_vol": 0.6}),
}


def market(rates=0.0, vols=0.0):
    quotes = "".join(
        f"ois,{tenor}Y,{rate + rates}\n" for tenor, rate in ((1, 0.036), (4, 0.035), (8, 0.039), (30, 0.041))
    )
    matrix = {
        "file": f"expiry,1Y,10Y\n1Y,{100 + vols},{95 + vols}\n5Y,{98 + vols},{90 + vols}\n",
        "type": "normal",
        "unit": "bp",
    }
    return SOFR | {"curve": {"quotes": f"instrument,tenor,quote\n{quotes}"}, "swaptions": matrix}


def assert_slopes(tables):
    """To 2%, beyond noise; and the buckets add up to their total."""
    risks = tables(True)["cva_risk"].query("risk != 'credit'")
    assert set(risks.method) == {"adjoint"}
    for kind, key, size, units in (("delta", "rates", 1e-3, 10), ("vega", "vols", 4, 4)):
        up, down = (tables(**{key: side * size})["xva"].set_index("netting_set").cva for side in (1, -1))
        own = risks[risks.risk == kind].set_index("netting_set")
        for name, expected in ((up - down) / (2 * units)).items():
            *buckets, total = own.value[name]
            assert total == pytest.approx(expected, abs=0.02 * abs(expected) + 3 * own.std_error[name].iloc[-1]), name
            assert sum(buckets) == pytest.approx(total, abs=1e-3 * sum(map(abs, buckets)))


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_the_adjoint_has_the_slopes_of_runs_on_moved_markets(model):
    parties = {name: {"spread": 0.012} for name in SETS} | {
        "margined": {"spread": 0.012, "collateral": {"threshold": 1e5}}
    }
    products = {name: terms | {"counterparty": name} for name, terms in SETS.items()}

    def tables(sensitivities=False, **moves):
        section = {"counterparties": parties, "dates": [1], "sensitivities": sensitivities}
        return run(
            source_of(products, market(**moves), {"m": MODELS[model]}, paths=32_768, **section), "exposure"
        ).tables

    assert_slopes(tables)


@pytest.mark.slow
def test_so_it_has_on_the_example_book():
    def tables(sensitivities=False, **moves):
        moved = {f"market.{key}": market(**moves)[key] for key in ("curve", "swaptions")}
        own = {"exposure.sensitivities": sensitivities, "exposure.dates": [1], "simulation.paths": 8192}
        overrides = moved | own | {"market.swaption_smiles": None}
        return run(CONFIGS / "exposure.yaml", "exposure", models=["hull_white"], overrides=overrides).tables

    assert_slopes(tables)


@pytest.mark.slow
def test_each_bucket_is_within_2_percent_of_its_bump():
    def risks(method):
        more, party = {"risk": {"method": method}}, CREDIT | {"collateral": {"threshold": 1e5}}
        products = {name: SETS[name] for name in ("swap", "cap")}
        source = source_of(products, market(), {"m": hull_white()}, party, more=more, dates=[1], sensitivities=True)
        return run(source, "exposure").tables["cva_risk"].query("risk != 'credit'")

    fast, bumped = risks("fast"), risks("bump")
    assert set(bumped.method) == {"bump"}
    assert ((fast.value - bumped.value).abs() <= 0.02 * bumped.value.abs().groupby(bumped.risk).transform("max")).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "terms", "party", "reason"),
    [
        (markov(marginals="normal"), {}, CREDIT, "has no adjoint"),
        (hull_white(), {}, CREDIT | {"collateral": {"minimum_transfer": 1e12}}, "minimum transfer"),
        (hull_white(), {"type": "trigger_swap", "barrier": 0.5, "knock": "up_and_out"}, CREDIT, "barrier"),
    ],
    ids=["markov", "transfer", "barrier"],
)
def test_what_has_no_adjoint_is_bumped(model, terms, party, reason):
    """Each is a plain swap in all but name."""

    def totals(model, terms, party):
        products = {"s": swap("swap", 0.037, 0, 3, notional=NOTIONAL) | terms}
        source = source_of(products, market(), {"m": model}, party, 4096, dates=[1], sensitivities=True)
        return run(source, "exposure").tables["cva_risk"].query("factor == 'total' and risk != 'credit'")

    found = totals(model, terms, party)
    assert found.reason.str.contains(reason).all()
    assert found.value.tolist() == pytest.approx(totals(hull_white(), {}, CREDIT).value.tolist(), rel=0.03)

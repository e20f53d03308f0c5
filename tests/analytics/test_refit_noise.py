"""A formula's change in price is what its Greek says, or the run warns of the calibrations' noise in it."""

import pytest

import lmmtool
from tests.helpers import config, dated_market, lmm, run, write

SWAPTION = {"type": "swaption", "side": "payer", "strike": 0.04, "expiry": "2Y", "tenor": "2Y", "method": "analytic"}
PLAIN = lmm({"type": "constant"}, displacement=0.03, factors=2, calibrate={"to": ["coterminals"]})
SHOCKS = {"small": 0.1, "large": 20.0}  # bp


def source():
    scenarios = {name: {"vols": f"{size}bp"} for name, size in SHOCKS.items()}
    return config(dated_market("sofr"), {"m": PLAIN}, {"s": SWAPTION}, "4Y", "1Y", scenarios=scenarios)


def of_noise(study):
    return [text for text in study.warnings if "largely noise" in text]


@pytest.fixture
def redrawn(monkeypatch):
    """Each calibration has random numbers of its own, as where a nearby model ranks its Sobol dimensions otherwise."""
    from lmmtool.engines.monte_carlo import instruments
    from lmmtool.models.lmm.calibration import LmmCalibration

    corrected = LmmCalibration._corrected

    def anew(self):
        monkeypatch.setattr(instruments, "CALIBRATION", instruments.CALIBRATION + 100)
        return corrected(self)

    monkeypatch.setattr(LmmCalibration, "_corrected", anew)


def changes_over_vega():
    vega = run(source(), "vega", None).tables["vega"]["vega"].iloc[-1]
    study = run(source(), "scenarios", None, threads=1)
    changes = study.tables["scenarios"].set_index("scenario")["change"]
    return {name: changes[name] / (vega * size) for name, size in SHOCKS.items()}, of_noise(study)


def test_on_common_numbers_a_small_shock_is_its_vega_and_nothing_is_said():
    ratios, said = changes_over_vega()
    assert ratios == pytest.approx({"small": 1, "large": 1}, rel=0.02)
    assert not said


def test_a_small_shock_that_noise_swamps_is_warned_of(redrawn):
    ratios, (text,) = changes_over_vega()
    assert abs(ratios["small"] - 1) > 0.1 and "scenario 'small'" in text
    assert ratios["large"] == pytest.approx(1, rel=0.02)


def test_theta_holds_the_corrections_and_the_explain_shows_their_noise_under_model(request):
    plain = run(source(), "theta", None).tables["theta"]["theta"][0]
    request.getfixturevalue("redrawn")
    study = run(source(), "theta", None)
    assert study.tables["theta"]["theta"][0] == pytest.approx(plain, rel=0.01)
    assert not of_noise(study)
    new = lmmtool.load(source(), overrides={"market.asof": "2026-03-18"})
    parts = new.explain(lmmtool.load(source())).set_index("part").amount
    assert parts["time"] == pytest.approx(plain, rel=0.01)
    assert abs(parts["model"]) > 0.1 * abs(plain)


@pytest.mark.parametrize(("worst", "said"), [(-0.1, True), (-20.0, False)])
def test_a_value_at_risk_is_judged_by_its_own_day(redrawn, tmp_path, worst, said):
    moves = write(tmp_path / "moves.csv", f"day,swaption\nquiet,0.01\nworst,{worst}\n")
    study = run(source() | {"var": {"history": {"file": moves, "unit": "bp"}, "confidence": 0.5}}, "var", None)
    vega = run(source(), "vega", None).tables["vega"]["vega"].iloc[-1]
    assert (study.tables["var"]["value_at_risk"][0] != pytest.approx(-vega * worst, rel=0.1)) == said
    assert bool(of_noise(study)) == said

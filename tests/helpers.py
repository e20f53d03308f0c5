"""Markets to test on, and ways to run them."""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import lmmtool
from lmmtool.config.load import read_config
from lmmtool.pricing.jobs import jobs_of
from lmmtool.pricing.loading import load_book
from lmmtool.pricing.valuation import Valuation

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "market_data"
CONFIGS = ROOT / "configs"
EXPONENTIAL = {"type": "exponential", "beta": 0.1}
ABCD = {"type": "abcd", "a": -0.02, "b": 0.108, "c": 0.8, "d": 0.164}
MARKET = {"type": "market"}


def percent_vols(name, **more):
    return {"file": str(DATA / name), "type": "lognormal", "unit": "percent", **more}


def flat_market(rate=0.05, vol=0.2):
    quotes = {"flat": vol, "type": "lognormal"}
    return {"curve": {"flat_forward": rate}, "caplets": quotes, "swaptions": quotes}


def market_2015():
    return {
        "curve": {"discount_factors": str(DATA / "2015-03-11/discount_factors.csv")},
        "swaptions": percent_vols("2015-03-11/swaption_atm.csv"),
        "caplets": percent_vols("2015-03-11/caplet_smiles.csv"),
        "swaption_smiles": percent_vols("2015-03-11/coterminal_smiles.csv", maturity="31Y"),
    }


def dated_market(name="eur"):
    """The EUR one has two curves, normal quotes and negative rates; the SOFR one compounds and pays with a lag."""
    asof, conventions = {"eur": ("2021-03-16", "EUR-EURIBOR-6M"), "sofr": ("2026-03-17", "USD-SOFR")}[name]
    folder = DATA / f"illustrative-{name}"
    vols = {
        key: {"file": str(folder / f"{key}.csv"), "type": "normal", "unit": "bp"}
        for key in ("caps", "swaptions", "swaption_smiles")
    }
    return {"asof": asof, "conventions": conventions, "curve": {"quotes": str(folder / "curve.csv")}, **vols}


def desk_market():
    """SOFR again, with the fixings that seasoned trades need."""
    folder = DATA / "illustrative-desk"
    files = {"caps": "caps", "swaptions": "swaptions", "swaption_smiles": "smiles"}
    vols = {key: {"file": str(folder / f"{name}.csv"), "type": "normal", "unit": "bp"} for key, name in files.items()}
    history = {"curve": {"quotes": str(folder / "curve.csv")}, "fixings": str(folder / "fixings.csv")}
    return {"asof": "2026-03-17", "conventions": "USD-SOFR", **history, **vols}


def config(market, models=None, products=None, end=None, period=None, paths=8192, **more):
    tenor = {
        key: value for key, value in (("end", end), ("period", period or ("asof" not in market and "1Y"))) if value
    }
    simulation = {"paths": paths, "training_paths": min(paths, 16_384)} | more.pop("simulation", {})
    return {
        "version": 1,
        "market": market,
        "tenor": tenor,
        "models": models or {},
        "products": products or {},
        "simulation": simulation,
        **more,
    }


def lmm(volatility=None, **more):
    return {
        "type": "lmm",
        "volatility": volatility or {"type": "constant", "sigma": 0.2},
        "correlation": EXPONENTIAL,
        **more,
    }


def markov(driver=None, marginals="lognormal", strike="atm", **more):
    return {
        "type": "markov_functional",
        "driver": driver or {"type": "mean_reversion", "a": 0.05},
        "marginals": {"type": marginals} if isinstance(marginals, str) else marginals,
        "calibrate": {"to": ["caplets" if more.get("rates") == "libor" else "coterminals"], "strike": strike},
        **more,
    }


def hull_white(**more):
    return {"type": "quasi_gaussian", "mean_reversion": 0.05, "skew": 0, "calibrate": {"to": ["coterminals"]}, **more}


def swap(kind="bermudan_swaption", strike=0.05, start=1, end=5, side="payer", **more):
    return {"type": kind, "side": side, "strike": strike, "start": start, "end": end, **more}


def run(source, command="price", misses=False, **options):
    """The study after the command. Unless misses are expected, there must be none."""
    study = lmmtool.load(source, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lmmtool.ToleranceWarning)
        getattr(study, command)()
    assert misses is None or bool(study.misses) == misses, study.misses
    return study


def valued(market, model, trade, **more):
    """Below the commands: one model's calibration and one trade, on a grid that ends with it."""
    source = read_config(config(market, {"m": model}, {"t": trade}, end=trade["end"], **more), {})
    return Valuation(jobs_of(load_book(source)).jobs[0])


def prices(source, **options):
    """Indexed by product, or by model and product if there are several models."""
    table = run(source, **options).tables["prices"]
    return table.set_index(["model", "product"] if table["model"].nunique() > 1 else "product").fillna(
        {"std_error": 0.0}
    )


def agree(one, other, bias=0.0):
    """Two rows of prices, or a row and a number: within four standard errors and a stated bias."""
    value, error = (other.price, other.std_error) if hasattr(other, "price") else (other, 0.0)
    assert abs(one.price - value) <= 4 * (one.std_error**2 + error**2) ** 0.5 + bias + 1e-12 * abs(value), (
        one.price,
        one.std_error,
        value,
        error,
    )


def write(path, content):
    path.write_text(content if isinstance(content, str) else json.dumps(content, indent=1), encoding="utf-8")
    return str(path)


def command_line(*arguments, environment=None, **options):
    program = [sys.executable, "-m", "lmmtool", *map(str, arguments)]
    base = os.environ if environment is None else environment
    return subprocess.run(program, capture_output=True, text=True, env={**base, "PYTHONPATH": str(ROOT)}, **options)

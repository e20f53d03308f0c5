"""A made-up desk's book on the illustrative SOFR market, and made-up scenarios for it."""

import random
from pathlib import Path

import numpy as np

from benchmarks.bermudans import MARKET, NOTIONAL, bermudans, book_config
from benchmarks.commands import Config

# Of every 20 trades.
MIX = ["swap"] * 13 + ["swaption"] * 5 + ["cap", "bermudan_swaption"]
_COLUMNS = ("name", "type", "side", "strike", "start", "end", "expiry", "tenor", "notional", "desk")
_TERMS = (2, 3, 5, 5, 7, 10, 10, 20)


def _portfolio(count: int) -> str:
    """Each trade starts on a day of its own in the next three years, so few share a grid or a calibration."""
    draw, lines = random.Random(2), [",".join(_COLUMNS)]
    for n, trade in enumerate(bermudans(count)):
        kind, years = MIX[7 * n % len(MIX)], draw.choice(_TERMS)
        end = f"{int(trade.start[:4]) + years}{trade.start[4:]}"
        dates = ("", "", trade.start, f"{years}Y") if kind == "swaption" else (trade.start, end, "", "")
        side = "" if kind == "cap" else "payer" if trade.payer else "receiver"
        lines.append(",".join(map(str, (f"t{n}", kind, side, trade.strike, *dates, NOTIONAL, f"desk{n % 3}"))))
    return "\n".join(lines)


def desk_config(folder: Path, trades: int, scenarios: int) -> Config:
    """Its portfolio is written to the folder. Each scenario tilts the curve and moves the vols."""
    (path := folder / f"book_{trades}.csv").write_text(_portfolio(trades))
    moves = np.random.default_rng(1).normal(0, [0.002, 0.002, 0.0003], (scenarios, 3)).round(5).tolist()
    shocks = [{"curve": {"short": short, "long": long}, "vols": vols} for short, long, vols in moves]
    named = {f"s{n}": shock for n, shock in enumerate(shocks)}
    config = book_config([])
    config["market"]["caps"] = {"file": str(MARKET / "caps.csv"), "type": "normal", "unit": "bp"}
    return config | {"portfolio": str(path), "scenarios": named}

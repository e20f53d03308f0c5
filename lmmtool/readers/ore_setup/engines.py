"""ORE's pricing engines as our models."""

from typing import Any, NamedTuple

from lmmtool.base.errors import InputError
from lmmtool.readers.ore import values
from lmmtool.readers.ore.tree import Element
from lmmtool.readers.ore_setup.files import SetUp, parameters
from lmmtool.spec.models import hull_white

_STRIKES = {"CoterminalATM": "atm", "CoterminalDealStrike": "deal"}
_FINE = {"sx": 5, "sy": 5, "nx": 20, "ny": 20}  # a coarser grid of ORE's can be a basis point off


class Engine(NamedTuple):
    name: str
    model: dict[str, Any]
    differences: list[str]


QUOTES = Engine("market", {"type": "market"}, [])


def _lgm(name: str, product: Element, index: str) -> Engine:
    """With its vols fitted, or with its own reversion and vol, ORE's LGM is the Hull-White model."""
    stated, grid, differences = (
        parameters(product.find("ModelParameters")),
        parameters(product.find("EngineParameters")),
        [],
    )

    def own(key: str, usual: str | None = None) -> Element:
        found = stated.get(f"{key}_{index}") or stated.get(f"{key}_{index[:3]}") or stated.get(key)
        if found is None and usual is None:
            product.reject(f"has no parameter {key}", "Add it")
        return found or Element(key, product.line, text=usual or "")

    def constant(key: str) -> float:
        first, *others = own(key).text.split(",")
        differences.extend([f"only the first value of the engine's {key} is taken"] * bool(others))
        return values.number(Element(key, own(key).line, text=first.strip()))

    is_hull_white = own("ReversionType", "HullWhite").text == "HullWhite"
    reversion = constant("Reversion") if is_hull_white else 0.0
    model = hull_white(reversion)
    if (calibration := own("Calibration").text) == "None":
        # Under Hagan's form, the slope of H is the square of what ORE calls the reversion.
        model["volatility"] = constant("Volatility") * (1.0 if is_hull_white else constant("Reversion") ** 2)
        if own("VolatilityType", "HullWhite").text == "Hagan" and reversion:
            raise InputError(
                f"the vol of its engine {name} decays with time, as ours does not. Calibrate it, or set HullWhite."
            )
    else:
        strategy = own("CalibrationStrategy").text
        model["calibrate"] = {"to": ["coterminals"], "strike": _STRIKES.get(strategy, "deal")}
        differences.append(
            "its model is fitted to swaptions on its own dates and the pricing curves, and ORE's to standard ones"
        )
        if calibration != "Bootstrap" or strategy not in _STRIKES:
            differences.append(
                f"its model is bootstrapped to its co-terminals, where ORE takes {calibration} and {strategy}"
            )
    if (engine := product.text_of("Engine")) != "Grid":
        differences.append(f"it is priced on a lattice, where ORE's {engine} engine has an error of its own")
    elif any(values.number(grid[key]) < least for key, least in _FINE.items() if key in grid):
        sizes = ", ".join(f"{key} {grid[key].text}" for key in _FINE if key in grid)
        differences.append(f"ORE's grid is coarse ({sizes}), and has an error of its own")
    return Engine(name, model, differences)


def engine_of(setup: SetUp, names: list[str], index: str, needs_dynamics: bool) -> Engine:
    """The first of these products' that the set-up has, and that can price the trade."""
    for name in (name for name in names if name in setup.engines):
        product = setup.engines[name]
        if (model := product.text_of("Model")) in ("LGM", "CrossAssetModel"):
            return _lgm(name, product, index)
        if model == "BlackBachelier" and not needs_dynamics:
            return QUOTES
    raise InputError(f"{setup.file_of('pricingEnginesFile') or 'the set-up'} has no LGM for {names[-1]}. Add one.")


def swap_rate_engine(setup: SetUp, index: str) -> Engine:
    stated = parameters(setup.engines["CMS"].find("EngineParameters")) if "CMS" in setup.engines else {}
    found = (
        stated.get(f"MeanReversion_{index}") or stated.get(f"MeanReversion_{index[:3]}") or stated.get("MeanReversion")
    )
    reversion = values.number(found) if found else 0.0
    text = (
        "its swap rate is on the market's own swaps and curves, and its convexity is from our replication on the smile"
    )
    return (
        Engine("CMS", QUOTES.model | {"mean_reversion": reversion}, [text])
        if reversion
        else QUOTES._replace(differences=[text])
    )


SPREADS = Engine(
    "CMSSpread",
    {"type": "auto"},
    [
        "its spread is priced in an LMM with an assumed correlation, where ORE takes that of the two swap rates. "
        "That can be most of its value, so give it an `lmm` with your own correlation"
    ],
)

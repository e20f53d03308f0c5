"""A risk run makes a lattice for each bump. One that only a search for cycles can free piles up by the gigabyte."""

import gc

import pytest

from tests.catalogue import models
from tests.helpers import config, flat_market, hull_white, run, swap

MODELS = {name: models(0.02)[name] for name in ("markov", "hull_white", "g2", "markov_sabr")} | {
    "skew": hull_white(skew=0.3)
}


@pytest.mark.parametrize("name", MODELS)
def test_no_lattice_lies_on_a_cycle(name):
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        run(config(flat_market(), {"m": MODELS[name]}, {"b": swap(end=3)}), "delta", None)
        gc.collect()
        assert {type(own).__name__ for own in gc.garbage if "roll_back" in dir(type(own))} == set()
    finally:
        gc.set_debug(0)
        gc.garbage.clear()

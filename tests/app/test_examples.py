"""Every example config runs, at small sizes."""

import pytest
import yaml

from tests.helpers import CONFIGS, run

SMALL = {"simulation.paths": 4096, "simulation.training_paths": 2048}
# The commands of docs/validation.md run Guo's comparison, in tests/cli/test_docs.py. tests/exposure/ runs its own.
EXAMPLES = [path for path in sorted(CONFIGS.glob("*.yaml")) if path.stem not in ("guo_comparison", "exposure")]


@pytest.mark.slow
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_runs_without_a_miss(path):
    source = yaml.safe_load(path.read_text("utf-8"))
    products = list(source.get("products", ()))
    if products or "portfolio" in source:
        table = run(path, overrides=SMALL).tables["prices"]
        assert set(products) <= set(table["product"])
        assert table["price"].notna().all()
    else:
        # Guo's later settings are out of reach, as docs/validation.md says.
        models = [name for name in source["models"] if not (path.stem.startswith("guo_table") and name[-1] > "2")]
        assert set(run(path, "calibrate", models=models).tables["calibration"]["model"]) == set(models)

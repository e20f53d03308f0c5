"""The README's first commands print no warning, and the warnings that they are spared are still given where due."""

import re
import shlex

import pytest

import lmmtool
from tests.helpers import CONFIGS, ROOT, command_line, config, dated_market, lmm, run, swap

README = (ROOT / "README.md").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("command", ["compare", "run"])
def test_the_readmes_commands_print_no_warning(command, tmp_path):
    (line,) = re.findall(rf"^lmmtool ({command} .*)", README, re.MULTILINE)
    assert command_line("init", "demo", cwd=tmp_path).returncode == 0
    done = command_line(*shlex.split(line, comments=True), "--no-report", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert re.findall(r"^warning: .*", done.stderr, re.MULTILINE) == []
    hidden = re.findall(r"^Acknowledged warnings, not shown: (.*)\.", done.stderr, re.MULTILINE)
    assert hidden == (["unfitted_quotes_missed 2"] if command == "compare" else [])


def codes(study):
    return {detail["code"] for detail in study.warning_details}


def test_quotes_beyond_the_grid_are_warned_of_only_where_the_config_chose_the_grid_or_the_quotes():
    def warned(end=None, **chosen):
        model = lmm({"type": "constant"}, displacement=0.1, calibrate={"to": ["swaptions"], **chosen})
        source = config(dated_market("sofr"), {"m": model}, {"b": swap(strike=0.035, end=3)}, end=end)
        return "quotes_beyond_grid" in codes(run(source, "calibrate", None))

    assert [warned(), warned(end=4), warned(tenors=[1, 10])] == [False, True, True]


@pytest.mark.slow
def test_compare_states_the_noise_of_its_vega_profile_and_warns_only_if_that_was_asked_for(tmp_path):
    small = {"simulation.paths": 2048, "simulation.training_paths": 2048, "compare.benchmark": "lmm3"}
    source, chosen = CONFIGS / "bermudan_2015.yaml", {"models": ["lmm3"], "products": ["k4"]}
    asked = run(source, "compare", None, overrides=small | {"compare.profile": True}, **chosen)
    unasked = lmmtool.load(source, overrides=small, **chosen)
    unasked.compare(out=tmp_path)
    assert codes(asked) - codes(unasked) == {"buckets_noisy"}
    noise = unasked.tables["vega_by_expiry"]["std_error"].max()
    assert f"standard errors of up to {noise:,.0f}" in (tmp_path / "report.html").read_text("utf-8")

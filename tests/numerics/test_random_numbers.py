import hashlib
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.special import ndtr

from lmmtool.models.quasi_gaussian.process import variance_step
from lmmtool.numerics.sobol import bridge, normals, sobol_directions, tiles
from tests.helpers import ROOT


def test_direction_numbers_are_those_of_scipys_copy_of_joe_and_kuos_table():
    """The digest is of the numbers that their recurrence gives from that table. Any change would move every price."""
    digest = hashlib.sha256(sobol_directions(2048).astype("<u4").tobytes()).hexdigest()
    assert digest == "dfde8c598e7eee3cb3b78c6750bac688f103b96b1520cefa6e9bb33cbfd14108"


@pytest.mark.slow
def test_a_later_run_has_the_same_directions_without_loading_scipys_statistics(tmp_path):
    script = (
        "import sys, numpy as np; from lmmtool.numerics.sobol import bridge\n"
        "print(bridge(np.ones(9), np.ones((9, 9))).directions.tobytes().hex())\n"
        "print('scipy.stats' in sys.modules)"
    )
    environment = os.environ | {"LMMTOOL_CACHE_DIR": str(tmp_path)}
    runs = [subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=environment) for _ in range(2)]
    directions = bridge(np.ones(9), np.ones((9, 9))).directions.tobytes().hex()
    assert [run.decode().split() for run in runs] == [[directions, "True"], [directions, "False"]]


def test_a_scramble_keeps_one_point_in_every_stratum():
    z = normals(bridge(np.ones(1), np.ones((1, 30))), tiles(1, 0, 0, 0, 1024))[0]
    assert np.mean(np.sort((ndtr(z) * 1024).astype(int), axis=1) == np.arange(1024)) > 0.999


@pytest.mark.slow
def test_bridged_increments_are_independent_normals_also_beyond_sobols_dimensions():
    steps = np.random.default_rng(0).uniform(0.1, 1, 70)
    plan = bridge(steps, np.ones((70, 31)))
    # Only scrambles are independent, so each gives one point.
    z = np.array([normals(plan, tiles(1, 0, n, 64, 64)).reshape(-1, 64)[::7, 5] for n in range(1024)])
    assert np.abs(np.cov(z.T) - np.eye(z.shape[1])).max() < 6 / 1024**0.5


def test_rounding_does_not_decide_which_of_two_equal_streams_gets_a_dimension():
    one, other = (bridge(np.full(12, 1 / 12), np.ones((12, 2)) * [0.3, 0.3 + gap]) for gap in (1e-15, -1e-15))
    assert np.array_equal(one.links, other.links)


def test_a_tiles_numbers_do_not_depend_on_its_block():
    plan = bridge(np.ones(5), np.ones((5, 2)))
    assert np.array_equal(normals(plan, tiles(1, 0, 3, 0, 512))[:, :, 256:], normals(plan, tiles(1, 0, 3, 256, 256)))


def test_the_variance_scheme_keeps_its_moments_where_fellers_condition_fails():
    v, generator = np.ones(400_000), np.random.default_rng(1)
    for _ in range(20):
        variance_step(v, generator.standard_normal(len(v)), 0.5, 2.0, 0.25)
    assert v.min() >= 0
    for samples, wanted in ((v, 1.0), ((v - 1) ** 2, 3.97305)):
        assert samples.mean() == pytest.approx(wanted, abs=4 * samples.std() / len(v) ** 0.5)

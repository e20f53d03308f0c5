import io
import os
from concurrent.futures import ThreadPoolExecutor

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.image import imread

from lmmtool.report.panels import Chart, Panel, Series
from lmmtool.report.plot import figure_of, png
from tests.helpers import MARKET, command_line, config, flat_market, write

RED = (255, 0, 0)


def line(*values, **panel):
    series = Series(np.arange(len(values), dtype=float), np.array(values, float), "#ff0000", "line")
    return Panel(panel.pop("title", ""), "", series=[series], **panel)


def pixels(panel, legend=()):
    return (255 * imread(io.BytesIO(png(Chart("", "", [panel], legend))))[..., :3]).round()


@pytest.mark.parametrize(
    ("panel", "labels"),
    [
        (line(0, 10), "0 2 4 6 8 10"),
        (line(-1.2e6, 0.9e6, np.nan), "-1M -500k 0 500k 1M"),
        (line(0.0301, 0.0303), "0.0301 0.03015 0.0302 0.03025 0.0303"),
        (line(-0.3, 0.2), "-0.3 -0.2 -0.1 0 0.1 0.2"),
        (line(3, 3 + 1e-7), "2.9 3 3.1"),
        (line(3, 3.01, least_span=1), "2.6 2.8 3 3.2 3.4"),
        (line(0, 0), "-0.04 -0.02 0 0.02 0.04"),
        (line(), "-0.04 -0.02 0 0.02 0.04"),
    ],
)
def test_ticks_are_round_and_do_not_magnify_rounding(panel, labels):
    axes = figure_of(Chart("", "", [panel])).axes[0]
    assert [text.get_text() for text in axes.get_yticklabels()] == labels.split()


def test_a_rising_line_rises_and_breaks_at_a_gap():
    rows, columns = np.nonzero((pixels(line(0, 1, np.nan, 3, 4)) == RED).all(axis=-1))
    assert np.corrcoef(rows, columns)[0, 1] < -0.999
    assert np.diff(np.unique(columns)).max() == pytest.approx(np.ptp(columns) / 2, rel=0.03)


def test_a_point_between_two_gaps_shows():
    assert (pixels(line(np.nan, 1, np.inf)) == RED).all(axis=-1).any()


def test_bars_start_at_zero_and_go_down_the_rows():
    bars = Series(np.array([-1.0, 3.0]), np.arange(2.0), "#ff0000", "bars")
    red = (pixels(Panel("", "", series=[bars], yticks=[(0, "a"), (1, "b")])) == RED).all(axis=-1)
    first, second = (np.flatnonzero(red[row]) for row in np.flatnonzero(red.any(axis=1))[[2, -3]])
    assert len(second) == pytest.approx(3 * len(first), rel=0.02)
    assert 0 < second[0] - first[-1] < 5


def test_a_heat_map_is_blue_below_zero_red_above_and_grey_without_a_quote():
    image = pixels(Panel("", "", cells=np.array([[-2, np.nan, 2], [0, 0, 0]]), scale=2))
    assert image[100, [200, 550, 900]] == pytest.approx(np.array([[5, 48, 97], [221] * 3, [103, 0, 31]]), abs=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["$\\x$", "_first", "金利", "דלתא"])
def test_any_name_is_drawn_without_complaint_and_keeps_its_place_in_the_legend(name):
    legend = pixels(line(0, 1, title=name, yticks=[(0, name)]), [(name, "#00ff00")])[310:]
    assert (legend == (0, 255, 0)).all(axis=-1).any()


def test_a_scripts_settings_and_threads_change_no_picture_and_are_left_as_they_were():
    chart = Chart("", "", [line(0, 1, title="a")])
    plain = png(chart)
    with mpl.rc_context({"text.usetex": True, "font.size": 30, "axes.facecolor": "black"}):
        with ThreadPoolExecutor(3) as threads:
            assert set(threads.map(png, [chart] * 3)) == {plain}
        assert mpl.rcParams["font.size"] == 30


@pytest.mark.slow
def test_a_command_needs_neither_matplotlibs_settings_nor_its_folder(tmp_path):
    job = write(tmp_path / "job.yaml", config(flat_market(), {"m": MARKET}, {"b": {"type": "zero_bond", "end": 5}}))
    assert command_line("price", job, "--out", tmp_path / "plain").returncode == 0
    write(tmp_path / "matplotlibrc", "axes.facecolor: black\nno.such.key: 1\n")
    odd = os.environ | {"MPLBACKEND": "none of them", "MPLCONFIGDIR": f"{job}/not a folder"}
    done = command_line("price", job, "--out", tmp_path / "odd", "--quiet", environment=odd, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert len({(tmp_path / name / "charts" / "curve.png").read_bytes() for name in ("plain", "odd")}) == 1

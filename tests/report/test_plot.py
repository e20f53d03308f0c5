import io

import numpy as np
import pytest
from PIL import Image

from lmmtool.report.plot import Panel, Series, axis, png


def pixels(panel):
    return np.asarray(Image.open(io.BytesIO(png([panel]))))


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([0, 10], "0 2 4 6 8 10"),
        ([-1.2e6, 0.9e6, np.nan], "-1M -500k 0 500k 1M"),
        ([0.0301, 0.0303], "0.0301 0.03015 0.0302 0.03025 0.0303"),
        ([0, 0], "-0.4 -0.2 0 0.2 0.4"),
        ([], "-0.4 -0.2 0 0.2 0.4"),
    ],
)
def test_ticks_are_round(values, labels):
    assert [text for _, text in axis(np.array(values, float))[2]] == labels.split()


def test_a_rising_line_rises_and_breaks_at_a_gap():
    line = Series(np.arange(5.0), np.array([0, 1, np.nan, 3, 4]), "#ff0000", "line")
    rows, columns = np.nonzero((pixels(Panel("", "", series=[line])) == (255, 0, 0)).all(axis=-1))
    assert np.corrcoef(rows, columns)[0, 1] < -0.999
    assert np.diff(np.unique(columns)).max() == pytest.approx(np.ptp(columns) / 2, rel=0.03)


def test_a_heat_map_is_blue_below_zero_red_above_and_grey_without_a_quote():
    image = pixels(Panel("", "", cells=np.array([[-2, np.nan, 2]]), scale=2))
    assert image[150, [200, 550, 900]].tolist() == [[5, 48, 97], [221, 221, 221], [103, 0, 31]]

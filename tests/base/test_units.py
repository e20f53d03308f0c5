from datetime import date

import pytest

from lmmtool.base.units import label, parse_date, parse_period, parse_rate, parse_time


@pytest.mark.parametrize("text", ["0.0312", "3.12%", "312bp", "312 bps", "3.12 %", "3.12e-2", "+312bp"])
def test_a_rate_is_the_same_float_however_it_is_written(text):
    assert parse_rate(text) == 0.0312


@pytest.mark.parametrize(
    ("text", "years"),
    [("1Yr", 1), ("6Mo", 0.5), ("1WK", 7 / 365), ("18m", 1.5), ("1Y3M", 1.25), ("2 years", 2), ("1.5", 1.5)],
)
def test_periods(text, years):
    assert parse_period(text) == pytest.approx(years, abs=1e-15)
    assert parse_period(label(years)) == pytest.approx(years, abs=1e-15)


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-19",
        "20240319",
        "19.03.2024",
        "03/19/2024",
        "19-Mar-24",
        "March 19, 2024",
        "45370",
        "2024-03-19T00:00:00",
    ],
)
def test_dates(text):
    assert parse_time(text) == date(2024, 3, 19)


def test_an_ambiguous_date_needs_an_order():
    with pytest.raises(ValueError, match="day or the month first"):
        parse_date("03/04/2024")
    assert parse_date("03/04/2024", "dmy") == date(2024, 4, 3)


@pytest.mark.parametrize("text", ["nan", "inf", "1e999", "3 4", "three", ""])
def test_what_is_no_finite_number_is_refused(text):
    with pytest.raises(ValueError, match="not a number"):
        parse_rate(text)

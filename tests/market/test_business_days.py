"""Business days come from a stored table. QuantLib's own arithmetic on its calendars is the check."""

from dataclasses import replace
from datetime import date, timedelta

import pytest
import QuantLib as ql

from lmmtool.dates import holidays
from lmmtool.dates.calendar import Calendar, add_months
from lmmtool.dates.conventions import PRESETS

ROLLS = {
    "following": ql.Following,
    "modified_following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
    "modified_preceding": ql.ModifiedPreceding,
    "unadjusted": ql.Unadjusted,
}
EXTRA = (date(2027, 4, 30), date(2027, 5, 3))
DAYS = [date(year, 1, 1) + timedelta(n) for year in (1903, 2020, 2027, 2197) for n in range(366)]


@pytest.mark.parametrize(("name", "extra"), [("US-SOFR", ()), ("TARGET+UK", EXTRA), ("JP", ()), ("none", EXTRA)])
def test_days_move_as_quantlibs_do(name, extra):
    ours = Calendar(DAYS[0], replace(PRESETS["USD-SOFR"], calendar=name, holidays=extra, end_of_month=True))
    theirs, back = holidays.quantlib_calendar(name, extra), holidays.from_quantlib
    for day, same in zip(DAYS, map(holidays.to_quantlib, DAYS)):
        steps = (-10, -1, 0, 1, 2)
        assert [ours.shift(day, n) for n in steps] == [back(theirs.advance(same, n, ql.Days)) for n in steps]
        assert [ours.adjust(day, roll) for roll in ROLLS] == [back(theirs.adjust(same, own)) for own in ROLLS.values()]
        later = holidays.to_quantlib(add_months(day, 5))
        rolled = theirs.endOfMonth(later) if theirs.isEndOfMonth(same) else theirs.adjust(later, ql.ModifiedFollowing)
        assert ours.roll(day, 5) == back(rolled)
    ends = date(2026, 12, 25), date(2027, 12, 31)
    assert ours.business_days(*ends) == list(map(back, theirs.businessDayList(*map(holidays.to_quantlib, ends))))


def test_a_damaged_table_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setattr(holidays, "kernel_folder", lambda: tmp_path)
    closed = holidays._kept("TARGET")
    (path,) = tmp_path.iterdir()
    sound = path.read_bytes()
    path.write_bytes(sound[:50_000] + bytes(7) + sound[50_007:])
    assert (holidays._kept("TARGET"), path.read_bytes()) == (closed, sound)

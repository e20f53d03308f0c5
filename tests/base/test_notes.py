from lmmtool.base import notes
from lmmtool.base.digest import miss_lines, warning_lines
from tests.helpers import config, flat_market, hull_white, run, swap


def test_each_call_is_one_kind_and_the_gravest_comes_first():
    with notes.collect() as made:
        notes.warn("rounded.", gravity=notes.Gravity.LOW)
        for n in range(6):
            with notes.prefixed(notes.product(f"p{n}")):
                notes.warn("a stub.")
                notes.warn(f"off by {n % 5}.", gravity=notes.Gravity.HIGH, size=n % 5)
    assert warning_lines(made) == [
        "the product 'p4': off by 4. This is the largest of 6 in run.json, for the products 'p4', 'p3', 'p2', 'p1' "
        "and 2 more.",
        "the products 'p0', 'p1', 'p2', 'p3' and 2 more: a stub.",
        "rounded.",
    ]
    assert len(made.warnings) == 13


def test_a_named_kind_joins_calls_and_a_plain_prefix_still_reads_as_written():
    with notes.collect() as made, notes.prefixed("a.csv: "):
        notes.warn("one.", kind="row")
        for text in ("two.", "three.", "four.", "four."):
            notes.warn(text, kind="row")
    assert warning_lines(made) == ["a.csv: one. two. three. run.json has 1 more like these."]
    assert made.warnings[-1] == "a.csv: four."


def test_misses_share_a_line_only_if_they_read_alike():
    with notes.collect() as made:
        for name, text in (("a", "by 1."), ("b", "by 2."), ("c", "by 1.")):
            with notes.prefixed(notes.model(name)):
                notes.miss(text)
    assert miss_lines(made) == ["models 'a', 'c': by 1.", "model 'b': by 2."]


def test_a_study_gives_one_line_for_all_models_and_products_and_scenarios_do_not_repeat_it():
    spread = {"type": "cms_spread_option", "expiry": 2, "long_tenor": 3, "short_tenor": 1, "strike": 0}
    book = {"s": spread, "t": spread, "b": swap()}
    source = config(flat_market(), dict.fromkeys("mn", hull_white()), book, scenarios={"up": {"curve": 0.001}})
    study = run(source, "scenarios")
    assert study.warnings[0].startswith("models 'm', 'n': the products 's', 't': the model has one factor")
    assert sum("one factor" in text for text in study.warnings) == 1
    assert sum("one factor" in text for text in study.all_warnings) == 4

"""What is kept of a run that stops, and what is never taken for it."""

import pickle
from contextlib import suppress
from datetime import date

import numpy as np
import pytest

from lmmtool import InputError
from lmmtool.base import checkpoint
from lmmtool.base.checkpoint import checkpoints_in, resumed
from lmmtool.base.records import read_record, record_bytes
from lmmtool.pricing.estimates import Estimate


def squares(folder, stop=None, inputs=None, command="var", brief=0.0):
    """The tasks that had to be done."""
    done = []

    def square(n):
        if n == stop:
            raise KeyboardInterrupt
        done.append(n)
        return n * n

    with suppress(KeyboardInterrupt), checkpoints_in(folder, command):
        found = list(resumed("Squares", lambda: inputs, lambda left: map(square, left), range(6), brief=brief))
        assert found == [0, 1, 4, 9, 16, 25]
    return done


def test_each_run_goes_on_from_the_last_and_the_one_that_ends_leaves_nothing(tmp_path):
    folder = tmp_path / "resume"
    assert [squares(folder, stop) for stop in (2, 5, None)] == [[0, 1], [2, 3, 4], [5]]
    assert not folder.exists()


@pytest.mark.parametrize(
    ("damage", "redone"),
    [
        (lambda lines: [*lines[:-1], lines[-1][:-5]], [3]),
        (lambda lines: [lines[0], lines[1][:25] + lines[2][25:], *lines[2:]], [1]),
        (lambda lines: [lines[0], bytes(len(lines[1])), b"\xff\xfe", *lines[2:]], [1]),
        (lambda lines: [*lines[::-1], lines[0]], []),
        (lambda lines: [], [0, 1, 2, 3]),
    ],
)
def test_damage_costs_only_the_lines_that_it_touches(damage, redone, tmp_path):
    squares(tmp_path, 4)
    (path,) = tmp_path.iterdir()
    path.write_bytes(b"\n".join(damage(path.read_bytes().split(b"\n")[1:])))
    assert [squares(tmp_path, 5), squares(tmp_path)] == [[*redone, 4], [5]]


def test_other_inputs_resume_nothing_though_they_differ_only_in_order_or_their_file_is_renamed(tmp_path):
    squares(tmp_path, 4, {"a": 1, "b": 2})
    (first,) = tmp_path.iterdir()
    assert squares(tmp_path, 1, {"b": 2, "a": 1}) == [0]
    (second,) = set(tmp_path.iterdir()) - {first}
    first.replace(second)
    assert squares(tmp_path, None, {"b": 2, "a": 1}) == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("lmmtool.base.checkpoint.VERSION", "9.0.0"),
        ("lmmtool.base.checkpoint.source_key", lambda package: "edited"),
        ("importlib.metadata.version", lambda library: "0.1"),
    ],
)
def test_another_release_resumes_nothing(name, other, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_release", checkpoint._release.__wrapped__)
    squares(tmp_path, 4)
    monkeypatch.setattr(name, other)
    assert squares(tmp_path) == [0, 1, 2, 3, 4, 5]


def test_another_command_in_the_folder_leaves_them_alone(tmp_path):
    squares(tmp_path, 4)
    assert [squares(tmp_path, command="price"), squares(tmp_path)] == [[0, 1, 2, 3, 4, 5], [4, 5]]


def test_brief_work_is_not_written_but_its_start_is_once_it_proves_long(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint.time, "monotonic", iter(range(100)).__next__)  # a second for each task
    squares(tmp_path / "resume", 2, brief=2.5)
    assert not (tmp_path / "resume").exists()
    assert [squares(tmp_path / "resume", stop, brief=2.5) for stop in (4, None)] == [[0, 1, 2, 3], [4, 5]]


def test_a_folder_that_cannot_be_written_is_one_clear_error(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="finished work cannot be kept there"):
        squares(tmp_path / "file" / "resume")


def test_a_record_keeps_its_bits_and_its_order_in_memory():
    table = np.asfortranarray(np.random.default_rng(1).normal(size=(3, 4)))
    estimate, *others = read_record(record_bytes([Estimate(table, 0.1), np.float32(0.1), date(2026, 3, 17)]))
    assert (estimate.replicates == table).all() and estimate.replicates.flags.fnc and estimate.numerical_error == 0.1
    assert others == [np.float32(0.1), date(2026, 3, 17)] and isinstance(others[0], np.float32)


@pytest.mark.parametrize(
    "name", ["builtins\nabs", "lmmtool.base.errors\nlisting", "lmmtool.base.files\nPath", "numpy\nndarray"]
)
def test_a_record_can_name_no_function_and_no_class_of_another_package(name):
    data = f"c{name}\n.".encode()
    assert callable(pickle.loads(data))
    with pytest.raises(pickle.UnpicklingError):
        read_record(data)

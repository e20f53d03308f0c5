import errno
import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from lmmtool import InputError
from lmmtool.base.files import noting_inputs, read_bytes
from lmmtool.report import folder


class Killed(BaseException):
    pass


def publish(out, text, names=("a.csv", "charts/b.png"), fingerprint=None):
    record = dict.fromkeys(("fingerprint", "study"), fingerprint or text) | {"command": "price"}
    record |= {"input_hashes": {}, "earlier_commands": {}, "tables": {}}
    folder.publish(out, record, lambda earlier: (dict.fromkeys(names, text.encode()), record))


def contents(out):
    """What a reader finds by following run.json."""
    return {name: (out / name).read_text() for name in folder.read_record(out).get("files", ())}


def test_a_rerun_replaces_its_own_files_and_leaves_a_users(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    publish(tmp_path, "old", ("a.csv", "stale.csv"))
    publish(tmp_path, "new")
    assert contents(tmp_path) == {"a.csv": "new", "charts/b.png": "new"}
    assert not (tmp_path / "stale.csv").exists()
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert (tmp_path / ".lmmtool/previous/stale.csv").read_text() == "old"


def test_commands_on_the_same_inputs_add_to_one_folder(tmp_path):
    publish(tmp_path, "prices", ("prices.csv",), "same")
    publish(tmp_path, "vega", ("vega.csv",), "same")
    assert contents(tmp_path) == {"prices.csv": "prices", "vega.csv": "vega"}


@pytest.mark.parametrize("name", ["a.csv", "run.json"])
def test_a_users_file_with_a_results_name_is_never_replaced(name, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="not written by lmmtool"):
        publish(tmp_path, "new")
    assert (tmp_path / name).read_text() == "mine"


def failing_after(calls, real, error):
    left = iter(range(calls))

    def function(*arguments):
        if next(left, None) is None:
            raise error
        return real(*arguments)

    return function


@pytest.mark.parametrize("calls", range(4))
def test_a_full_disk_keeps_the_earlier_results(calls, tmp_path, monkeypatch):
    publish(tmp_path, "old")
    monkeypatch.setattr(os, "fsync", failing_after(calls, os.fsync, OSError(errno.ENOSPC, "No space left on device")))
    with pytest.raises(InputError, match=r"No space left.*Earlier results are kept"):
        publish(tmp_path, "new")
    assert set(contents(tmp_path).values()) == {"old"}


@pytest.mark.parametrize("calls", range(8))
def test_a_kill_at_any_rename_shows_no_mixture_and_the_next_run_recovers(calls, tmp_path, monkeypatch):
    publish(tmp_path, "old")
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", failing_after(calls, os.replace, Killed))
        with pytest.raises(Killed):
            publish(tmp_path, "new")
    assert len({path.read_text() for path in (tmp_path / "a.csv", tmp_path / "charts/b.png") if path.exists()}) <= 1
    assert [path.read_text() for path in tmp_path.rglob("a.csv")].count("old") == 1
    publish(tmp_path, "next")
    assert contents(tmp_path) == {"a.csv": "next", "charts/b.png": "next"}


@pytest.mark.parametrize("name", ["run.json", "a.csv", "charts/b.png"])
def test_a_locked_file_leaves_the_earlier_results_whole(name, tmp_path, monkeypatch):
    def replace(source, target, real=os.replace):
        if tmp_path / name in (source, target):
            raise PermissionError(errno.EACCES, "Permission denied", str(source))
        real(source, target)

    publish(tmp_path, "old")
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        with pytest.raises(InputError, match=f"{name} is locked.*Earlier results are kept"):
            publish(tmp_path, "new")
    assert contents(tmp_path) == {"a.csv": "old", "charts/b.png": "old"}
    assert not folder.is_unfinished(tmp_path)
    publish(tmp_path, "next")
    assert contents(tmp_path) == {"a.csv": "next", "charts/b.png": "next"}


@pytest.mark.parametrize("calls", [1, 3, 5, 7])
@pytest.mark.parametrize("damage", ["", '{"old": 1}'])
def test_a_damaged_journal_is_made_good_from_the_records(calls, damage, tmp_path, monkeypatch):
    publish(tmp_path, "old")
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", failing_after(calls, os.replace, Killed))
        with pytest.raises(Killed):
            publish(tmp_path, "new")
    (tmp_path / ".lmmtool/journal.json").write_text(damage)
    publish(tmp_path, "more", ("c.csv",), "new")
    assert contents(tmp_path) == {"a.csv": "new", "charts/b.png": "new", "c.csv": "more"}


@pytest.mark.parametrize("name", ["a.csv", "charts/../a.csv", ".lmmtool/previous/a.csv"])
def test_a_file_that_the_run_read_is_never_displaced(name, tmp_path):
    publish(tmp_path, "older")
    publish(tmp_path, "old")
    with noting_inputs():
        before = read_bytes(tmp_path / name, 100)
        with pytest.raises(InputError, match="this run reads"):
            publish(tmp_path, "new", ("other.csv",))
    assert (tmp_path / name).read_bytes() == before


def test_two_jobs_on_one_folder_leave_one_jobs_results(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: publish(tmp_path, str(n)), range(12)))
    assert set(contents(tmp_path).values()) == {json.loads((tmp_path / "run.json").read_text())["fingerprint"]}


def test_a_folder_that_cannot_be_written_is_refused_before_the_work(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("")
    with pytest.raises(InputError, match="is a file"):
        folder.require_usable(tmp_path / "file" / "out")
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(InputError, match="not writable"):
        folder.require_usable(tmp_path / "out")

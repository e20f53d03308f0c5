"""`import`: writing the config whole or not at all, and showing its account."""

import hashlib
import json
import re
import sys
from pathlib import Path

from lmmtool.app.ore_import import DIFFERS, LEFT_OUT, Imported, Remark, import_setup
from lmmtool.app.results import Column
from lmmtool.base import notes
from lmmtool.base.errors import InputError, listing
from lmmtool.base.files import noting_inputs
from lmmtool.base.text import printable
from lmmtool.base.version import VERSION
from lmmtool.report import folder, terminal
from lmmtool.report.files import csv_bytes
from lmmtool.report.table import View
from lmmtool.report.yaml_bytes import yaml_bytes

_CONFIG, _ACCOUNT = "config.yaml", "import.csv"


def _require_unedited(out: Path) -> None:
    """An earlier import may be replaced, but not a user's work on it, nor a run's results."""
    record = folder.read_record(out)
    if record and record.get("command") != "import":
        raise InputError(
            f"--out {out}: it holds the results of a run, which would be displaced. Choose another folder."
        )
    for name, digest in record.get("written", {}).items():
        if (out / name).is_file() and hashlib.sha256((out / name).read_bytes()).hexdigest() != digest:
            raise InputError(f"--out {out}: its {name} has been edited since it was imported. Choose another folder.")


def _write(imported: Imported, out: Path) -> None:
    heading = (
        f"# Written by lmmtool {VERSION} from ORE's set-up. {_ACCOUNT} lists what differs, and what is left out.\n"
    )
    account = {key: Column(str, [getattr(each, key) for each in imported.remarks]) for key in Remark._fields}
    files = {_CONFIG: heading.encode() + yaml_bytes(imported.config), _ACCOUNT: csv_bytes(account), **imported.files}
    written = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
    record = {"command": "import", "fingerprint": written[_CONFIG], "input_hashes": imported.hashes, "written": written}
    folder.publish(out, record, lambda _: (files, record))


def _view(title: str, remarks: list[Remark]) -> View:
    """A row for each reason, whatever line it names."""
    groups: dict[str, list[Remark]] = {}
    for each in remarks:
        groups.setdefault(re.sub(r" on line \d+", "", each.reason), []).append(each)
    rows = [[f"{len(some):,}", listing((each.name for each in some), 2), reason] for reason, some in groups.items()]
    return View(title, ["count", "names", "reason"], rows, [True, False, False], _ACCOUNT)


@noting_inputs()
def run_import(path: Path, out: Path, quiet: bool, as_json: bool) -> None:
    folder.require_usable(out)
    _require_unedited(out)
    with notes.collect():  # a run of the config gives those that matter
        imported = import_setup(path)
    _write(imported, out)
    left_out, differing = ([each for each in imported.remarks if each.outcome == kind] for kind in (LEFT_OUT, DIFFERS))
    if as_json:
        remarks = [each._asdict() for each in imported.remarks]
        print(json.dumps({"command": "import", "out": str(out), "carried": imported.carried, "remarks": remarks}))
    elif not quiet:
        others = [each for each in imported.remarks if each.outcome not in (LEFT_OUT, DIFFERS)]
        terminal.show(
            [
                _view("Trades left out", left_out),
                _view("Prices that may differ from ORE's", differing),
                _view("Notes", others),
            ]
        )
        count = len({each.name for each in differing})
        print(f"Trades carried over: {len(imported.carried):,}, of which {count:,} may differ.")
        print(printable(f"Try: lmmtool price {out / _CONFIG}"))
    if left_out:
        print(f"warning: {len(left_out):,} of the trades are left out; {_ACCOUNT} says why.", file=sys.stderr)

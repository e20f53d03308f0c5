"""Each key of the config changes some output. A new key fails the last test until it has a case in `key_cases`."""

import copy

import openpyxl
import pytest
from pydantic import BaseModel

import lmmtool
from lmmtool.config.load import read_config
from lmmtool.spec.values import Spec
from tests.config import evidence_cases, exposure_cases, key_cases
from tests.config.key_files import FILES
from tests.helpers import run, write

CASES = [*key_cases.CASES, *exposure_cases.CASES, *evidence_cases.CASES]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        write(tmp_path / name, text)
    write(tmp_path / "ore.txt", "20240426 IR_SWAP/RATE/XXX/2D/1D/5Y 0.03\n20240426 IR_SWAP/RATE/EUR/2D/1D/5Y 0.02\n")
    book = openpyxl.Workbook()
    for sheet, rate in ((book.active, 0.01), (book.create_sheet("second"), 0.02)):
        sheet.append(["tenor", "zero_rate"])
        sheet.append(["10Y", rate])
    book.save(tmp_path / "two.xlsx")


def without_nulls(value):
    return {k: without_nulls(v) for k, v in value.items() if v is not None} if isinstance(value, dict) else value


def output(command, source, overrides):
    study = run(copy.deepcopy(without_nulls(source)), command, None, overrides=overrides)
    hidden = [each["code"] for each in study.warning_details if each["status"] == "acknowledged"]
    return study.misses, hidden, {name: table.to_csv() for name, table in study.tables.items()}


@pytest.mark.slow
@pytest.mark.parametrize(("command", "source", "changes"), CASES, ids=[next(iter(case[2])) for case in CASES])
def test_a_key_changes_the_output(command, source, changes, files):
    try:
        before = output(command, source, {})
    except lmmtool.InputError:
        before = None  # the key is what makes this config work
    assert [key for key, value in changes.items() if output(command, source, {key: value}) == before] == []


def declared(spec, name):
    return next(base for base in spec.__mro__ if name in vars(base).get("__annotations__", ())).__name__, name


def subclasses(spec):
    return [each for child in spec.__subclasses__() for each in (child, *subclasses(child))]


def test_every_key_has_a_case():
    covered = set()
    for _, source, changes in CASES:
        for key, value in changes.items():
            node = read_config(copy.deepcopy(without_nulls(source)), {key: value}).config
            for part in key.split("."):
                node = node[0] if isinstance(node, list) and not part.isdigit() else node
                if isinstance(node, BaseModel):
                    covered.add(declared(type(node), part))
                    node = getattr(node, part)
                else:
                    node = node[int(part) if isinstance(node, list) else part]
    every = {declared(spec, name) for spec in subclasses(Spec) for name in spec.model_fields if name != "type"}
    every.discard(("Deferred", "paid_after"))  # another test's product
    # Bounds have their own test with the calibrations, and `by_product` with calibrated.yaml.
    assert {key for key in every - covered if key[0] not in ("Free", "ProductModel")} == {("Config", "version")}

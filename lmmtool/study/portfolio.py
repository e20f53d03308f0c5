"""Trades from a table: a row each, with product keys as headers."""

import re
from collections.abc import Iterator
from typing import Any, get_args

from lmmtool.base import limits
from lmmtool.base.errors import InputError, listing, nearest
from lmmtool.base.units import date_readings, parse_date
from lmmtool.config.load import read_product
from lmmtool.market.calendar import Calendar
from lmmtool.market.tables.cells import Files, Row, read_rows, transposed
from lmmtool.market.tables.table import pointed
from lmmtool.spec.market import PortfolioFile, TableFile
from lmmtool.spec.products import AnyProduct
from lmmtool.study.ore.portfolio import is_xml, read_ore_portfolio
from lmmtool.study.trade_row import TradeRow

TOTAL = "TOTAL"
_KEYS = {key for spec in get_args(AnyProduct) for key in spec.model_fields} - {"legs", "payments", "right"}
_NAMES = ("name", "id", "trade", "trade_id", "tradeid", "trade_name")
_LABELS = ("book", "counterparty", "desk", "trader", "comment", "comments", "note", "notes", "remarks", "description")
_LISTS = ("exercise", "models")
_RATES = ("strike", "spread", "barrier", "lower", "upper", "margin", "target", "rate", "floor", "cap", "fee")
_DATES = ("start", "end", "expiry", "short_expiry", "exercise", "first_exercise", "last_exercise", "exercised")
_AMOUNTS = ("notional", "fee_amount", "settlement_amount")
_WORDS = ("type", "knock", "method", "option", "final_coupon", "roll", "payment_roll", "stub", "entry", "settlement")


def read_portfolio(files: Files, source: PortfolioFile, taken: set[str], calendar: Calendar | None) -> list[TradeRow]:
    if is_xml(files.read(source.file)):
        return read_ore_portfolio(files, source, {*taken, TOTAL}, calendar)
    rows = read_rows(files, source.file, source)
    rows = transposed(rows) if source.transpose else rows
    renamed = {_key(header): key for key, header in source.columns.items()}
    headers = ([renamed.get(_key(cell), _key(cell)) for cell in row.cells] for row in rows[:100])
    start, keys = next(((n, keys) for n, keys in enumerate(headers) if "type" in keys), (0, []))
    place = f"{source.file}, line {rows[start].line}"
    if not keys:
        raise InputError(
            f"{place}: no column is headed 'type'. Head the columns with product keys: name, type, strike, ..."
        )
    written = dict(zip(keys, rows[start].cells))
    if absent := [
        header
        for header in (*source.ignore, *source.columns.values())
        if _key(header) not in map(_key, written.values())
    ]:
        raise InputError(f"{place}: no column is headed '{absent[0]}'. {nearest(absent[0], written.values())}")
    keys = [f"_{key}" if _key(written[key]) in map(_key, source.ignore) else key for key in keys]
    known = (*_KEYS, *_NAMES, *_LABELS, "")
    if unknown := [written[key] for key in keys if not key.startswith("_") and key.split(".")[0] not in known]:
        first, hint = unknown[0], nearest(_key(unknown[0]), sorted(_KEYS))
        raise InputError(
            f"{place}: unknown column{'s' * (len(unknown) > 1)} {listing((repr(each) for each in unknown), 20)}. "
            f"{hint + ' ' if hint.startswith('Did') else ''}To leave one out, write portfolio: {{file: {source.file}, "
            f"ignore: [{first}]}}, or start its header with _. To read it as one of our keys, add "
            f"columns: {{KEY: {first}}}."
        )
    for key in (key for key in keys if key and not key.startswith("_")):
        if keys.count(key) > 1:
            raise InputError(f"{place}: two columns are headed '{key}'. Remove one.")
    if not 0 < len(rows) - start - 1 <= limits.TRADES:
        raise InputError(
            f"{source.file} has {len(rows) - start - 1:,} trades. Give from 1 to the limit of {limits.TRADES:,}."
        )
    return list(
        _trades([row for row in rows[start + 1 :] if row.cells != rows[start].cells], keys, source, {*taken, TOTAL})
    )


def _key(header: str) -> str:
    return re.sub(r"[\s-]+", "_", header.lower())


def _trades(rows: list[Row], keys: list[str], source: TableFile, taken: set[str]) -> Iterator[TradeRow]:
    for row in rows:
        cells = {key: cell for key, cell in zip(keys, row.cells) if cell}
        name = next((cells[key] for key in _NAMES if key in cells), f"line {row.line}")
        place = f"{source.file}, line {row.line}"
        try:
            if "" in cells:
                raise InputError(
                    f"the cell '{cells['']}' is under no header. Remove it, or quote numbers that hold commas."
                )
            if name in taken:
                raise InputError(f"the name '{name}' is taken. Give each trade its own.")
            if "notional" in keys and "notional" not in cells:
                raise InputError("its notional is blank. Fill it in.")
            taken.add(name)
            yield TradeRow(name, place, read_product(_product(cells, source)))
        except InputError as error:
            key = ".".join(map(str, error.key))
            yield TradeRow(name, place, None, f"{key}: {error}" if key else str(error))


def _product(cells: dict[str, str], source: TableFile) -> dict[str, Any]:
    product: dict[str, Any] = {}
    for key, cell in cells.items():
        owner, _, inner = key.partition(".")
        if owner in _KEYS:
            parts = [_value(inner or owner, part.strip(), source) for part in re.split(r"[;|]", cell)]
            value = parts if len(parts) > 1 or key in _LISTS else parts[0]
            if not inner:
                product[key] = value
            elif isinstance(nested := product.setdefault(owner, {}), dict):
                nested[inner] = value
    return product


def _value(key: str, cell: str, source: TableFile) -> str:
    if key in _WORDS:
        return _key(cell)
    if key in _AMOUNTS:
        if re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell):
            raise InputError(f"{key}: '{cell}' could hold a thousands or a decimal mark. Write it without either.")
        grouped = re.fullmatch(r"-?\d{1,3}(\.\d{3})+(,\d+)?", cell)
        return pointed(cell.replace(".", "") if grouped else cell)
    if source.date_order and key in _DATES and source.date_order in date_readings(cell):
        return parse_date(cell, source.date_order).isoformat()
    unit = {"percent": "%", "bp": "bp"}.get(source.unit or "", "") if key in _RATES and cell[-1:].isdigit() else ""
    return (
        cell if date_readings(cell) or key in ("models", "fixed_day_count", "float_day_count") else pointed(cell) + unit
    )

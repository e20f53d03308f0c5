"""Trades from a table: a row each, with product keys as headers."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args

from lmmtool.base import limits, notes
from lmmtool.base.errors import InputError, listing, nearest
from lmmtool.base.text import printable
from lmmtool.base.units import date_readings, parse_date
from lmmtool.config.load import read_product
from lmmtool.dates.calendar import Calendar
from lmmtool.readers.ore.portfolio import is_xml, read_ore_portfolio
from lmmtool.readers.tables.account import LEFT_OUT, Account, Row, line_list
from lmmtool.readers.tables.cells import Files, read_cells
from lmmtool.readers.tables.headers import header_time_unit, header_unit
from lmmtool.readers.tables.words import date_order_of, is_number, pointed, signed
from lmmtool.readers.trade_row import TOTAL, TradeRow
from lmmtool.spec.market import PortfolioFile
from lmmtool.spec.products import AnyProduct
from lmmtool.spec.values import parse_amount

_KEYS = {key for spec in get_args(AnyProduct) for key in spec.model_fields} - {"legs", "payments", "right"}
_TYPES = {word for spec in get_args(AnyProduct) for word in get_args(spec.model_fields["type"].annotation)}
_NAMES = ("name", "id", "trade", "trade_id", "tradeid", "trade_name")
_LABELS = ("book", "desk", "trader", "comment", "comments", "note", "notes", "remarks", "description")
_PARTIES = ("counterparty", "netting_set")
_SPELLINGS = {"ccy": "currency"} | dict.fromkeys(("nettingset", "netting_set_id", "nettingsetid"), "netting_set")
_LISTS = ("exercise", "put_exercise", "models")
_RATES = {"strike", "spread", "barrier", "lower", "upper", "margin", "target", "rate", "floor", "cap", "fee"}
_RATES |= {"initial", "discount_spread", "daily_floor"}
_DATES = (
    "start",
    "end",
    "expiry",
    "short_expiry",
    "exercise",
    "first_exercise",
    "last_exercise",
    "exercised",
    "put_exercise",
    "unexercised_until",
    "trade_date",
    "premium_date",
)
_SIDES = ("bid", "ask")
_AMOUNTS = ("notional", "fee_amount", "settlement_amount", "premium", "price", *_SIDES)
_STEPPED = ("call_price", "put_price")  # a cell may be 2027-05-15: 102%; 2028-05-15: 101%
_ONCE_LABELS = ("trade_date", "premium", "premium_date", "price")  # release 1.1 could group by such a column
_WORDS = ("type", "knock", "method", "option", "final_coupon", "roll", "payment_roll", "stub", "entry", "settlement")
_DIRECTIONS = {"pay": "payer", "rec": "receiver", "receive": "receiver"}
_PERIODS = ("start", "end", "expiry", "tenor", "cms_tenor", "long_tenor", "short_tenor")
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,])\d{3}(\1\d{3}.*|(?!\1)[.,]\d+)")  # its thousands mark is beyond doubt
_SCALES = {1e3: r"k|'?000s?|thousands?", 1e6: r"m|mm|mn|mio|millions?", 1e9: r"bn|billions?"}


def read_portfolio(
    files: Files,
    source: PortfolioFile,
    taken: set[str],
    calendars: Mapping[str, Calendar],
    groups: Sequence[str] = (),
    are_quotes: bool = False,
) -> list[TradeRow]:
    """The columns in `groups` become the trades' labels. Quoted trades may have a bid and an ask."""
    trades = _read(files, source, taken, calendars, groups, are_quotes)
    for key in ("terms", "leave_out"):
        if absent := sorted(getattr(source, key).keys() - {trade.name for trade in trades}):
            text = f"{source.file} has no trade {listing(map(repr, absent), 3)}, which `{key}` names."
            notes.warn("trade_not_found", text, "Correct the name, or remove it there.")
    return [
        trade._replace(product=None, fault=printable(source.leave_out[trade.name]))
        if trade.name in source.leave_out
        else trade
        for trade in trades
    ]


def _read(
    files: Files,
    source: PortfolioFile,
    taken: set[str],
    calendars: Mapping[str, Calendar],
    groups: Sequence[str],
    are_quotes: bool,
) -> list[TradeRow]:
    if is_xml(files.read(source.file)):
        trades = read_ore_portfolio(files, source, {*taken, TOTAL}, calendars)
        files.account.add(source.file, "file", f"{len(trades)} trades", "read", "ORE's portfolio XML")
        return [trade._replace(name=printable(trade.name), fault=printable(trade.fault)) for trade in trades]
    if source.reference_data:
        raise InputError(f"{source.file} is a table, and reference_data applies to ORE's XML. Remove it.")
    rows, disabled, _ = read_cells(files, source.file, source, hash_is_data=True)
    renamed = {_key(header): key for key, header in source.columns.items()}
    headers = ([renamed.get(_key(cell), _column_key(cell)) for cell in row.cells] for row in rows[:100])
    start, keys = next(((n, keys) for n, keys in enumerate(headers) if "type" in keys), (0, []))
    place = f"{source.file}, line {rows[start].line}"
    if not keys:
        raise InputError(
            f"{place}: no column is headed 'type'. Head the columns with product keys (name, type, strike, ...), or "
            f"map your own headers, as in portfolio: {{file: {source.file}, columns: {{type: Product}}}}."
        )
    written = dict(zip(keys, rows[start].cells))
    if absent := [
        header
        for header in (*source.ignore, *source.columns.values())
        if _key(header) not in map(_key, written.values())
    ]:
        raise InputError(f"{place}: no column is headed '{absent[0]}'. {nearest(absent[0], written.values())}")
    keys = [f"_{key}" if _key(written[key]) in map(_key, source.ignore) else key for key in keys]
    grouped = {_key(group): f"labels.{group}" for group in groups}
    keys, labels = _with_labels(keys, rows[start].cells, grouped)
    written |= dict(zip(keys, rows[start].cells))
    known = (*_KEYS, *_NAMES, *_LABELS, *_SIDES * are_quotes, "", "#")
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
    if disabled and len(rows) == start + 1:
        raise InputError(f'{source.file}: every trade is commented out. Put names that start with # in quotes: "#1".')
    if not 0 < len(rows) - start - 1 <= (most := limits.PRICES if are_quotes else limits.TRADES):
        raise InputError(f"{source.file} has {len(rows) - start - 1:,} trades. Give from 1 to the limit of {most:,}.")
    header, account = rows[start], files.account
    body = [row for row in rows[start + 1 :] if row.cells != header.cells]
    reader = _Trades(header, body, keys, source, labels)
    reader.account_for_columns(account)
    for row in rows[:start]:
        account.leave_out(source.file, [row], "above the header", warn=_key(row.cell(keys.index("type"))) in _TYPES)
    again = [row for row in rows[start + 1 :] if row.cells == header.cells]
    account.leave_out(source.file, again, "the header again", warn=False)
    unclear = [row for row in disabled if _may_be_a_trade(row.cells[0], keys[0])]
    account.leave_out(source.file, [row for row in disabled if row not in unclear], "commented out", warn=True)
    if hashed := [row for row in body if re.match(r"#\D", row.cells[0])]:
        lines = line_list(row.line for row in hashed)
        notes.warn(
            "hash_row_read",
            f"{source.file}, {lines}: '{hashed[0].cells[0]}' is read as a trade.",
            "A comment needs '# '.",
        )
    fault = (
        "its # could be part of its first cell, or start a comment. Put that cell in quotes, or a space after the #."
    )
    named = next((keys.index(key) for key in _NAMES if key in keys), 0)
    doubtful = [
        TradeRow(row.cell(named) or row.cells[0], f"{source.file}, line {row.line}", None, fault) for row in unclear
    ]
    return [*reader.trades({*taken, TOTAL}), *doubtful]


def _with_labels(keys: list[str], headers: list[str], grouped: Mapping[str, str]) -> tuple[list[str], dict[str, str]]:
    """A column that totals are grouped by is a label. If it is the currency or a party too, it has that key as well."""
    found, labels = [], {}
    for key, header in zip(keys, headers):
        label = grouped.get(_key(header).lstrip("_"))
        key = key if _SPELLINGS.get(key) in keys else _SPELLINGS.get(key, key)
        if label and key in ("currency", *_PARTIES):
            labels[key] = label
        found.append(key if key in _KEYS and key not in _ONCE_LABELS else label or key)
    return found, labels


def _may_be_a_trade(cell: str, key: str) -> bool:
    """Of a line that starts with #. A bare #102 is as likely a name, and #3 desk a book, as a line commented out."""
    return key != "type" and bool(re.match(r"#\d" if key in _NAMES else r"#\S", cell))


def _key(header: str) -> str:
    return re.sub(r"[\s-]+", "_", header.lower())


def _column_key(header: str) -> str:
    """A header may end in its unit, as in Strike (%) or Notional (mm)."""
    key = _key(re.sub(r"\s*([(\[].*[)\]]|%)$", "", header))
    return key if _suffix(key, header) or (key in _AMOUNTS and _scale(header) != 1) else _key(header)


def _suffix(key: str, header: str) -> str:
    """The unit that a header gives to plain numbers."""
    if key.rpartition(".")[2] in _RATES:
        return {"percent": "%", "bp": "bp", None: ""}[header_unit(header)]
    return header_time_unit(header) if key in _PERIODS else ""


def _scale(header: str) -> float:
    return next((size for size, words in _SCALES.items() if re.search(rf"[\s_(\[]({words})[)\]]?$", header.lower())), 1)


class _Trades:
    """How dates and amounts are written is settled once, by the whole list."""

    def __init__(
        self, header: Row, rows: list[Row], keys: list[str], source: PortfolioFile, labels: Mapping[str, str]
    ) -> None:
        """`labels` has, for some keys, the label that their cells are too."""
        self.rows, self.keys, self.source, self.labels = rows, keys, source, labels
        self.headers = dict(zip(keys, header.cells))
        unit = {"percent": "%", "bp": "bp"}.get(source.unit or "", "")
        self.suffixes = {
            key: _suffix(key, text) or unit * (key.rpartition(".")[2] in _RATES) for key, text in self.headers.items()
        }
        self.scales = {key: _scale(text) if key in _AMOUNTS else 1 for key, text in self.headers.items()}
        self.order = source.date_order or date_order_of(self._parts(_DATES))
        grouped = (_GROUPED.fullmatch(signed(amount)) for amount in self._parts(_AMOUNTS))
        marks = {match[1] for match in grouped if match}
        self.thousands = marks.pop() if len(marks) == 1 else ""

    def _parts(self, keys: tuple[str, ...]) -> set[str]:
        cells = {row.cell(n) for n, key in enumerate(self.keys) if key in keys for row in self.rows}
        return {part.strip() for cell in cells for part in re.split(r"[;|]", cell)}

    def account_for_columns(self, account: Account) -> None:
        file, name = self.source.file, next((key for key in _NAMES if key in self.keys), None)
        for key, header in self.headers.items():
            if key == name or key.partition(".")[0] in (*_KEYS, *_SIDES):
                scale = f"times {self.scales[key]:,.0f}" * (self.scales[key] != 1)
                account.add(file, "column", header, "name" if key == name else key, self.suffixes[key] or scale)
            elif key in _NAMES:
                account.add(file, "column", header, "name", f"where '{self.headers[name or key]}' is blank")
            elif key:
                account.add(file, "column", header, LEFT_OUT, "ignored, as asked" if key[0] == "_" else "a label")
        order = {None: "", "dmy": "dates have the day first", "mdy": "dates have the month first"}[self.order]
        account.add(file, "rows", line_list(row.line for row in self.rows), "read", order)

    def trades(self, taken: set[str]) -> Iterator[TradeRow]:
        for row in self.rows:
            cells = {key: cell for key, cell in zip(self.keys, row.cells) if cell}
            name = next((cells[key] for key in _NAMES if key in cells), f"line {row.line}")
            place = f"{self.source.file}, line {row.line}"
            try:
                if "" in cells:
                    raise InputError(
                        f"the cell '{cells['']}' is under no header. Remove it, or quote numbers that hold commas."
                    )
                if name in taken:
                    raise InputError(f"the name '{name}' is taken. Give each trade its own.")
                if "notional" in self.keys and "notional" not in cells:
                    raise InputError("its notional is blank. Fill it in.")
                taken.add(name)
                sides = (self._side(key, cells[key]) if key in cells else None for key in _SIDES)
                yield TradeRow(
                    name, place, read_product(self._product(cells) | self.source.terms.get(name, {})), "", *sides
                )
            except InputError as error:
                key = ".".join(map(str, error.key))
                place += ", with its `terms`" * (name in self.source.terms)
                yield TradeRow(name, place, None, f"{key}: {error}" if key else str(error))

    def _side(self, key: str, cell: str) -> float:
        try:
            return parse_amount(self._amount(key, cell))
        except ValueError as error:
            raise InputError(f"{key}: {error}.") from None

    def _product(self, cells: dict[str, str]) -> dict[str, Any]:
        product: dict[str, Any] = {}
        labelled = {label: cells[key] for key, label in self.labels.items() if key in cells}
        for key, cell in (cells | labelled).items():
            owner, _, inner = key.partition(".")
            if owner == "labels" and inner:
                product.setdefault(owner, {})[inner] = cell
            elif key in _PARTIES:
                product[key] = cell
            elif key in _STEPPED and ":" in cell:
                product[key] = self._steps(key, cell)
            elif owner in _KEYS:
                parts = [self._value(key, part.strip()) for part in re.split(r"[;|]", cell)]
                value = parts if len(parts) > 1 or key in _LISTS else parts[0]
                if not inner:
                    product[key] = value
                elif isinstance(nested := product.setdefault(owner, {}), dict):
                    nested[inner] = value
        return product

    def _steps(self, key: str, cell: str) -> dict[str, str]:
        steps = [step.rpartition(":") for step in re.split(r"[;|]|,(?=[^,]*:)", cell.strip("{} "))]
        prices = {self._value("exercise", day.strip()): pointed(price.strip()) for day, _, price in steps}
        if "" in prices or len(prices) < len(steps):
            raise InputError(f"{key}: '{cell}' needs a date of its own for each price. Write 2027-05-15: 102%; ...")
        return prices

    def _value(self, column: str, cell: str) -> str:
        key = column.rpartition(".")[2]
        if key in _WORDS:
            return _key(cell)
        if key == "side":
            return _DIRECTIONS.get(cell.lower(), cell)
        if key in _AMOUNTS:
            return self._amount(column, cell)
        if self.suffixes.get(column) and cell[-1:].isdigit() and is_number(cell):
            return pointed(cell) + self.suffixes[column]
        readings = date_readings(cell)
        if key in _DATES and self.order and self.order in readings:
            return parse_date(cell, self.order).isoformat()
        if key in _DATES and len(set(readings.values())) > 1:
            remedy = "Set date_order: dmy or mdy beside the file's name."
            raise InputError(f"{key}: '{cell}' could have the day or the month first. {remedy}")
        return cell if readings or key in ("model", "models", "fixed_day_count", "float_day_count") else pointed(cell)

    def _amount(self, column: str, cell: str) -> str:
        text = signed(cell)
        if match := re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,])\d{3}", text):
            if not self.thousands:
                raise InputError(f"{column}: '{cell}' could hold a thousands or a decimal mark. Write it with neither.")
            text = text.replace(match[1], "" if match[1] == self.thousands else ".")
        elif re.fullmatch(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?", text):
            text = text.replace(".", "")
        text = pointed(text)
        if self.scales[column] == 1:
            return text
        try:
            return repr(self.scales[column] * float(text.replace(",", "")))
        except ValueError:
            raise InputError(f"{column}: '{cell}' is not an amount. Write it as a plain number.") from None

"""The `market` and `tenor` sections."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lmmtool.base import limits
from lmmtool.base.errors import nearest
from lmmtool.spec.currencies import Currency
from lmmtool.spec.values import (
    AS_LIST,
    BY_COUNT,
    BY_SHAPE,
    BY_WORD,
    LIST,
    LOWER,
    ONE,
    WORD,
    Count,
    Date,
    Name,
    Number,
    Period,
    Rate,
    Shift,
    Spec,
    Time,
    within,
)

Preset = Literal[
    "USD-SOFR",
    "EUR-ESTR",
    "EUR-EURIBOR-6M",
    "EUR-EURIBOR-3M",
    "GBP-SONIA",
    "CHF-SARON",
    "JPY-TONA",
    "USD-LIBOR-3M",
    "GBP-LIBOR-6M",
    "USD-FEDFUNDS",
    "EUR-EONIA",
    "CAD-CORRA",
    "AUD-AONIA",
    "CHF-LIBOR-6M",
    "JPY-LIBOR-6M",
    "SEK-STIBOR-3M",
    "NOK-NIBOR-6M",
]
_US = ("US-SOFR", "US", "US-GOV", "US-FED", "US-LIBOR", "US-NYSE")
CALENDARS = ("TARGET", *_US, "UK", "CH", "JP", "CA", "AU", "SE", "NO", "weekends", "none")


def _calendar(name: str) -> str:
    for part in name.split("+"):
        if part not in CALENDARS:
            raise ValueError(f"'{part}' is no calendar. {nearest(part, CALENDARS)} Join several with +, as in US+UK")
    return name


CalendarName = Annotated[str, AfterValidator(_calendar), Field(examples=[*CALENDARS, "US+UK"])]
DayCount = Literal["ACT/360", "ACT/365F", "30/360", "30U/360", "30E/360", "ACT/ACT"]
Roll = Literal["modified_following", "following", "preceding"]
Unit = Annotated[Literal["decimal", "percent", "bp"], LOWER]
Duplicates = Literal["fail", "first", "last"]
Instrument = Literal["deposit", "fra", "future", "future_1m", "ois", "swap", "basis", "zero", "zero_spread"]
Scheme = Literal["log_linear", "linear_zero", "natural_cubic", "monotone_convex"]
Days = Annotated[Count, within(0, 30)]


class ConventionsSpec(Spec):
    """A preset, with any of its terms changed. A key that is left out has the preset's value. A preset's name alone may
    stand for this mapping."""

    preset: Preset
    """The market whose standard conventions apply."""
    calendar: CalendarName | None = None
    """The holiday calendar."""
    holidays: list[Date] | None = None
    """Further holidays, on top of the calendar's."""
    roll: Roll | None = None
    """The business day convention."""
    end_of_month: bool | None = None
    """Whether dates that roll from a month's last business day all fall on month ends."""
    spot_lag: Days | None = None
    """Business days from trade or exercise to start, and from a term rate's fixing to its period."""
    payment_lag: Days | None = None
    """Business days from the end of a swap's period to its payment."""
    fixed_period: Period | None = None
    """The period of a swap's fixed leg."""
    fixed_day_count: DayCount | None = None
    """The day count of a swap's fixed leg."""
    float_period: Period | None = None
    """The period of a swap's floating leg."""
    float_day_count: DayCount | None = None
    """The day count of a swap's floating leg."""
    cap_period: Period | None = None
    """The period of a caplet. On a term index it is `float_period`."""
    cap_vol_time: Literal["decaying", "last_fixing"] | None = None
    """Whether a compounded caplet's quoted vol applies to a variance that decays through its period, or in full up to
    its last fixing. Default: `decaying`."""
    ois_period: Period | None = None
    """The period of the discounting OIS, beside a term index."""
    ois_payment_lag: Days | None = None
    """The payment lag of the discounting OIS, beside a term index."""
    currency: str | None = None
    """The market's currency."""
    index: str | None = None
    """The name of the floating index. It names the projection curve, and picks quotes from an ORE file."""
    overnight_index: str | None = None
    """The name of the overnight index, on which the discounting OIS are written."""


def _as_preset(value: Any) -> Any:
    return {"preset": value.upper()} if isinstance(value, str) else value


StatedConventions = Annotated[
    ConventionsSpec, BeforeValidator(_as_preset, json_schema_input_type=Preset | ConventionsSpec)
]


class TableOptions(Spec):
    """How a table is read. Every file takes these options."""

    sheet: Name | None = None
    """The workbook's sheet to read. Default: the only sheet that holds a table."""
    range: str | None = None
    """The cells to read, as in `B3:M20`. Default: all."""
    transpose: bool | None = None
    """Whether to swap rows and columns before reading."""
    columns: dict[str, Name] = Field(default_factory=dict)
    """For a column name of lmmtool's, the file's header, as in `{quote: PX_MID}`."""
    unit: Unit | None = None
    """The unit of numbers that have none in their cell or header. Default: `decimal`."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Whether the day or the month comes first. It is needed only if no date in the file settles that."""
    duplicates: Duplicates | None = None
    """Which of two conflicting quotes wins. Default: the market's `duplicates`."""


class TableFile(TableOptions):
    """A file with its options. A path alone may stand for this mapping."""

    file: str
    """The path, relative to the config. Text of several lines is the table itself."""


def _as_file(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else value


File = Annotated[TableFile, BeforeValidator(_as_file, json_schema_input_type=str | TableFile)]


class CurveFile(TableFile):
    """A file of curve quotes, discount factors or zero rates."""

    curve: Name | None = None
    """The curve of the rows that name none."""
    instrument: Instrument | None = None
    """The instrument of the rows that name none."""
    index_tenor: Period | None = None
    """The term of the curve's index, if the curve's name does not end in one."""
    against: Name | None = None
    """The other curve of a basis swap or a zero spread."""
    conventions: StatedConventions | None = None
    """The conventions of the file's instruments. Default: the market's."""
    discounted_on: Name | None = None
    """The curve that discounts the file's swaps. Default: the market's discount curve."""
    interpolation: Scheme | None = None
    """The interpolation of the file's curves. Default: `curve.interpolation`."""
    fixed_roll: Roll | None = None
    """How the swaps' fixed legs roll, except on their last date. Default: as the floating legs do."""
    spread_on: Name | None = None
    """The curve whose leg of a basis swap pays the spread. Default: that of the shorter index."""
    leg_periods: Annotated[dict[Name, Period], Field(max_length=2)] | None = None
    """How often a basis swap's leg on each curve pays, as in `{EURIBOR3M: 6M}`. Default: each index's term."""
    basis_as: Literal["one_swap", "two_swaps"] | None = None
    """Whether a basis quote is a spread on one leg, or the gap between two swaps' fixed rates. Default: `one_swap`; in
    an ORE file it is guessed, with a warning."""
    futures_month: Literal["first", "last"] | None = None
    """The month by which an ORE file names a three-month overnight future. ORE 1.8.16 and earlier use the last.
    Default: `first`."""


class PortfolioFile(TableFile):
    """A table of trades, or an ORE portfolio in XML."""

    ignore: list[Name] = Field(default_factory=list)
    """The headers of columns to leave out."""
    terms: Annotated[dict[Name, dict[str, Any]], Field(max_length=limits.TRADES)] = Field(default_factory=dict)
    """For a trade's name, keys to add or replace, as in `{bond_1: {discount_spread: 40bp}}`."""
    leave_out: Annotated[dict[Name, Name], Field(max_length=limits.TRADES)] = Field(default_factory=dict)
    """For a trade's name, the reason to reject it, as in `{old: novated}`."""
    reference_data: File | None = None
    """ORE's reference data file, for bond trades that name only a security."""


class HistoryFile(TableFile):
    """A table of quotes by day."""

    values: Literal["moves", "levels"] | None = None
    """Whether the cells are daily changes or the quotes themselves. Default: `moves`; figures that look like levels
    then stop the run."""
    currency: Currency | None = None
    """With several markets: the currency of the quotes whose headers name none."""


History = Annotated[HistoryFile, BeforeValidator(_as_file, json_schema_input_type=str | HistoryFile)]
Histories = Annotated[
    Annotated[History, ONE] | Annotated[list[History], Field(min_length=1, max_length=limits.HISTORIES), LIST], BY_COUNT
]
Portfolio = Annotated[PortfolioFile, BeforeValidator(_as_file, json_schema_input_type=str | PortfolioFile)]
_CurveFile = Annotated[CurveFile, BeforeValidator(_as_file, json_schema_input_type=str | CurveFile)]
CurveFiles = Annotated[
    list[_CurveFile],
    Field(min_length=1),
    BeforeValidator(AS_LIST.func, json_schema_input_type=_CurveFile | list[_CurveFile]),
]


def history_files(stated: HistoryFile | list[HistoryFile] | None) -> list[HistoryFile]:
    return stated if isinstance(stated, list) else list(filter(None, [stated]))


class TurnSpec(Spec):
    """A spread on the overnight forward rate for some nights, such as the turn of the year."""

    start: Date
    """The day on which the first night begins."""
    end: Date
    """The day on which the last night ends."""
    spread: Annotated[Rate, within(-0.25, 0.25, ", as in 50bp")]
    """Added to the overnight forward rate on those nights."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end <= self.start:
            raise ValueError("it does not end after it starts. Give the day on which the last night ends")
        return self


class CurveSpec(TableOptions):
    """The curves. Give one of `quotes`, `discount_factors`, `zero_rates` and `flat_forward`. Table options given here
    apply to each file."""

    discount_factors: CurveFiles | None = None
    """Files of discount factors."""
    zero_rates: CurveFiles | None = None
    """Files of zero rates."""
    quotes: CurveFiles | None = None
    """Files of deposit, FRA, futures, swap and basis quotes, from which the curves are bootstrapped."""
    flat_forward: Annotated[Rate, within(-0.2, 1)] | None = None
    """One forward rate for all periods."""
    compounding: Literal["continuous", "annual", "semiannual", "quarterly", "simple"] | None = None
    """How the `zero_rates` are compounded. Default: `continuous`."""
    discount: Name | None = None
    """The name of the discount curve. Default: the curve with `ois` rows."""
    projection: Name | None = None
    """The name of the projection curve. Default: the curve of the conventions' index."""
    interpolation: Scheme = "log_linear"
    """How the curves are interpolated between their pillars."""
    steps: Annotated[list[Date], Field(max_length=200)] | None = None
    """The days on which central bank decisions take effect. Up to the last of them, the overnight forward is flat and
    jumps on these days."""
    turns: Annotated[list[TurnSpec], Field(max_length=200)] | None = None
    """Spreads on the overnight forward, such as that over the turn of the year. Every quote still reprices."""
    futures_vol: Annotated[Number, within(0, 0.05, ", as in 90bp")] | None = None
    """The short rate's normal vol, for the Hull-White convexity of futures whose rows give none. Default: no
    adjustment."""
    futures_mean_reversion: Annotated[Number, within(0, 1, ", as in 3%")] | None = None
    """The mean reversion that goes with `futures_vol`. Default: 0."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(x is not None for x in (self.discount_factors, self.zero_rates, self.quotes, self.flat_forward)) != 1:
            raise ValueError("a curve has one source. Give one of discount_factors, zero_rates, quotes, flat_forward")
        if self.compounding and not self.zero_rates:
            raise ValueError("compounding applies to zero_rates only. Remove it")
        if self.flat_forward is not None and (self.steps or self.turns or self.interpolation != "log_linear"):
            raise ValueError("a flat forward has nothing to interpolate. Remove interpolation, steps and turns")
        if len({(turn.start, turn.end) for turn in self.turns or ()}) < len(self.turns or ()):
            raise ValueError("a turn is listed twice. Remove one")
        if self.futures_vol is not None and not self.quotes:
            raise ValueError("futures_vol applies to quotes only. Remove it")
        if self.futures_mean_reversion is not None and self.futures_vol is None:
            raise ValueError("futures_mean_reversion needs futures_vol. Add that, as in futures_vol: 90bp")
        return self


class VolPiece(TableFile):
    """One table of a vol cube that comes in several files. Its own table options replace the section's."""

    strike: Name | None = None
    """The strike of all the table's vols, as in `-100bp`, `ATM` or `3%`."""
    tenor: Period | None = None
    """The swap tenor of all the table's vols."""


_Pieces = Annotated[
    list[Annotated[VolPiece, BeforeValidator(_as_file, json_schema_input_type=str | VolPiece)]], Field(min_length=1)
]


class VolsSpec(TableOptions):
    """Vol quotes. Give either `file` or `flat`."""

    type: Annotated[Literal["lognormal", "normal", "shifted_lognormal"], LOWER]
    """The type of the quoted vols."""
    file: Annotated[Annotated[str, ONE] | Annotated[_Pieces, LIST], BY_SHAPE] | None = None
    """The path of the table, or a list of the pieces of a cube."""
    flat: Number | None = None
    """One vol for all options."""
    shift: Shift | None = None
    """The shift of `shifted_lognormal` vols, which require it."""
    strikes: Literal["absolute", "relative"] | None = None
    """Whether strike labels are rates, or offsets from the forward. Default: inferred from the labels."""
    strike_unit: Unit | None = None
    """The unit of strike labels that carry none. Default: `decimal`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.file is None) == (self.flat is None):
            raise ValueError("vols have one source. Give either file or flat")
        if (self.type == "shifted_lognormal") != (self.shift is not None):
            raise ValueError("type shifted_lognormal and shift go together. Give both or neither")
        return self


class CapsSpec(VolsSpec):
    """Flat cap vols, from which caplet vols are stripped."""

    on_arbitrage: Literal["fail", "drop"] = "fail"
    """Whether a quote that no caplet vol can match stops the run, or is left out and listed."""


class SwaptionsSpec(VolsSpec):
    """ATM swaption vols."""

    maturity: Period | None = None
    """For a table of co-terminal swaptions, their common end."""


class SmilesSpec(SwaptionsSpec):
    """Swaption vols by strike."""

    values: Literal["vols", "spreads"] = "vols"
    """Whether the cells hold whole vols, or spreads over the ATM vol."""
    interpolation: Literal["linear", "sabr"] = "linear"
    """Between strikes, vols are linear, or follow a fitted SABR smile that is made free of arbitrage."""
    sabr_beta: Annotated[Number, within(0, 1)] = 0.5
    """The beta of the fitted SABR smiles."""
    sabr_shift: Shift | None = None
    """The shift of the fitted SABR smiles. Default: the quotes' own shift, or 3% for normal quotes."""


class MarketSpec(Spec):
    """One currency's quotes on one day."""

    curve: CurveSpec
    """The discount and projection curves."""
    asof: Date | None = None
    """The valuation date."""
    conventions: StatedConventions | None = None
    """The calendar, lags, periods and day counts. They need `asof`. Default: none, so that times are plain year
    fractions."""
    caplets: VolsSpec | None = None
    """Caplet vols."""
    caps: CapsSpec | None = None
    """In place of `caplets`: flat cap vols."""
    swaptions: SwaptionsSpec | None = None
    """ATM swaption vols."""
    swaption_smiles: SmilesSpec | None = None
    """Swaption vols by strike."""
    correlation: File | None = None
    """A matrix of forward rates' correlations, by fixing time. One triangle is enough."""
    prices: Portfolio | None = None
    """Trades with their quoted prices: a portfolio with a `price` column, or `bid` and `ask`, or all three."""
    fixings: File | None = None
    """Past fixings, for trades and futures that have begun."""
    duplicates: Duplicates = "fail"
    """Which of two conflicting quotes wins. In an ORE file the first wins unless this key is given."""

    @property
    def currency(self) -> str:
        return (self.conventions.currency or self.conventions.preset[:3]).upper() if self.conventions else ""

    @property
    def stated_duplicates(self) -> Duplicates | None:
        return self.duplicates if "duplicates" in self.model_fields_set else None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.conventions and not self.asof:
            raise ValueError("conventions need a valuation date. Add asof, as in asof: 2024-03-19")
        if self.fixings and not self.conventions:
            raise ValueError("fixings need a dated market. Add asof and conventions")
        if self.caps and self.caplets:
            raise ValueError("caps and caplets both give the caplet vols. Keep one of them")
        return self


class GridSpec(Spec):
    """A regular grid of forward rates."""

    period: Period | None = None
    """The length of each forward rate. Default: the market's floating or caplet period."""
    end: Annotated[Annotated[Literal["deal"], WORD] | Annotated[Time, ONE], BY_WORD] | None = None
    """The end of the grid. `deal` gives each trade a grid that ends where the trade does. Default: the last trade's
    end."""


class TenorSpec(GridSpec):
    """The grid of all models. Give `period` and `end`, or `times`."""

    times: Annotated[list[Time], Field(min_length=1)] | None = None
    """The times of an uneven grid, on a market without conventions only."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.times and (self.period or self.end):
            raise ValueError("give either times, or period and end")
        return self

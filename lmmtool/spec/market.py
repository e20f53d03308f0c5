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
    """A preset, with any of its fields overridden."""

    preset: Preset
    calendar: CalendarName | None = None
    holidays: list[Date] | None = None
    """Holidays on top of the calendar's."""
    roll: Roll | None = None
    end_of_month: bool | None = None
    spot_lag: Days | None = None
    """Business days from trade or exercise to start, and from a term rate's fixing to its period."""
    payment_lag: Days | None = None
    fixed_period: Period | None = None
    fixed_day_count: DayCount | None = None
    float_period: Period | None = None
    float_day_count: DayCount | None = None
    cap_period: Period | None = None
    """The period of a compounded caplet, on an overnight index."""
    cap_vol_time: Literal["decaying", "last_fixing"] | None = None
    """The time that quoted vols of compounded caplets apply to."""
    ois_period: Period | None = None
    ois_payment_lag: Days | None = None
    """The payment lag of the discounting OIS, beside a term index."""
    currency: str | None = None
    index: str | None = None
    """Names the projection curve, and picks quotes from an ORE file."""
    overnight_index: str | None = None


def _as_preset(value: Any) -> Any:
    return {"preset": value.upper()} if isinstance(value, str) else value


StatedConventions = Annotated[
    ConventionsSpec, BeforeValidator(_as_preset, json_schema_input_type=Preset | ConventionsSpec)
]


class TableOptions(Spec):
    sheet: Name | None = None
    range: str | None = None
    """The cells to read, as in B3:M20."""
    transpose: bool | None = None
    columns: dict[str, Name] = Field(default_factory=dict)
    """Our column name -> the file's header."""
    unit: Unit | None = None
    """The unit of cells that carry none. Default: decimal."""
    date_order: Literal["dmy", "mdy"] | None = None
    duplicates: Duplicates | None = None
    """Which of two conflicting quotes wins. Default: the market's `duplicates`."""


class TableFile(TableOptions):
    file: str
    """Its path; or, if it has several lines, the table itself."""


def _as_file(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else value


File = Annotated[TableFile, BeforeValidator(_as_file, json_schema_input_type=str | TableFile)]


class CurveFile(TableFile):
    curve: Name | None = None
    """The curve of rows that name none."""
    instrument: Instrument | None = None
    """The instrument of rows that name none."""
    index_tenor: Period | None = None
    """The term of the curve's index, if its name does not end in one."""
    against: Name | None = None
    """The other curve of a basis swap or a zero spread."""
    conventions: StatedConventions | None = None
    """Of its instruments. Default: the market's."""
    discounted_on: Name | None = None
    """The curve that discounts its swaps. Default: the market's discount curve."""
    interpolation: Scheme | None = None
    """Of its curves. Default: the section's."""
    fixed_roll: Roll | None = None
    """How its swaps' fixed legs roll, but for their last date. Default: as the floating legs."""
    spread_on: Name | None = None
    """The curve whose leg of a basis swap pays the spread. Default: that of the shorter index."""
    leg_periods: Annotated[dict[Name, Period], Field(max_length=2)] | None = None
    """How often a basis swap's leg on each curve pays. Default: each term of its index."""
    basis_as: Literal["one_swap", "two_swaps"] | None = None
    """What its basis quotes are: a spread on one leg, or the gap between two fixed rates."""
    futures_month: Literal["first", "last"] | None = None
    """By which an ORE file keys a three-month overnight future. Default: its first, as from ORE 1.8.17."""


class PortfolioFile(TableFile):
    ignore: list[Name] = Field(default_factory=list)
    """The headers of columns that are no terms of a trade."""
    terms: Annotated[dict[Name, dict[str, Any]], Field(max_length=limits.TRADES)] = Field(default_factory=dict)
    """By a trade's name: keys to add to it, or to replace its own, such as `model`."""
    leave_out: Annotated[dict[Name, Name], Field(max_length=limits.TRADES)] = Field(default_factory=dict)
    """By a trade's name: the reason for which it is rejected."""
    reference_data: File | None = None
    """ORE's file of bonds' terms, for the trades that name only a security."""


class HistoryFile(TableFile):
    values: Literal["moves", "levels"] | None = None
    """Whether the cells are quotes, or their changes. Default: moves, unless they look like levels, which stops."""
    currency: Currency | None = None
    """Under `markets`: that of the quotes whose headers name none."""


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
    start: Date
    end: Date
    spread: Annotated[Rate, within(-0.25, 0.25, ", as in 50bp")]

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end <= self.start:
            raise ValueError("it does not end after it starts. Give the day on which the last night ends")
        return self


class CurveSpec(TableOptions):
    """One source for the curves. Table options given here apply to each of its files."""

    discount_factors: CurveFiles | None = None
    zero_rates: CurveFiles | None = None
    quotes: CurveFiles | None = None
    flat_forward: Annotated[Rate, within(-0.2, 1)] | None = None
    compounding: Literal["continuous", "annual", "semiannual", "quarterly", "simple"] | None = None
    """Of zero rates. Default: continuous."""
    discount: Name | None = None
    """The curve that discounts. Default: the one with `ois` rows."""
    projection: Name | None = None
    """The curve that projects. Default: the one on the conventions' index."""
    interpolation: Scheme = "log_linear"
    steps: Annotated[list[Date], Field(max_length=200)] | None = None
    """The days on which a central bank's decisions take effect. Up to the last, the overnight forward steps on them."""
    turns: Annotated[list[TurnSpec], Field(max_length=200)] | None = None
    """Spreads on the overnight forward, such as that over the turn of the year. Every quote still reprices."""
    futures_vol: Annotated[Number, within(0, 0.05, ", as in 90bp")] | None = None
    """The normal vol of the short rate, for the convexity of futures whose rows give none."""
    futures_mean_reversion: Annotated[Number, within(0, 1, ", as in 3%")] | None = None
    """With `futures_vol`. Default: 0."""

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
    """One table of a cube. Its own table options replace the section's."""

    strike: Name | None = None
    """Of all its vols, as in -100bp, ATM or 3%."""
    tenor: Period | None = None
    """The swap tenor of all its vols."""


_Pieces = Annotated[
    list[Annotated[VolPiece, BeforeValidator(_as_file, json_schema_input_type=str | VolPiece)]], Field(min_length=1)
]


class VolsSpec(TableOptions):
    type: Annotated[Literal["lognormal", "normal", "shifted_lognormal"], LOWER]
    file: Annotated[Annotated[str, ONE] | Annotated[_Pieces, LIST], BY_SHAPE] | None = None
    flat: Number | None = None
    shift: Shift | None = None
    strikes: Literal["absolute", "relative"] | None = None
    """Whether strike labels are rates, or offsets from the forward. Default: told from the labels."""
    strike_unit: Unit | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.file is None) == (self.flat is None):
            raise ValueError("vols have one source. Give either file or flat")
        if (self.type == "shifted_lognormal") != (self.shift is not None):
            raise ValueError("type shifted_lognormal and shift go together. Give both or neither")
        return self


class CapsSpec(VolsSpec):
    on_arbitrage: Literal["fail", "drop"] = "fail"


class SwaptionsSpec(VolsSpec):
    maturity: Period | None = None
    """For a table of co-terminals, their common end."""


class SmilesSpec(SwaptionsSpec):
    values: Literal["vols", "spreads"] = "vols"
    """Whether cells hold whole vols, or spreads over the ATM vol."""
    interpolation: Literal["linear", "sabr"] = "linear"
    """Between strikes: linear in the quotes, or the fitted SABR smile made free of arbitrage."""
    sabr_beta: Annotated[Number, within(0, 1)] = 0.5
    sabr_shift: Shift | None = None
    """Default: the quotes' own shift, or 3% for normal quotes."""


class MarketSpec(Spec):
    curve: CurveSpec
    asof: Date | None = None
    conventions: StatedConventions | None = None
    caplets: VolsSpec | None = None
    caps: CapsSpec | None = None
    swaptions: SwaptionsSpec | None = None
    swaption_smiles: SmilesSpec | None = None
    correlation: File | None = None
    prices: Portfolio | None = None
    """Trades with their quoted prices: a portfolio with a `price` column, and perhaps `bid` and `ask`."""
    fixings: File | None = None
    duplicates: Duplicates = "fail"
    """Which of two conflicting quotes wins. Unless it is stated, in an ORE file the first does."""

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
    period: Period | None = None
    end: Annotated[Annotated[Literal["deal"], WORD] | Annotated[Time, ONE], BY_WORD] | None = None
    """`deal` gives each product a grid that ends where it does."""


class TenorSpec(GridSpec):
    times: Annotated[list[Time], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.times and (self.period or self.end):
            raise ValueError("give either times, or period and end")
        return self

"""The keys that every product has, and those of a right to exercise."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lmmtool.spec.legs import BusinessDays
from lmmtool.spec.values import (
    BY_WORD,
    LOWER,
    ONE,
    WORD,
    Amount,
    Amounts,
    Date,
    Name,
    Period,
    Rates,
    Spec,
    Time,
)

Method = Literal["auto", "analytic", "lattice", "monte_carlo"]
Dates = Annotated[list[Time], Field(min_length=1)]


def _as_word(value: Any) -> Any:
    """YAML's true and false, and a table's words for them."""
    word = str(value).strip().lower()
    return {"true": "yes", "false": "no", "lapsed": "no"}.get(word, word) if word.isalpha() else value


Exercised = Annotated[
    Annotated[Annotated[Literal["yes", "no"], WORD] | Annotated[Date, ONE], BY_WORD],
    BeforeValidator(_as_word, json_schema_input_type=bool | str),
]


class Product(Spec):
    """The keys that every trade takes."""

    method: Method = "auto"
    """The pricing engine. `auto` takes the first that the model offers for this product."""
    models: list[Name] | None = None
    """The models that price the trade. Default: all."""
    model: Name | None = None
    """The model that marks the trade in the book. Once any trade names one, the others take the first model."""
    currency: Annotated[Name, AfterValidator(str.upper)] | None = None
    """The trade's currency, which chooses among `markets`. With one market it must be that market's."""
    labels: dict[Name, Name] = Field(default_factory=dict)
    """Labels by which totals may be grouped, as in `{book: exotics}`."""
    counterparty: Name | None = None
    """The counterparty's name, for `exposure` and for totals."""
    netting_set: Name | None = None
    """The set within which `exposure` nets the trade's value. Default: the counterparty's name."""
    trade_date: Date | None = None
    """The day from which periods such as `5Y` count. Before it, the trade is not in the book. Default: `asof`."""
    premium: Amount | None = None
    """What was paid for the trade, in money; negative if it was received. The buyer of an option or a bond always
    pays."""
    premium_date: Date | None = None
    """When the premium is paid. Default: spot from `trade_date`, or a bond's settlement."""
    price: Amount | None = None
    """This trade's target price in `solve`, or its quote in `market.prices`, in money."""
    adjusters: bool = False
    """Whether the coupons' barriers and strikes are moved so that the model gives their options market prices."""

    @property
    def groups(self) -> dict[str, str]:
        """All that totals may be grouped by."""
        parties = {"counterparty": self.counterparty, "netting_set": self.netting_set}
        return {key: name for key, name in parties.items() if name} | self.labels

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.model and self.models and self.model not in self.models:
            raise ValueError("its model is not among its models. Add it there")
        if self.trade_date and isinstance(day := getattr(self, "exercised", None), date) and day < self.trade_date:
            raise ValueError("it was exercised before its trade_date. Correct one of them")
        if self.premium is None and self.premium_date is not None:
            raise ValueError("premium_date has no premium. Add that, or remove the date")
        if self.premium_date and self.trade_date and self.premium_date < self.trade_date:
            raise ValueError("premium_date is before trade_date. Correct one of them")
        return self


class OptionTerms(Spec):
    """The keys of every right to exercise, European ones included."""

    notice: BusinessDays | None = None
    """The notice period: business days from the exercise decision to the swap's start. Default: the spot lag."""
    entry: Annotated[Literal["next_period", "accrued", "stub"], LOWER] | None = None
    """What an exercise within a period enters: the periods after it; the whole period, against its accrued interest; or
    the rest of the period. Default: `next_period`, but a stub on a date where only the other leg's period starts."""
    fee: Rates | None = None
    """Paid by the holder on exercise, as a share of the notional. A list has one for each exercise date."""
    fee_amount: Amounts | None = None
    """The same fee, in money."""
    exercised: Exercised | None = None
    """The date of a past exercise; `yes` or `true` if only one date has passed; `no` or `false` if there was none."""
    unexercised_until: Date | None = None
    """There was no exercise up to this day. Unlike `exercised: false`, it says nothing of later dates."""
    settlement_amount: Amount | None = None
    """The amount of a cash settlement that has been fixed and is not yet paid. The seller pays it."""


class ExerciseTerms(OptionTerms):
    """The dates of a Bermudan or American right. Give `exercise`, or the other keys."""

    exercise: Dates | None = None
    """Every exercise date."""
    first_exercise: Time | None = None
    """The first exercise date. Default: the product's first usual date."""
    last_exercise: Time | None = None
    """The last exercise date. Default: the last one before the trade ends."""
    exercise_every: Period | None = None
    """The time between exercise dates. Default: each coupon date."""
    style: Annotated[Literal["bermudan", "american"], LOWER] = "bermudan"
    """`american` allows exercise on any day from `first_exercise` to `last_exercise`."""

    @model_validator(mode="after")
    def _one_list(self) -> Self:
        short = (self.first_exercise, self.last_exercise, self.exercise_every)
        if self.exercise and (self.style == "american" or any(value is not None for value in short)):
            raise ValueError(
                "exercise lists every date. Remove it, or else first_exercise, last_exercise, exercise_every and style"
            )
        return self

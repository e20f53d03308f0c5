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
    method: Method = "auto"
    models: list[Name] | None = None
    """The models that price it. Default: all."""
    model: Name | None = None
    """The model that marks it. Once any trade names one, the others take the first."""
    currency: Annotated[Name, AfterValidator(str.upper)] | None = None
    """Which of `markets` prices it. With one market, it must be that one's."""
    labels: dict[Name, Name] = Field(default_factory=dict)
    """What totals may be grouped by, as in {book: exotics}."""
    counterparty: Name | None = None
    netting_set: Name | None = None
    """Its trades' values are netted in `exposure`. Default: the counterparty's name."""
    trade_date: Date | None = None
    """The day from which its periods count. Before it, the trade is not in the book. Default: `asof`."""
    premium: Amount | None = None
    """What was paid for it, in money; negative if received. The buyer of an option or a bond always pays."""
    premium_date: Date | None = None
    """Default: spot from `trade_date`, or a bond's settlement."""
    price: Amount | None = None
    """What `solve` is to reach for this trade; in `market.prices`, its quoted price."""
    adjusters: bool = False
    """Move its coupons' barriers and strikes, so that the model's options there have their market prices."""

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
    notice: BusinessDays | None = None
    """Business days from exercise to start. Default: the spot lag."""
    entry: Annotated[Literal["next_period", "accrued", "stub"], LOWER] | None = None
    """What an exercise within a period enters: the periods after it; this one, against its accrued interest; or the
    rest of this one."""
    fee: Rates | None = None
    """Paid by the holder on exercise, as a share of the notional. A list has one for each exercise date."""
    fee_amount: Amounts | None = None
    exercised: Exercised | None = None
    """The date of an exercise that has taken place, `true` if there was only one date, or `false` if it lapsed."""
    unexercised_until: Date | None = None
    """No exercise was made up to this day. Unlike `exercised: false`, it says nothing of later ones."""
    settlement_amount: Amount | None = None
    """What an exercise that settles in cash came to, for the days until it is paid."""


class ExerciseTerms(OptionTerms):
    exercise: Dates | None = None
    first_exercise: Time | None = None
    last_exercise: Time | None = None
    exercise_every: Period | None = None
    """Default: each coupon date."""
    style: Annotated[Literal["bermudan", "american"], LOWER] = "bermudan"

    @model_validator(mode="after")
    def _one_list(self) -> Self:
        short = (self.first_exercise, self.last_exercise, self.exercise_every)
        if self.exercise and (self.style == "american" or any(value is not None for value in short)):
            raise ValueError(
                "exercise lists every date. Remove it, or else first_exercise, last_exercise, exercise_every and style"
            )
        return self

"""The options: what is paid, and when."""

from itertools import chain
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from schemas.base import Amount, AnyCase, AssetList, FieldError, Schema, SignedAmount
from schemas.limits import MAX_DATES
from schemas.models import AssetModel, Dynamics
from schemas.signs import PriceLevel, Strike, prices_are_signed
from schemas.times import Schedule, ScheduleOrContinuous, Time, check_schedule, times_of

Aggregate = AnyCase[Literal["arithmetic", "geometric", "max", "min"]]
MAX_GEOMETRIC_POWER = 10.0  # the sum of a geometric basket's weights' sizes
LEVELS = ("strike", "lower", "upper")
NO_GEOMETRIC_MEAN = "cannot be geometric under a model whose prices may be negative"


class OptionTerms(Schema):
    """The terms of any option. `workers/pricers/contracts/` says what they pay."""

    schedule_fields: ClassVar[tuple[str, ...]] = ()  # each holds a count, a list of times, "continuous" or None

    type: str
    maturity: Time
    """Years from today, or a date."""

    @property
    def schedules(self) -> dict[str, list[float]]:
        """Each schedule's times; none for a continuous one."""
        return {field: times_of(getattr(self, field), self.maturity) for field in self.schedule_fields}

    @property
    def times(self) -> list[float]:
        """The times of all its schedules, ascending, repeats kept."""
        return sorted(chain.from_iterable(self.schedules.values()))

    @property
    def date_count(self) -> int:
        """len(times), without listing them."""
        schedules = (getattr(self, field) for field in self.schedule_fields)
        return sum(len(each) if isinstance(each, list) else each if isinstance(each, int) else 0 for each in schedules)

    @property
    def dates_field(self) -> str:
        """The field to blame for too many dates."""
        return f"option.{next(iter(self.schedule_fields), 'type')}"

    @property
    def price_levels(self) -> dict[str, float]:
        """Its strike and barriers, where they are levels of one asset's price."""
        levels = {field: getattr(self, field) for field in LEVELS if field in self.names}
        is_plain = self.weights_for(1) == [1.0]
        return {field: level for field, level in levels.items() if level is not None and is_plain}

    @property
    def is_continuous(self) -> bool:
        """Whether any of its schedules is."""
        return any(getattr(self, field) == "continuous" for field in self.schedule_fields)

    @property
    def exercise_style(self) -> str:
        return "european"

    @property
    def is_european(self) -> bool:
        return self.exercise_style == "european"

    @property
    def aggregation(self) -> str:
        """How the weighted prices make its underlying."""
        return "arithmetic"

    @model_validator(mode="after")
    def _check_schedules(self) -> Self:
        for field in self.schedule_fields:
            check_schedule(field, getattr(self, field), self.maturity)
        return self

    def weights_for(self, assets: int) -> list[float]:
        return [1.0]

    def check_model(self, model: Dynamics) -> None:
        """Raises `FieldError`, with the field named from the top of the request, if the two do not fit."""
        if not isinstance(model, AssetModel):
            raise FieldError("model.type", f"a {self.type} option needs a model with a spot, which {model.type} is not")
        self.check_assets(model.assets)

    def check_assets(self, assets: int) -> None:
        if assets > 1:
            raise FieldError(
                "model.spot", f"a {self.type} option is on one asset, not {assets}; a basket takes several"
            )


class CallOrPut(OptionTerms):
    """Terms with a right."""

    right: AnyCase[Literal["call", "put"]]

    @property
    def sign(self) -> float:
        return 1.0 if self.right == "call" else -1.0


class Exercisable(CallOrPut):
    """Terms that may allow early exercise."""

    schedule_fields: ClassVar[tuple[str, ...]] = ("exercise_dates",)

    exercise: AnyCase[Literal["european", "american", "bermudan"]] = "european"
    exercise_dates: Schedule | None = None
    """A Bermudan's dates: a count of equal periods, or a list. Maturity is always one."""

    @property
    def exercise_style(self) -> str:
        return self.exercise

    @model_validator(mode="after")
    def _check_exercise(self) -> Self:
        if self.exercise == "bermudan" and self.exercise_dates is None:
            raise FieldError("exercise_dates", "is required for a Bermudan: a count or a list of times")
        if self.exercise != "bermudan" and self.exercise_dates is not None:
            raise FieldError("exercise_dates", f"needs exercise 'bermudan', not '{self.exercise}'")
        return self


class Weighted(CallOrPut):
    """Terms on the weighted prices of one asset or several."""

    weights: AssetList[SignedAmount] | None = None
    """One for each asset. Left out: 1/n, and 1 for max and min."""

    def weights_for(self, assets: int) -> list[float]:
        return self.weights or [1 / assets] * assets

    def check_assets(self, assets: int) -> None:
        if self.weights is not None and len(self.weights) != assets:
            raise FieldError("option.weights", f"has {len(self.weights)} entries, but model.spot has {assets}")
        if self.weights is not None and not any(self.weights):
            raise FieldError("option.weights", "are all 0")


class Aggregated(Weighted):
    """Terms with a strike on an aggregate of the weighted prices."""

    strike: SignedAmount
    aggregate: Aggregate = "arithmetic"
    """The sum, product of powers, highest or lowest of the weighted prices."""

    @property
    def aggregation(self) -> str:
        return self.aggregate

    def weights_for(self, assets: int) -> list[float]:
        return self.weights or [1.0 if self.aggregate in ("max", "min") else 1 / assets] * assets

    @model_validator(mode="after")
    def _check_signs(self) -> Self:
        if self.aggregate == "geometric" and prices_are_signed():
            raise FieldError("aggregate", NO_GEOMETRIC_MEAN)
        if self.aggregate != "arithmetic" and self.strike < 0:
            raise FieldError("strike", "should be at least 0; only an arithmetic basket takes a negative strike")
        if self.aggregate in ("max", "min") and min(self.weights or [1]) <= 0:
            raise FieldError("weights", f"should be above 0 for {self.aggregate}")
        if self.aggregate == "geometric" and sum(map(abs, self.weights or [])) > MAX_GEOMETRIC_POWER:
            raise FieldError("weights", f"are powers, whose sizes should add up to at most {MAX_GEOMETRIC_POWER:g}")
        return self


class Vanilla(Exercisable):
    """A call pays (S - K)+."""

    type: AnyCase[Literal["vanilla"]]
    strike: Strike


class Basket(Aggregated, Exercisable):
    """A call pays (B - K)+, with B the aggregate of several assets. Negative weights make a spread."""

    type: AnyCase[Literal["basket"]]


class Digital(Aggregated):
    """A call pays the cash or the underlying if S > K."""

    type: AnyCase[Literal["digital"]]
    pays: AnyCase[Literal["cash", "asset"]] = "cash"
    cash: Amount = 1.0

    @model_validator(mode="after")
    def _check_cash(self) -> Self:
        if self.pays == "asset" and self.cash != 1:
            raise FieldError("cash", "has no meaning when the digital pays the asset")
        return self

    def check_model(self, model: Dynamics) -> None:
        super().check_model(model)
        if model.assets == 1 and self.weights is None and self.strike < 0 and not model.has_signed_prices:
            raise FieldError("option.strike", "should be at least 0")


class Asian(Weighted):
    """A call pays (A - K)+ on the average A of the fixings; with no strike, (S - A)+."""

    schedule_fields: ClassVar[tuple[str, ...]] = ("fixings",)

    type: AnyCase[Literal["asian"]]
    strike: SignedAmount | None = None
    average: AnyCase[Literal["arithmetic", "geometric"]] = "arithmetic"
    fixings: ScheduleOrContinuous
    """Those still to come. Today's spot is not a fixing."""
    past_fixings: Annotated[list[SignedAmount], Field(max_length=MAX_DATES)] | None = None
    """Prices already fixed. An arithmetic average takes any; a geometric one needs them above 0."""

    @model_validator(mode="after")
    def _check_fixings(self) -> Self:
        if self.fixings == [] and not self.past_fixings:
            raise FieldError("fixings", "may be empty only if there are past_fixings")
        if self.fixings == "continuous" and self.past_fixings:
            raise FieldError("past_fixings", "need a schedule of fixings: a continuous average gives them no weight")
        if self.average == "geometric" and prices_are_signed():
            raise FieldError("average", NO_GEOMETRIC_MEAN)
        is_spread = min(self.weights or [1]) < 0
        if is_spread and self.average == "geometric":
            raise FieldError("weights", "should be at least 0 for a geometric average")
        lowest = min(self.past_fixings or [1])
        if self.average == "geometric" and lowest <= 0:
            raise FieldError("past_fixings", "should be above 0 for a geometric average")
        if not is_spread and lowest >= 0 and (self.strike or 0) < 0 and not prices_are_signed():
            raise FieldError("strike", "should be at least 0, unless a weight or a past fixing is negative")
        return self


class Monitored(CallOrPut):
    """Terms that watch the price, continuously or on dates."""

    schedule_fields: ClassVar[tuple[str, ...]] = ("monitoring",)

    monitoring: ScheduleOrContinuous = "continuous"
    """A list includes maturity only if it lists it."""


class Barrier(Exercisable, Monitored):
    """The vanilla, if knocked in or not knocked out. Touching counts; an American may be exercised just before."""

    schedule_fields: ClassVar[tuple[str, ...]] = ("monitoring", "exercise_dates")

    type: AnyCase[Literal["barrier"]]
    strike: Strike
    knock: AnyCase[Literal["in", "out"]]
    lower: PriceLevel | None = None
    upper: PriceLevel | None = None
    rebate: Amount = 0.0
    """Paid by a knock-out when it is hit, and at maturity by a knock-in that never was."""
    knocked: bool = False
    """Already hit; any rebate due on the hit is past."""

    @model_validator(mode="after")
    def _check_barriers(self) -> Self:
        if self.lower is None and self.upper is None:
            raise FieldError("lower", "a barrier option needs lower, upper or both")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise FieldError("lower", f"should be below upper, {self.upper:g}")
        return self


class Lookback(Monitored):
    """A call pays (max - K)+ and a put (K - min)+; with no strike, S - min and max - S."""

    type: AnyCase[Literal["lookback"]]
    strike: Strike | None = None
    extreme: PriceLevel | None = None
    """The highest or lowest price so far. Left out: the spot."""

"""What a calibration returns."""

from typing import Any, Literal, get_args

from schemas.result import Reply

FittedModel = Literal["local_volatility", "heston", "bates", "merton", "kou", "variance_gamma", "nig", "cgmy"]
FITTED_MODELS: tuple[FittedModel, ...] = get_args(FittedModel)


class Forward(Reply):
    """One expiry's forward and discount factor."""

    maturity: float
    """In years from the valuation date."""
    expiry: str | None
    """Its date or timestamp, if the chain gave one."""
    forward: float
    discount: float


class Calibration(Reply):
    """A model that was fitted to a chain, and how well it fits."""

    model: dict[str, Any]
    """Ready for a request. Its times are years from the valuation date."""
    valuation_date: str | None
    forwards: list[Forward]
    quotes: int
    used: int
    """The quotes that were fitted."""
    inside: int
    """The used quotes that the model prices within bid and ask."""
    rms_volatility: float
    """The root mean square of the model's implied volatility less the quote's, over the used quotes."""
    seconds: float
    warnings: list[str]

"""A calibration's parameters: the model and the market, and those of a batch."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, TypeAdapter

from app.readers.contents import WORDS
from app.readers.fields import QUANTO, describes_quote, fields
from app.readers.parameters import Given, given_of, given_values
from app.tables.reading import Reading, split_parameters
from schemas.base import AnyCase
from schemas.calibration import FittedModel
from schemas.markets import MarketName
from schemas.problem import validate
from workers.batches.frames import request_of

PICK = "underlying"  # as a parameter, it is `spot`, `future`, or the symbol to pick among several


class Fitting(BaseModel):
    """What is asked of a chain."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    model: AnyCase[FittedModel] = "local_volatility"
    """The model to fit."""
    market: MarketName | None = None
    """Store the result as the market of this name."""


_ADAPTER = TypeAdapter(Fitting)


def split_fitting(parameters: Mapping[str, str]) -> tuple[Fitting, dict[str, str]]:
    """What is asked, and the parameters for `read_chain`."""
    own = {name: text for name, text in parameters.items() if name in Fitting.model_fields}
    return validate(_ADAPTER, own), {name: text for name, text in parameters.items() if name not in own}


class ChainParameters(NamedTuple):
    """How to read a file, what it lacks, and which of its underlyings is wanted."""

    reading: Reading
    given: Given
    symbol: str | None
    warnings: list[str]


def _is_of_use(path: str) -> bool:
    return describes_quote(path) and not path.startswith(QUANTO)


def chain_parameters(parameters: Mapping[str, str]) -> ChainParameters:
    """Those that only prices have a use for are dropped, with a warning."""
    reading, others = split_parameters(parameters)
    is_symbol = PICK in others and others[PICK].strip().lower() not in WORDS["model.underlying"]
    symbol = others.pop(PICK).strip().upper() if is_symbol else None
    given = given_of(others)
    spare = [fields()[path].name for path in (*given.texts, *given.by_underlying) if not _is_of_use(path)]
    kept = Given(
        given.asking.model_copy(update={"solve": None}),
        {path: text for path, text in given.texts.items() if _is_of_use(path)},
        {path: texts for path, texts in given.by_underlying.items() if _is_of_use(path)},
        is_calibrating=True,
    )
    warnings = [f"a calibration has no use for the parameters {', '.join(spare)}"] if spare else []
    return ChainParameters(reading, kept, symbol, warnings)


def values_by_name(given: Given, reading: Reading) -> dict[str, Any]:
    """The parameters for all rows, as a JSON body would have them."""
    columns = given_values(given.texts, reading, set()).values()
    request = request_of({name: values[0] for found in columns for name, values in found.items()})
    return {**request.pop("option"), **request.pop("model"), **request}

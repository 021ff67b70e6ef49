"""The calibration itself. Black and Scholes give the first extras, and each round's model gives the next."""

import numpy as np

from schemas.calibration import Calibration, FittedModel
from workers.calibration import parametric
from workers.calibration.americans import first_forwards
from workers.calibration.board import Board
from workers.calibration.chain import Chain, ChainQuotes, ChainTerms, QuoteFits, nothing_to_fit
from workers.calibration.forwards import implied_forwards
from workers.calibration.report import quote_fits, summary_of
from workers.calibration.rounds import Round
from workers.pricers.control import Control

MOST_ROUNDS = 4


def calibrate(chain: Chain, model: FittedModel, control: Control) -> tuple[Calibration, QuoteFits]:
    """Raises `RefusedError` if the chain cannot give the model."""
    started, board = control.elapsed(), Board(chain)
    if not board.index.size:
        raise nothing_to_fit(board.unpriced.texts.tolist())
    forwards, premiums = first_forwards(board, chain.terms, control)
    last = Round(board, forwards, premiums, model, control)
    for _ in range(MOST_ROUNDS - 1):
        if last.is_settled():
            break
        extras = last.extras.price
        last = Round(board, implied_forwards(board, chain.terms, extras), extras, model, control)
    fits = quote_fits(chain, last)
    return summary_of(chain, last, fits, control.elapsed() - started), fits


def warm_up() -> None:
    """Compile or load the kernels of every fit."""
    one, none = np.ones(1), np.full(1, np.nan)
    quotes = ChainQuotes(one, one, one, none, none, 0.1 * one, none, np.zeros(1, bool))
    calibrate(Chain(ChainTerms(spot=1.0), quotes, {}, {}, []), "local_volatility", Control())
    parametric.warm_up()

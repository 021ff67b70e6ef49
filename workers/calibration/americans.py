"""The first forwards of an American chain, with its premiums for early exercise valued under Black and Scholes.

The premiums depend on the forwards and the forwards on them, so the two are found in turn.
"""

import numpy as np

from kernels.arrays import Floats
from schemas.limits import MAX_RATE
from workers.calibration.board import Board
from workers.calibration.chain import ChainTerms
from workers.calibration.forwards import Forwards, implied_forwards
from workers.calibration.smiles import BlackBoard, select
from workers.pricers.control import Control
from workers.pricers.methods.exercise_boundary.arrays import price_americans

MOST_ROUNDS = 40  # five do if the rate is given; it settles slowly if not
ACCURACY = 1e-6  # of the spot
SETTLED = 2e-5  # the relative change in every forward and discount factor


def _premiums(board: Board, forwards: Forwards, premiums: Floats, control: Control) -> Floats:
    """Each at its strike's volatility, which is that of the quotes out of the money, less their last premiums."""
    black, volatilities = BlackBoard(board, forwards), np.full(board.strike.size, np.nan)
    chosen = select(black, premiums, control.report, is_screened=False)
    for smile, expiry in zip(chosen.smiles, chosen.expiries, strict=True):
        rows = board.by_expiry[expiry]
        volatilities[rows] = np.interp(black.moneyness[rows], smile.moneyness, smile.mid)
    rates = -np.log(forwards.discount) / board.maturities
    yields = np.clip(rates - np.log(forwards.forward / forwards.spot) / board.maturities, -MAX_RATE, MAX_RATE)
    spots = forwards.forward * np.exp((yields - rates) * board.maturities)  # today's, unless a dividend is very near
    europeans, found = black.prices(volatilities), np.zeros(board.strike.size)
    for expiry in chosen.expiries:
        control.report()
        own = board.by_expiry[expiry].start + np.flatnonzero(board.is_american[board.by_expiry[expiry]])
        terms = board.maturities[expiry], rates[expiry], yields[expiry], volatilities[own], ACCURACY * forwards.spot
        prices, errors, _ = price_americans(black.sign[own], spots[expiry], board.strike[own], *terms)
        found[own] = np.where(np.isfinite(errors), np.maximum(prices - europeans[own], 0.0), 0.0)
    return found


def first_forwards(board: Board, terms: ChainTerms, control: Control) -> tuple[Forwards, Floats]:
    """With each quote's premium for early exercise, (quotes,)."""
    premiums = np.zeros(board.strike.size)
    forwards = implied_forwards(board, terms, premiums)
    if not board.is_american.any():
        return forwards, premiums
    for _ in range(MOST_ROUNDS):
        premiums = _premiums(board, forwards, premiums, control)
        last, forwards = forwards, implied_forwards(board, terms, premiums)
        if np.abs(np.log([last.forward / forwards.forward, last.discount / forwards.discount])).max() < SETTLED:
            break
    return forwards, premiums

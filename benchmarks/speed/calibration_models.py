"""Heston's and Bates's calibrations beside QuantLib's, on a noisy grid of 13 strikes by 8 expiries like the DAX's."""

import math
from functools import partial
from itertools import product

import numpy as np
import QuantLib as ql

from benchmarks import quantlib
from benchmarks.timing import Row, in_turns, peak_megabytes
from workers.calibration.chain import Chain, ChainQuotes, ChainTerms
from workers.calibration.fitting import calibrate
from workers.pricers.control import Control

SPOT, RATE = 4500.0, 0.035
GRID = list(product((14, 42, 77, 168, 259, 343, 525, 700), np.linspace(3400, 5600, 13)))  # days, and strike
TRUTH = (0.14, 9.0, 0.03, 0.9, -0.55, 0.3, -0.27, 0.27)  # in the order of QuantLib's BatesProcess
NOISE = 0.005  # of a volatility
# QuantLib's starts, engines and stopping rules are those of its own tests on the DAX.
HESTON_START, BATES_START = (0.1, 1.0, 0.1, 0.5, -0.5), (0.0433, 1.0, 0.0433, 1.0, 0.0, 1.1098, -0.1285, 0.1702)
NODES = 64


def _market():
    return quantlib.process(SPOT, 0.0, RATE)


def _model(parameters):
    """QuantLib's model and its engine."""
    flat = _market()
    arguments = flat.riskFreeRate(), flat.dividendYield(), flat.stateVariable(), *parameters
    if len(parameters) == len(HESTON_START):
        model = ql.HestonModel(ql.HestonProcess(*arguments))
        return model, ql.AnalyticHestonEngine(model, NODES)
    model = ql.BatesModel(ql.BatesProcess(*arguments))
    return model, ql.BatesEngine(model, NODES)


def _helpers(volatilities, engine):
    flat, helpers = _market(), []
    terms = flat.riskFreeRate(), flat.dividendYield(), ql.BlackCalibrationHelper.ImpliedVolError
    for (days, strike), volatility in zip(GRID, volatilities, strict=True):
        quote = ql.QuoteHandle(ql.SimpleQuote(volatility))
        helpers.append(ql.HestonModelHelper(ql.Period(days, ql.Days), ql.NullCalendar(), SPOT, strike, quote, *terms))
        helpers[-1].setPricingEngine(engine)
    return helpers


def noisy_volatilities():
    level = np.full(len(GRID), 0.3)
    misses = [helper.calibrationError() for helper in _helpers(level, _model(TRUTH)[1])]
    return level + misses + np.random.default_rng(0).normal(0, NOISE, len(GRID))


def by_quantlib(volatilities, start):
    """The root mean square of its misses."""
    model, engine = _model(start)
    helpers = _helpers(volatilities, engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8))
    return math.sqrt(np.mean([helper.calibrationError() ** 2 for helper in helpers]))


def chain_of(volatilities):
    days, strikes = np.array(GRID).T.copy()
    none, european = np.full(len(GRID), np.nan), np.zeros(len(GRID), bool)
    quotes = ChainQuotes(days / quantlib.DAYS, none, strikes, none, none, none, volatilities, european)
    return Chain(ChainTerms(SPOT, RATE, 0.0), quotes, {}, {}, [])


def rows():
    volatilities = noisy_volatilities()
    chain = chain_of(volatilities)
    for model, start, target in (("heston", HESTON_START, 5), ("bates", BATES_START, 10)):
        fit = partial(calibrate, chain, model, Control())
        fit()  # compiles
        (ours, (result, _)), (theirs, their_rms) = in_turns(fit, partial(by_quantlib, volatilities, start))
        assert result.used == len(GRID) and result.rms_volatility < 1.001 * their_rms, result
        note = f"rms {100 * result.rms_volatility:.4f} points, peer's {100 * their_rms:.4f}"
        work = f"calibrating `{model}` to {len(GRID)} volatilities"
        yield Row(work, "QuantLib Levenberg-Marquardt, one start", ours, theirs, target, note, peak_megabytes(fit))

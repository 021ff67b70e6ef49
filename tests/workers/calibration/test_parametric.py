"""Smiles come from QuantLib, or from the textbook formulas of tests/draws."""

import math

import numpy as np
import pytest
import QuantLib as ql

from benchmarks import quantlib
from kernels.calibration.smile import Smile
from schemas.problem import RefusedError
from tests.draws import bates, levy
from workers.calibration.parametric import fit_parameters
from workers.calibration.parametric.families import FAMILIES
from workers.pricers import price
from workers.pricers.control import Control

INDEX = {"v0": 0.02, "kappa": 3.0, "theta": 0.05, "sigma": 1.1, "rho": -0.7}  # far from Feller's condition
KNOWN = [
    ("heston", 0.15, INDEX),
    ("heston", 0.06, {"v0": 0.004, "kappa": 1.0, "theta": 0.006, "sigma": 0.2, "rho": 0.05}),
    ("heston", 0.9, {"v0": 0.9, "kappa": 9.0, "theta": 0.6, "sigma": 4.0, "rho": 0.4}),
    ("bates", 0.17, INDEX | {"jump_intensity": 0.4, "jump_mean": -0.15, "jump_volatility": 0.1}),
    ("merton", 0.2, {"volatility": 0.15, "jump_intensity": 0.8, "jump_mean": -0.2, "jump_volatility": 0.05}),
    ("kou", 0.2, {"volatility": 0.16, "jump_intensity": 3, "up_probability": 0.3, "up_rate": 25, "down_rate": 9}),
    ("variance_gamma", 0.15, {"sigma": 0.17, "nu": 0.3, "theta": -0.15}),
    ("nig", 0.7, {"alpha": 6.0, "beta": 1.5, "delta": 3.0}),
    ("cgmy", 0.25, {"c": 0.3, "g": 4.0, "m": 14.0, "y": 0.8}),
]
EXPIRIES = (0.025, 0.1, 0.5, 2.0)


def true_volatility(kind, parameters, years, log_strike):
    model, strike = {"type": kind, "spot": 1.0, "rate": 0.0, "dividend_yield": 0.0, **parameters}, math.exp(log_strike)
    if kind == "heston":
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(quantlib.date_of(years)))
        option.setPricingEngine(ql.AnalyticHestonEngine(quantlib.heston(model), 1e-12, 100_000))
        call = option.NPV()
    else:
        probability, share = (bates._tails if kind == "bates" else levy.tails)(model, years, log_strike, False)
        call = share - strike * probability
    return ql.blackFormulaImpliedStdDev(ql.Option.Call, strike, 1.0, call, 1.0, 0.0, 0.2, 1e-12) / math.sqrt(years)


def smiles_of(volatility_at, level, expiries=EXPIRIES, strikes=9, half_spread=0.0):
    smiles = []
    for years in expiries:
        moneyness = np.linspace(-2.2, 1.6, strikes) * level * math.sqrt(years)
        mid = np.array([volatility_at(years, k) for k in moneyness])
        smiles.append(Smile(years, moneyness, mid - half_spread, mid, mid + half_spread))
    return smiles


def index_smiles(**layout):
    return smiles_of(lambda years, k: true_volatility("heston", INDEX, years, k), 0.15, **layout)


@pytest.mark.parametrize(("kind", "level", "parameters"), KNOWN)
def test_known_parameters_come_back(kind, level, parameters):
    smiles = smiles_of(lambda years, k: true_volatility(kind, parameters, years, k), level)
    fit = fit_parameters(kind, smiles, Control())
    assert fit.parameters == pytest.approx(parameters, rel=2e-3)
    assert not fit.warnings


def test_a_dense_chain_with_spreads_shrugs_off_its_last_hours_and_a_bad_expiry():
    smiles = index_smiles(expiries=np.arange(10, 400, 15) / 360, strikes=25, half_spread=0.002)
    last_hours = smiles_of(lambda years, k: 0.5 + 20 * abs(k), 0.5, expiries=[2e-4], strikes=200, half_spread=0.002)
    smiles[9] = Smile(*smiles[9][:2], *(volatility + 0.3 for volatility in smiles[9][2:]))
    assert fit_parameters("heston", smiles + last_hours, Control()).parameters == pytest.approx(INDEX, rel=0.2)


def test_a_wide_spread_counts_for_less():
    smiles = index_smiles(half_spread=0.001)
    stale = smiles[2]._replace(bid=0 * smiles[2].bid, mid=smiles[2].mid + 0.02, ask=smiles[2].ask + 0.3)
    assert fit_parameters("heston", [*smiles, stale], Control()).parameters == pytest.approx(INDEX, rel=0.01)


@pytest.mark.parametrize("kind", FAMILIES)
@pytest.mark.parametrize(("level", "expiries"), [(0.2, EXPIRIES), (0.002, (0.5, 1.0)), (9.0, (0.01, 30.0))])
def test_a_frown_that_no_model_holds_gets_a_warning_and_a_model_that_prices(kind, level, expiries):
    smiles = smiles_of(lambda years, k: level - 0.05 * k**2 / (level * years), level, expiries)
    smiles = [smile._replace(moneyness=smile.moneyness / max(level, 1)) for smile in smiles]
    fit = fit_parameters(kind, smiles, Control())
    assert fit.warnings
    for years in expiries:
        option = {"type": "vanilla", "right": "put", "strike": 100, "maturity": years}
        assert price({"option": option, "model": {"type": kind, "spot": 100, **fit.parameters}}).converged


def test_a_parameter_at_its_bound_is_named():
    smiles = smiles_of(lambda years, k: true_volatility("heston", INDEX | {"kappa": 600.0}, years, k), 0.2)
    fit = fit_parameters("heston", smiles, Control())
    assert fit.parameters["kappa"] == pytest.approx(200, rel=0.01)
    assert "kappa is at its upper bound in the fit, 200" in fit.warnings


def test_what_the_quotes_leave_open_is_named():
    assert "one expiry" in fit_parameters("heston", index_smiles(expiries=[0.5]), Control()).warnings[-1]
    flat = fit_parameters("merton", smiles_of(lambda years, k: 0.2, 0.2), Control())
    assert flat.parameters["volatility"] == pytest.approx(0.2, abs=1e-4)
    assert "do not determine" in flat.warnings[-1] and "jump_mean" in flat.warnings[-1]


def test_quotes_that_are_worth_nothing_are_counted():
    far = Smile(0.1, np.array([1.0, 2.0]), *[np.full(2, 0.1)] * 3)
    fit = fit_parameters("heston", [*index_smiles(), far], Control())
    assert fit.parameters == pytest.approx(INDEX, rel=2e-3)
    assert fit.warnings == ["quotes too far out of the money to steer the fit: 2"]


def test_fewer_quotes_than_parameters_are_refused():
    with pytest.raises(RefusedError, match=r"quotes: bates has 8 parameters .* not 6"):
        fit_parameters("bates", index_smiles(expiries=[0.5, 1.0], strikes=3), Control())


def test_a_fit_repeats_itself_and_reports_its_progress():
    class Watching(Control):
        def report(self):
            seen.append(self.progress)

    seen, control, smiles = [], Watching(), index_smiles()
    assert fit_parameters("kou", smiles, control) == fit_parameters("kou", smiles, Control())
    assert seen == sorted(seen) and len(set(seen)) > 3 and control.progress == 1

import numpy as np
import pytest

from schemas.local_volatility import VolatilityTable
from tests.workers.calibration import made_up
from tests.workers.calibration.made_up import cev_chain, chain_of, contracts, fitted, repriced, some
from workers.calibration.fitting import calibrate
from workers.calibration.smiles import ACROSS_EXPIRIES, ACROSS_STRIKES, IN_THE_MONEY, NO_VOLATILITY, TOO_FAR
from workers.pricers import price
from workers.pricers.control import Control, InterruptionError
from workers.pricers.models.local_volatility.table import TableVolatility

HESTON = {"v0": 0.03, "kappa": 2.0, "theta": 0.06, "sigma": 0.9, "rho": -0.7}


@pytest.fixture(scope="module")
def ticked():
    """Heston's steep smiles from two days to two years, quoted a tick of 0.01 apart; and the fit to half of them."""
    listed = contracts(61, np.array([2, 7, 8, 30, 91, 365, 730]) / 365, (-3.0, 1.2))
    prices = made_up.heston_prices(listed, 0.04, 0.015, HESTON)
    chain = chain_of(*listed, np.floor(100 * prices) / 100 + 0.005, 0.005)
    is_given = np.arange(prices.size) // (2 * 7) % 2 == 0
    return chain, is_given, *fitted(some(chain, is_given))


@pytest.mark.parametrize(("half_spread", "within"), [(0.0, 5e-4), (0.01, 1e-3)])
def test_a_known_local_volatility_comes_back(half_spread, within):
    summary, _ = fitted(cev_chain(half_spread))
    table = TableVolatility(VolatilityTable.model_validate(summary.model["volatility"]))
    years = np.array([0.04, 0.2, 0.4, 0.8, 1.5])[:, None]
    prices = made_up.SPOT * np.exp(np.linspace(-2, 1.5, 30) * made_up.LEVEL * np.sqrt(years))
    assert np.abs(table(years, prices) - made_up.cev_volatility(years, prices)).max() < within
    assert summary.rms_volatility < 1e-4
    assert summary.inside == (summary.used if half_spread else 0)


def test_known_heston_parameters_come_back_from_premiums():
    listed = contracts(11, reach=(-2.0, 1.0))
    summary, _ = fitted(chain_of(*listed, made_up.heston_prices(listed, 0.04, 0.015, HESTON), 0.002), "heston")
    assert {name: summary.model[name] for name in HESTON} == pytest.approx(HESTON, rel=2e-3)
    assert summary.inside == summary.used >= 55


def test_quotes_a_tick_apart_are_held_and_so_are_those_withheld(ticked):
    chain, is_given, summary, _ = ticked
    assert summary.inside >= 0.99 * summary.used > 150
    quotes = chain.quotes
    withheld = np.flatnonzero(~is_given & (quotes.bid > 0) & (quotes.sign * (quotes.strike - made_up.SPOT) > 0))[::4]
    prices = np.array([repriced(summary.model, quotes, index).price for index in withheld])
    assert np.abs(prices - (quotes.bid + 0.005)[withheld]).max() < 0.01


def test_what_is_reported_is_what_a_request_gets(ticked):
    chain, is_given, summary, fits = ticked
    quotes = some(chain, is_given).quotes
    for index in range(0, quotes.years.size, 23):
        result = repriced(summary.model, quotes, index)
        assert result.converged
        assert abs(result.price - fits.model_price[index]) <= result.error + fits.model_error[index]
        assert fits.inside[index] == (quotes.bid[index] <= fits.model_price[index] <= quotes.ask[index])


def test_a_fine_grid_shows_no_arbitrage(ticked):
    model, strikes = ticked[2].model, np.linspace(0.8, 1.15, 15)
    calls, errors = np.zeros((2, 3, strikes.size))
    for row, forward in enumerate(ticked[2].forwards[1:4]):
        for column, strike in enumerate(forward.forward * strikes):
            option = {"type": "vanilla", "right": "call", "strike": strike, "maturity": forward.maturity}
            result, unit = price({"option": option, "model": model}), forward.forward * forward.discount
            calls[row, column], errors[row, column] = result.price / unit, result.error / unit
    assert np.diff(calls, 2).min() >= -4 * errors.max()
    assert np.diff(calls, axis=0).min() >= -2 * errors.max()


def test_sampling_and_a_grid_agree_on_a_barrier(ticked):
    option = {"type": "barrier", "right": "call", "strike": 100, "maturity": 1, "knock": "out", "lower": 85}
    request = {"option": option | {"monitoring": 12}, "model": ticked[2].model}
    grid = price(request | {"method": "finite_difference", "tolerance": 1e-3})
    sampled = price(request | {"method": "quasi_monte_carlo", "tolerance": 0.05})
    assert grid.converged and sampled.converged
    assert abs(grid.price - sampled.price) <= grid.error + sampled.error


def _quote(chain, expiry, sign, strike):
    quotes = chain.quotes
    return np.where(
        (quotes.years == made_up.YEARS[expiry]) & (quotes.sign == sign), abs(quotes.strike - strike), 99
    ).argmin()


def test_bad_quotes_are_left_out_and_named():
    chain = cev_chain()
    quotes = chain.quotes
    high, low, crossed, no_bid, no_ask, absurd = bad = [
        _quote(chain, *terms)
        for terms in ((1, -1, 92), (3, 1, 115), (2, -1, 80), (4, 1, 150), (4, -1, 70), (0, -1, 90))
    ]
    for side in (quotes.bid, quotes.ask):
        side[high], side[low], side[absurd] = 1.3 * side[high], 0.7 * side[low], 95.0
    quotes.bid[crossed], quotes.bid[no_bid], quotes.ask[no_ask] = quotes.ask[crossed] + 0.05, 0.0, np.nan
    summary, fits = fitted(chain._replace(left_out={0: "is unreadable"}))
    assert {index for index, reason in enumerate(fits.left_out) if reason not in (None, IN_THE_MONEY)} == {0, *bad}
    assert [fits.left_out[index] for index in (high, low, absurd)] == [ACROSS_STRIKES, ACROSS_STRIKES, NO_VOLATILITY]
    assert "crossed" in fits.left_out[crossed] and (fits.left_out[no_bid], fits.left_out[no_ask]) == (
        "has no bid",
        "has no ask",
    )
    assert summary.inside == summary.used and any("3 in all" in warning for warning in summary.warnings)
    assert fits.model_price[bad] == pytest.approx(made_up.cev_prices(*quotes[:3])[bad], abs=0.01)
    assert np.isnan(fits.model_price[0]) and np.isnan(fits.inside[no_ask])


def _grid(volatilities, strikes=(80.0, 90.0, 100.0, 110.0, 120.0), **terms):
    years, strike = (one.ravel() for one in np.meshgrid(np.arange(1.0, len(volatilities) + 1), strikes, indexing="ij"))
    none = np.full(years.size, np.nan)
    chain = chain_of(years, none, strike, none, 0, **{"rate": 0.0, "dividend_yield": 0.0} | terms)
    return chain._replace(quotes=chain.quotes._replace(volatility=np.ravel(volatilities)))


def test_a_grid_of_volatilities_is_repriced():
    volatilities = [[0.3, 0.255, 0.22, 0.2, 0.197], [0.28, 0.25, 0.228, 0.212, 0.204]]
    summary, fits = fitted(_grid(volatilities))
    assert fits.model_volatility == pytest.approx(np.ravel(volatilities), abs=1e-4)
    assert fits.sign.tolist() == [-1, -1, 1, 1, 1] * 2 and not summary.warnings
    assert summary.model["quoted"] == {"times": [1, 2], "lowest": [80, 80], "highest": [120, 120]}


def test_an_expiry_whose_variance_falls_is_a_calendar_arbitrage():
    summary, fits = fitted(_grid([[0.2] * 5, [0.3] * 5, [0.21] * 5, [0.21] * 5]))
    assert fits.left_out == [None] * 5 + [ACROSS_EXPIRIES] * 5 + [None] * 10
    assert summary.rms_volatility < 1e-4 and any("1 of the 4 expiries" in warning for warning in summary.warnings)


def test_expiries_hours_apart_share_their_spreads():
    """The morning's mids lie above the evening's asks, so the morning's fit has to make way."""
    listed = contracts(15, np.array([0.25, 0.25 + 6.5 / 8760]), (-1.5, 1.5))
    is_morning = listed[0] == 0.25
    chain = chain_of(*listed, made_up.cev_prices(*listed), 0.005)
    chain.quotes.ask[is_morning] += 0.2
    chain.quotes.bid[is_morning] -= 0.03
    summary, _ = fitted(chain)
    assert summary.inside == summary.used == 30


def test_progress_rises_and_a_fit_can_be_called_off():
    class Watching(Control):
        def report(self):
            seen.append(self.progress)
            if self.progress > 0.5:
                raise InterruptionError

    seen = []
    with pytest.raises(InterruptionError):
        calibrate(cev_chain(), "local_volatility", Watching())
    assert seen == sorted(seen) and len(set(seen)) > 3


def test_a_grids_worthless_corners_are_left_out():
    grid = _grid([[0.1] * 11] * 3, np.linspace(50, 150, 11))
    years = np.repeat([1 / 365, 7 / 365, 1.0], 11)
    summary, fits = fitted(grid._replace(quotes=grid.quotes._replace(years=years)))
    is_far = np.abs(np.log(grid.quotes.strike / 100)) > 7.2 * 0.1 * np.sqrt(years)
    assert fits.left_out == [TOO_FAR if far else None for far in is_far]
    assert np.isnan(fits.model_volatility[is_far]).all() and summary.rms_volatility < 5e-4


def test_locked_quotes_have_no_spread_to_be_inside():
    chain = cev_chain()
    chain.quotes.bid[:] = chain.quotes.ask[:] = made_up.cev_prices(*chain.quotes[:3])
    summary, fits = fitted(chain)
    assert np.isnan(fits.inside).all() and summary.rms_volatility < 1e-4 and not summary.warnings


def test_a_poor_fit_to_volatilities_gets_a_warning():
    noise = np.random.default_rng(0).normal(0, 0.02, (2, 21))
    assert any("points rms" in warning for warning in fitted(_grid(0.2 + noise, np.linspace(80, 120, 21)))[0].warnings)

import numpy as np
import pytest

from schemas.calibration import ChainFields
from schemas.curves import Dividend
from schemas.problem import RefusedError
from schemas.times import calendar_of, read_moment
from tests.workers.calibration import made_up
from tests.workers.calibration.made_up import YEARS, cev_chain, chain_of, contracts, fitted, repriced, some

DIVIDENDS = ((45, 1.5), (136, 1.5))


def forwards_of(summary):
    return np.array([[each.forward, each.discount] for each in summary.forwards]).T


def has_warning(summary, words):
    return any(words in warning for warning in summary.warnings)


@pytest.mark.parametrize("terms", [{}, {"dividend_yield": 0.01}])
def test_exact_premiums_give_exact_curves(terms):
    summary, _ = fitted(cev_chain(**terms))
    forwards, discounts = forwards_of(summary)
    assert forwards == pytest.approx(made_up.forward_at(YEARS), rel=1e-7)
    assert discounts == pytest.approx(np.exp(-made_up.rate_at(YEARS) * YEARS), rel=1e-7)
    assert summary.model["rate"]["values"] == pytest.approx(made_up.rate_at(YEARS), abs=1e-6) and not summary.warnings


def test_noise_and_stale_quotes_hardly_move_the_forwards():
    rng, years = np.random.default_rng(1), np.array([1, 3, 30, 91, 365]) / 365
    listed = contracts(41, years)
    prices = made_up.cev_prices(*listed)
    noise = rng.uniform(-0.01, 0.01, prices.size) + (rng.random(prices.size) < 0.1) * 0.2 * prices
    summary, _ = fitted(chain_of(*listed, prices + noise, 0.02))
    assert forwards_of(summary)[0] == pytest.approx(made_up.forward_at(years), abs=0.01)
    assert summary.model["rate"]["values"] == pytest.approx(made_up.rate_at(years), abs=0.005)


def test_a_missing_spot_is_implied():
    summary, _ = fitted(cev_chain(spot=None))
    assert summary.model["spot"] == pytest.approx(100, abs=0.05) and has_warning(summary, "no spot")
    assert summary.inside == summary.used


@pytest.mark.parametrize(("spot", "words", "kept"), [(104.0, "check the spot", 104), (150.0, "no yield can", 100)])
def test_a_wrong_spot_is_doubted_and_the_quotes_are_still_held(spot, words, kept):
    summary, _ = fitted(cev_chain(spot=spot))
    assert has_warning(summary, words) and summary.model["spot"] == pytest.approx(kept, abs=0.05)
    assert summary.inside == summary.used == 105


def test_given_terms_stand_and_parity_objects():
    summary, _ = fitted(cev_chain(rate=0.0, dividend_yield=0.0))
    assert (summary.model["rate"], summary.model["dividend_yield"]) == (0, 0)
    assert has_warning(summary, "put-call parity puts the forward")


def test_a_futures_chain_gives_only_its_rate():
    listed = contracts(9, YEARS[2:])
    summary, _ = fitted(
        chain_of(
            *listed,
            made_up.flat_volatility_prices(listed, 0.05, 0.05, is_american=True),
            is_american=True,
            is_future=True,
        )
    )
    assert summary.model["underlying"] == "future" and summary.inside == summary.used
    assert forwards_of(summary) == pytest.approx(np.array([[100] * 3, np.exp(-0.05 * YEARS[2:])]), rel=5e-4)


def test_only_calls_are_fitted_with_warnings_and_need_a_spot():
    chain = cev_chain(rate=made_up.rate_at(1.0), dividend_yield=0.01, years=np.ones(1))
    calls = some(chain, chain.quotes.sign > 0)
    summary, _ = fitted(calls)
    assert summary.inside == summary.used == 21
    assert has_warning(summary, "in the money were fitted") and has_warning(summary, "single expiry")
    assert has_warning(fitted(calls._replace(terms=calls.terms._replace(rate=None)))[0], "cannot give the rate: 0")
    with pytest.raises(RefusedError, match="spot: is required"):
        fitted(calls._replace(terms=calls.terms._replace(spot=None)))


def test_one_quote_gives_a_flat_volatility_and_none_a_refusal():
    chain = cev_chain(rate=0.03, dividend_yield=0.01)
    summary, _ = fitted(some(chain, [120]))
    assert summary.inside == 1 and has_warning(summary, "too few quotes")
    chain.quotes.bid[:] = 0
    with pytest.raises(RefusedError, match=r"quotes: none of the 210 can be used: has no bid \(210\)"):
        fitted(chain)
    chain.quotes.years[:] = 0
    with pytest.raises(RefusedError, match="has expired"):
        fitted(chain)


def test_dividends_larger_than_the_spot_are_refused():
    with pytest.raises(RefusedError, match="dividends: are worth more"):
        fitted(cev_chain(dividends=(Dividend(time=0.1, amount=120),)))


@pytest.mark.parametrize("terms", [{"rate": 0.06}, {}])
def test_americans_lose_their_premiums_for_early_exercise(terms):
    listed = contracts(9, YEARS[2:], (-2.0, 1.5))
    prices = made_up.flat_volatility_prices(listed, 0.06, 0.02, is_american=True)
    summary, fits = fitted(chain_of(*listed, prices, is_american=True, **terms))
    expected = np.array([100 * np.exp(0.04 * YEARS[2:]), np.exp(-0.06 * YEARS[2:])])
    assert forwards_of(summary) == pytest.approx(expected, rel=3e-4)
    assert fits.model_volatility == pytest.approx(made_up.LEVEL, abs=1e-3)
    assert (fits.inside == 1).all()
    as_europeans, _ = fitted(chain_of(*listed, prices, **terms))
    assert abs(forwards_of(as_europeans)[0][-1] / expected[0, -1] - 1) > 3e-3


@pytest.mark.parametrize("is_american", [False, True])
def test_cash_dividends_are_kept_as_cash(is_american):
    listed = contracts(9, YEARS[1:3], (-2.0, 1.5))
    prices = made_up.flat_volatility_prices(listed, 0.05, 0.0, DIVIDENDS, is_american=is_american)
    dividends = tuple(Dividend(time=days / 365, amount=amount) for days, amount in DIVIDENDS)
    chain = chain_of(*listed, prices, is_american=is_american, rate=0.05, dividends=dividends)
    summary, fits = fitted(chain)
    assert summary.inside == summary.used == 18 and len(summary.model["dividends"]) == 2
    assert np.abs(summary.model["dividend_yield"]["values"] * YEARS[1:3]).max() < 3e-4
    for index in range(0, prices.size, 5):
        result = repriced(summary.model, chain.quotes, index)
        assert abs(result.price - fits.model_price[index]) <= result.error + fits.model_error[index] < 0.005


def test_a_large_dividend_the_day_before_an_expiry():
    listed = contracts(9, np.array([2, 30]) / 365, (-2.5, 0.0))
    prices = made_up.flat_volatility_prices(listed, 0.03, 0.0, [(1, 3.0)], is_american=False)
    summary, fits = fitted(chain_of(*listed, prices, 0.005, rate=0.03, dividends=(Dividend(time=1 / 365, amount=3),)))
    assert forwards_of(summary)[0] == pytest.approx(97 * np.exp(0.03 * np.array([2, 30]) / 365), abs=2e-3)
    assert (fits.inside == 1).all() and not summary.warnings


@pytest.mark.parametrize("now", ["2030-01-02T16:15:00-05:00", "2030-01-02T09:45:00-05:00"])
def test_a_dated_dividend_comes_before_every_hour_of_its_day(now):
    fields = ChainFields.model_validate({"valuation_date": now, "dividends": [{"time": "2030-03-15", "amount": 2}]})
    clock = calendar_of(read_moment(now), {})
    before = [clock.years_to(read_moment(text)) for text in ("2030-03-14", "2030-03-14T20:00:00-04:00")]
    after = [clock.years_to(read_moment(text)) for text in ("2030-03-15", "2030-03-15T09:30:00-04:00")]
    assert max(before) < fields.dividends[0].time < min(after)


def test_a_stale_spot_does_not_set_the_carry_of_expiries_that_have_no_pair():
    chain = cev_chain(years=np.array([2 / 365, 1]), spot=100.1, rate=0.04)
    summary, _ = fitted(some(chain, (chain.quotes.years < 1) | (chain.quotes.sign > 0)))
    assert summary.forwards[-1].forward == pytest.approx(100 * np.exp(0.04), abs=0.02)
    assert has_warning(summary, "were extrapolated")


def test_a_rate_that_cannot_be_right_is_doubted():
    assert has_warning(fitted(cev_chain(dividend_yield=-0.04))[0], "but the premiums are discounted at 4.7%")
    listed = contracts()
    assert has_warning(fitted(chain_of(*listed, made_up.cev_prices(*listed) / 100, 0))[0], "premiums' units")

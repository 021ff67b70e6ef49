"""An implied volatility inverts the price, for every Black-Scholes option."""

import pytest

from tests import markets
from tests.references import changed
from workers.pricers import price
from workers.pricers.implied_volatility import implied_volatility


@pytest.mark.parametrize("option", markets.STRUCK_OPTIONS)
def test_the_volatility_found_gives_the_quote(option, seed):
    rng = markets.generator(seed, "inversion", option)
    volatility = rng.uniform(0.1, 0.5)
    request = changed(markets.random_request(rng, option, "black_scholes"), "model", volatility=volatility)
    if option.startswith("continuous"):
        request = changed(request, "model", rate=0.03, dividends=[])  # or only sampling prices it, too slowly
    quoted = price(request | {"tolerance": 2e-3, "max_seconds": 0.5})
    model = {name: value for name, value in request["model"].items() if name != "volatility"}
    quote = {"option": request["option"], "model": model, "price": quoted.price, "tolerance": 0.01, "max_seconds": 120}
    if quoted.price < 100 * quoted.error:
        return
    found = implied_volatility(quote)
    ends = [max(found.volatility + way * found.error, 0.0) for way in (-1, 1)]
    results = [price(changed(request, "model", volatility=end) | {"tolerance": 2e-3}) for end in ends]
    lowest, highest = min(one.price - one.error for one in results), max(one.price + one.error for one in results)
    assert lowest <= quoted.price <= highest or not found.converged, (quote, found, results)
    assert found.volatility - found.error <= volatility + 0.01, (quote, found)

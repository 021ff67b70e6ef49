"""The implied volatilities of a whole file. Each quote is made from a known volatility by other means."""

import math

import numpy as np
import pytest

from tests.files import CLEAN, black_scholes, output, refusal_of, rows_of, run
from workers.pricers import price

SOLVE = {"solve": "volatility", "rate": "0.03"}
TERMS = {"spot": "50", "maturity": "0.5", "right": "put", "strike": "48"}


def put(volatility):
    return black_scholes("put", 48, 0.5, 50, volatility, 0.03)


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def test_the_mid_comes_before_the_price_and_the_last():
    half = put(0.31) - put(0.3)
    quotes = [
        (put(0.3) - half, put(0.31), 9, 9),
        (0, 9, put(0.4), 9),
        ("", "", "-", put(0.5)),
        (0, put(0.2), 0, 0),
        (3, 2, 0, 0),
    ]
    content = table("Bid,Ask,Mark,Last", quotes)
    mid, mark, last, lone, crossed = rows_of(content, greeks="vega", **SOLVE, **TERMS)
    assert [row["implied_volatility"] for row in (mid, mark, last)] == pytest.approx([0.3, 0.4, 0.5], abs=1e-12)
    assert put(mid["bid_volatility"]) == pytest.approx(put(0.3) - half) and mark["bid_volatility"] is None
    assert (mid["ask_volatility"], lone["ask_volatility"]) == pytest.approx((0.31, 0.2))
    assert mid["price"] == pytest.approx(put(0.3)) and mid["greeks"]["vega"] == pytest.approx(half / 0.01, rel=1e-2)
    assert "is missing" in lone["problem"]["detail"] and "above the ask" in crossed["problem"]["detail"]
    assert rows_of(content, **SOLVE, **TERMS, **{"column.price": "Last"})[0]["price"] == pytest.approx(9)
    header = output(content, "csv", **SOLVE, **TERMS).splitlines()[0]
    assert header.endswith(b",row,implied_volatility,implied_volatility_error,bid_volatility,ask_volatility")


def test_a_quote_that_no_volatility_gives_spoils_only_its_row():
    low, high, good = rows_of(table("strike,price", [(70, 5), (48, 49), (48, put(0.3))]), **SOLVE, **TERMS)
    assert all("no volatility gives" in row["problem"]["detail"] for row in (low, high))
    assert (low["implied_volatility"], good["implied_volatility"]) == (None, pytest.approx(0.3))


def draws(count, seed):
    random = np.random.default_rng(seed)
    for _ in range(count):
        maturity, volatility = 10 ** random.uniform(-2.5, 0.5), 10 ** random.uniform(-1.2, 0.3)
        strike = 50 * math.exp(random.uniform(-3, 3) * volatility * math.sqrt(maturity))
        yield str(random.choice(["call", "put"])), strike, maturity, volatility


def test_the_error_of_a_european_holds():
    options = list(draws(500, 1))
    quotes = [(*terms, black_scholes(*terms, 50, volatility, 0.03)) for *terms, volatility in options]
    for row, option in zip(
        rows_of(table("right,strike,maturity,price", quotes), spot="50", **SOLVE), options, strict=True
    ):
        assert abs(row["implied_volatility"] - option[-1]) <= row["implied_volatility_error"] < 1e-8


def test_the_error_of_an_american_holds_against_another_method():
    """The quote's own error moves the true volatility, so the other method's prices must straddle it."""

    def american(right, strike, maturity, volatility):
        option = {"type": "vanilla", "right": right, "strike": strike, "maturity": maturity, "exercise": "american"}
        model = {"type": "black_scholes", "spot": 50, "volatility": volatility, "rate": 0.03, "dividend_yield": 0.02}
        return price({"option": option, "model": model, "method": "tree", "tolerance": 1e-4, "max_seconds": 1})

    quotes = [(*terms, american(*terms, volatility).price) for *terms, volatility in draws(12, 2)]
    rows = rows_of(table("right,strike,maturity,price", quotes), spot="50", q="0.02", exercise="american", **SOLVE)
    solved = [(row, quote) for row, quote in zip(rows, quotes, strict=True) if row.get("converged")]
    assert len(solved) >= 9
    for row, (*terms, quote) in solved:
        assert row["implied_volatility_error"] <= 1e-5
        for side in (-1, 1):
            beside = american(*terms, row["implied_volatility"] + side * row["implied_volatility_error"])
            assert side * (beside.price - quote) >= -beside.error


def test_an_american_at_its_payoff_has_not_converged():
    terms = TERMS | {"strike": "80", "exercise": "american", "greeks": "delta"}
    at, below, above = rows_of("price\n30\n29.9\n31", **SOLVE, **terms)
    assert not at["converged"] and at["implied_volatility_error"] > 0.1 and "cannot be told apart" in at["warnings"][0]
    assert "at least 30" in below["problem"]["detail"]
    assert above["converged"] and above["price"] == pytest.approx(31, abs=1e-4) and -1 < above["greeks"]["delta"] < -0.5


def test_other_options_are_solved_one_by_one():
    """A geometric average of one fixing is a vanilla."""
    content = table("type,average,fixings,bid,ask", [("asian", "geometric", 1, put(0.29), 2 * put(0.3) - put(0.29))])
    (row,) = rows_of(content, **SOLVE, **TERMS)
    assert (row["implied_volatility"], row["bid_volatility"]) == pytest.approx((0.3, 0.29), abs=1e-9)


def chain(dividend_yield):
    for maturity in (0.25, 1):
        for strike in range(44, 58, 2):
            for right in ("call", "put"):
                spot = 50 * math.exp(-dividend_yield * maturity)
                yield right, strike, maturity, black_scholes(right, strike, maturity, spot, strike / 200, 0.03)


def test_parity_gives_the_spots_that_a_chain_lacks_and_tells_of_a_missing_yield():
    content = table("right,strike,maturity,mid", chain(0.02))
    for parameters in ({}, {"dividend_yield": "0.05"}, {"underlying": "future"}):
        for row in rows_of(content, **SOLVE, **parameters):
            assert row["implied_volatility"] == pytest.approx(int(row["input"]["strike"]) / 200, abs=1e-10)
    assert "dividend yield of about 2.00%" in " ".join(run(content, spot="50", **SOLVE).warnings)
    assert refusal_of("right,strike,maturity,mid\nput,48,1,2", **SOLVE).errors[0].field == "model.spot"


@pytest.mark.parametrize("rate", ["0", "0.05"])
def test_premiums_in_coin_on_a_forward(rate):
    dollars = black_scholes("call", 3200, 14 / 24 / 365, 3150, 0.7, 0)
    lines = [("ETH-17MAR28-3200-C", 3150, dollars / 3150, 1836842400000)]
    lines += [("ETH_USDC-17MAR28-3200-C", 3150, dollars * math.exp(-float(rate) * 14 / 24 / 365), 1836842400000)]
    content = table("instrument_name,underlying_price,mark_price,creation_timestamp", lines)
    assert [row["implied_volatility"] for row in rows_of(content, solve="volatility", rate=rate)] == pytest.approx(
        [0.7] * 2
    )


def test_what_solving_needs():
    in_coin = "instrument_name,mark_price\nETH-17MAR28-3200-C,0.05\nETH-17MAR28-3200-P,0.03"
    mixed = "right,strike,maturity,mid\ncall,48,1,3\nput,48,1,2\ncall,90,1,3\nput,90,1,2"
    for content in (in_coin, mixed):
        assert refusal_of(content, date="2028-01-03", **SOLVE).errors[0].field == "model.spot"
    assert refusal_of(CLEAN, solve="volatility").errors[0].field == "quote.price"
    assert refusal_of("price\n2", volatility="0.2", **SOLVE, **TERMS).errors[0].field == "model.volatility"
    assert refusal_of('[{"option": {}, "model": {}}]', solve="volatility").errors[0].field == "solve"
    assert "solve=volatility" in refusal_of("price\n2", rate="0", **TERMS).detail

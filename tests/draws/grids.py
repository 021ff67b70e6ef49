"""Several assets on CONV's grids, in cases that reduce to one or two dimensions."""

import math

import numpy as np
from scipy.special import ndtr
from scipy.stats import poisson

from tests.draws import Draw, log_uniform, pick
from tests.draws.laws import panels
from tests.draws.levy import backward, by_exercise_boundary, european_of, exercising, gain_of, paid, struck

TIGHTEST = {2: 1e-6, 3: 1e-4, 4: 1e-2, 5: 0.1, 6: 0.3, 7: 0.5}  # tolerances that take under a second or so


def _market(rng, assets):
    mixing = rng.normal(size=(assets, assets + 2)) + rng.uniform(0, 1)
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    return {
        "type": "black_scholes",
        "spot": rng.uniform(85, 115, assets).tolist(),
        "volatility": rng.uniform(0.1, 0.5, assets).tolist(),
        "correlation": (mixing @ mixing.T).tolist(),
        "rate": rng.uniform(-0.01, 0.08),
        "dividend_yield": rng.uniform(0, 0.08, assets).tolist(),
    }


def _product(model, powers):
    """The product of the prices' powers, as one lognormal asset."""
    volatilities = np.array(model["volatility"])
    variance = (powers * volatilities) @ model["correlation"] @ (powers * volatilities)
    carry = powers @ (model["rate"] - np.array(model["dividend_yield"]) - volatilities**2 / 2) + variance / 2
    spot = float(np.prod(np.array(model["spot"]) ** powers))
    return model | {
        "spot": spot,
        "volatility": variance**0.5,
        "dividend_yield": model["rate"] - carry,
        "correlation": None,
    }


def _draw(rng, option, model, tightest, truth, uncertainty=1e-10):
    request = {"option": option, "model": model, "method": "conv", "max_seconds": 2}
    return Draw(request | {"tolerance": log_uniform(rng, tightest, 1.0)}, truth, uncertainty)


def _basket(option):
    return option | ({"type": "basket"} if option["type"] == "vanilla" else {})


def geometric(rng):
    """Two to seven assets; with jumps on two or three, a Poisson mixture."""
    assets, maturity = pick(rng, 2, 2, 2, 3, 3, 3, 4, 4, 5, 6, 7), log_uniform(rng, 0.01, 10)
    model, powers = _market(rng, assets), rng.dirichlet(np.full(assets, 3))
    one, counts, chances = _product(model, powers), np.zeros(1), np.ones(1)
    variances, forwards = (
        one["volatility"] ** 2 * maturity,
        one["spot"] * math.exp((one["rate"] - one["dividend_yield"]) * maturity),
    )
    if assets <= 3 and rng.random() < 0.3:
        means, deviations, intensity = (
            rng.uniform(-0.2, 0.1, assets),
            rng.uniform(0, 0.2, assets),
            log_uniform(rng, 0.1, 3),
        )
        model |= {
            "type": "merton",
            "jump_intensity": intensity,
            "jump_mean": means.tolist(),
            "jump_volatility": deviations.tolist(),
        }
        counts, each = np.arange(150), np.square(powers * deviations).sum()
        chances, variances = poisson.pmf(counts, intensity * maturity), variances + counts * each
        compensator = intensity * maturity * powers @ np.expm1(means + deviations**2 / 2)
        forwards = forwards * np.exp(counts * (powers @ means + each / 2) - compensator)
    option = european_of(rng, struck(rng, maturity, one["volatility"] * maturity**0.5))
    d2 = (np.log(forwards / option["strike"]) - variances / 2) / variances**0.5
    truth = (chances * paid(option, forwards, ndtr(d2), forwards * ndtr(d2 + variances**0.5))).sum()
    option = _basket(option) | {"aggregate": "geometric", "weights": powers.tolist()}
    return _draw(rng, option, model, TIGHTEST[assets], math.exp(-model["rate"] * maturity) * truth)


def rainbow(rng):
    """Best and worst of assets that are independent given one factor."""
    assets, maturity, side = pick(rng, 2, 2, 2, 3, 3, 3, 4, 5), log_uniform(rng, 0.02, 5), pick(rng, 1, -1)
    model, betas = _market(rng, assets), rng.uniform(-0.5, 0.9, assets) * pick(rng, 0, 1, 1)
    model["correlation"] = (np.outer(betas, betas) + np.diag(1 - betas**2)).tolist()
    deviations = np.array(model["volatility"]) * maturity**0.5
    means = np.log(model["spot"]) + (model["rate"] - np.array(model["dividend_yield"])) * maturity - deviations**2 / 2
    option = european_of(rng, struck(rng, maturity, deviations.mean()))
    factor, weights = panels([-9, 9], 1.0)
    weights = weights * np.exp(-(factor**2) / 2) / math.tau**0.5

    def above(levels):
        """The chance that the extreme ends above each of these log prices."""
        scores = ((levels[:, None, None] - means) / deviations - factor[:, None] * betas) / np.sqrt(1 - betas**2)
        all_within = ndtr(side * scores).prod(axis=2) @ weights
        return 1 - all_within if side > 0 else all_within

    low, high, edge = (means - 8 * deviations).min(), (means + 7.5 * deviations).max(), math.log(option["strike"])
    x, rule = panels([min(low, edge - 0.01), edge, max(high, edge + 0.01)], 1.5 * deviations.min())
    layers, chance = rule * np.exp(x) * above(x), above(np.array([edge])).item()
    truth = paid(
        option,
        math.exp(min(low, edge - 0.01)) + layers.sum(),
        chance,
        layers[x > edge].sum() + option["strike"] * chance,
    )
    option = _basket(option) | {"aggregate": "max" if side > 0 else "min"}
    return _draw(
        rng,
        option,
        model,
        100 * TIGHTEST[assets] ** 1.3 if assets < 4 else 0.3,
        math.exp(-model["rate"] * maturity) * truth,
        1e-6,
    )


def _reducible(rng, assets, maturity):
    """A geometric basket or an exchange of two assets: the option, its model, and the same on one asset of spot 100."""
    model = _market(rng, assets)
    if assets == 2 and rng.random() < 0.4:  # in units of the second asset
        one, (first, second) = _product(model, np.array([1, -1])), model["dividend_yield"]
        option = {"right": pick(rng, "call", "put"), "strike": 0, "maturity": maturity, "weights": [1, -1]}
        one |= {"spot": model["spot"][0], "rate": second, "dividend_yield": first}
        vanilla = option | {"strike": model["spot"][1]}
    else:
        powers = rng.dirichlet(np.full(assets, 3))
        one = _product(model, powers)
        vanilla = struck(rng, maturity, 0.6 * one["volatility"] * maturity**0.5)
        option = vanilla | {"aggregate": "geometric", "weights": powers.tolist()}
    scale = one["spot"] / 100
    return (
        option | {"type": "basket"},
        model,
        vanilla | {"strike": vanilla["strike"] / scale},
        one | {"spot": 100},
        scale,
    )


def bermudan(rng):
    assets, dates, maturity = pick(rng, 2, 2, 3), pick(rng, 2, 4, 9), log_uniform(rng, 0.1, 5)
    option, model, vanilla, one, scale = _reducible(rng, assets, maturity)
    times = (np.arange(1, dates + 1) * maturity / dates).tolist()
    truth = scale * backward(one, [(time, exercising(gain_of(vanilla, one, time))) for time in times], True)
    option |= {"exercise": "bermudan", "exercise_dates": dates}
    return _draw(rng, option, model, 1e-5 if assets == 2 else 1e-2, truth, 1e-8)


def american(rng):
    option, model, vanilla, one, scale = _reducible(rng, 2, log_uniform(rng, 0.1, 3))
    truth, uncertainty = by_exercise_boundary(vanilla, one)
    return _draw(rng, option | {"exercise": "american"}, model, 5e-3, scale * truth, scale * uncertainty)


FAMILIES = (geometric, rainbow, bermudan, american)

"""One-asset recursions beside fourier-option-pricer, at its cheapest setting that meets the tolerance."""

from functools import partial
from itertools import product

import numpy as np
from foureng import BsmParams, CgmyParams, ForwardSpec, cos_bermudan_price, levy_arithmetic_asian_price
from foureng.products.bermudan import BermudanOption

from benchmarks.timing import against_reference, cheapest


def _market(request):
    model = request["model"]
    return ForwardSpec(S0=model["spot"], r=model["rate"], q=0.0, T=request["option"]["maturity"])


def bermudan(terms, width, request):
    option, model = request["option"], request["model"]
    dates = np.linspace(0, option["maturity"], option["exercise_dates"] + 1)[1:]
    contract = BermudanOption(strike=option["strike"], maturity=option["maturity"], cp=-1, exercise_times=dates)
    jumps = CgmyParams(*(model[name] for name in "cgmy"))
    return cos_bermudan_price("cgmy", _market(request), jumps, contract, N=terms, L=width)


def asian(terms, nodes, request):
    option = request["option"]
    times = np.linspace(0, option["maturity"], option["fixings"] + 1)[1:]
    market, model = _market(request), BsmParams(request["model"]["volatility"])
    return levy_arithmetic_asian_price(
        "bsm", market, model, strike=option["strike"], monitoring_times=times, n_cos=terms, n_quad=nodes, L=6
    )


def rows():
    settings = {f"N = {n}, L = {w}": partial(bermudan, n, w) for n in (64, 96, 128, 192, 256, 512) for w in (4, 6, 8)}
    name, peer = cheapest("bermudan-cgmy-52", settings)
    yield against_reference("bermudan-cgmy-52", f"fourier-option-pricer COS, {name}", peer, 10)

    settings = {
        f"{n} terms, {q} nodes, L = 6": partial(asian, n, q)
        for n, q in product((16, 20, 24, 32, 64), (40, 48, 64, 128))
    }
    name, peer = cheapest("asian-60", settings)
    yield against_reference("asian-60", f"fourier-option-pricer cosine recursion, {name}", peer, 10)

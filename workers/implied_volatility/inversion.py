"""One quote: which search suits it, and what to say of the outcome."""

import math
from collections.abc import Iterator

from kernels.implied_volatility.roots import Root, RootSearch, rising_root
from kernels.implied_volatility.scan import lowest_root
from schemas.implied_volatility import ImpliedVolatility, Quote
from schemas.problem import RefusedError
from workers.implied_volatility.repricing import BachelierQuote, BlackQuote, European, Repricer
from workers.implied_volatility.span import lognormal_span, normal_span
from workers.pricers.choice import plan
from workers.pricers.contracts.vanilla import VanillaContract
from workers.pricers.control import Control
from workers.pricers.extrapolation import market_warnings

DEFAULT_TOLERANCE, COARSE_TOLERANCE = 1e-5, 1e-3  # like the next two, shares of the span's unit
# Cheap methods go further than they are asked to.
FORMULA_TOLERANCE, BOUNDED_TOLERANCE = 1e-13, 1e-6
RESOLUTIONS = 2.5  # the distance at which a formula's price surely differs from the quote
COARSEST_ACCURACY = 1e-4  # of the price's scale
SMALLEST_VEGA = 2e-3  # of that scale: below it the tolerance is given up
SMALL_QUOTE = 100.0  # a quote this many times below the underlying's size sets the scale itself
PRICES_IF_RISING, PRICES_IF_SCANNED = 10, 50


class Inversion:
    """Raises `RefusedError` if no method prices the option, or if the volatility does not matter to it."""

    def __init__(self, quote: Quote) -> None:
        self.quote = quote
        self.chosen = chosen = plan(quote.model_copy(update={"tolerance": None}) if quote.tolerance else quote)
        task, pricer = chosen.task, chosen.pricers[0]
        if not task.maturity:
            raise RefusedError("option.maturity", "is 0, so the price does not depend on the volatility")
        if task.is_deterministic:
            raise RefusedError("option", "has a payment that is already known, whatever the volatility")
        self._vanilla = task.option if isinstance(task.option, VanillaContract) else None
        self.is_formula = pricer.has_exact_greeks and pricer.is_bounded
        # A quanto's forward moves with the volatility, so even a convex payoff may lose by more of it.
        quanto = task.market.model.quanto_terms()
        has_fixed_forward = not quanto or quanto.highest_volatility(task.maturity) == math.inf
        self.is_rising = task.option.is_known_convex() and has_fixed_forward
        self._european: European | None = None
        if task.market.is_normal:
            self._european = BachelierQuote(chosen) if self._vanilla else None
            self.span = normal_span(task, quote.price, self._european, is_formula=self.is_formula)
        else:
            self._european = BlackQuote(chosen) if self._vanilla and has_fixed_forward else None
            self.span = lognormal_span(
                task, quote.price, self._european, is_formula=self.is_formula, is_bounded=chosen.is_bounded
            )
        is_coarse = all(each.is_coarse_on(task) for each in chosen.pricers)
        self.tolerance = quote.tolerance or self.span.scaled(COARSE_TOLERANCE if is_coarse else DEFAULT_TOLERANCE)

    @property
    def seconds(self) -> float:
        return self.chosen.seconds * (PRICES_IF_RISING if self.is_rising else PRICES_IF_SCANNED)

    def _search(self, repricer: Repricer) -> RootSearch:
        task, price, tolerance = self.chosen.task, self.quote.price, self.tolerance
        highest, unit = self.span.highest, self.span.unit
        # A normal price's own size says nothing of how much the option's moves with the volatility.
        size = unit if task.market.is_normal else task.option.size(task.market)
        scale = min(size * min(math.sqrt(task.maturity), 1.0), SMALL_QUOTE * abs(price) or math.inf)
        if self.is_formula:
            tolerance = min(tolerance, FORMULA_TOLERANCE * unit)
            return RootSearch(repricer, price, highest, tolerance, COARSEST_ACCURACY * size, 0.0)
        coarsest, finest = max(COARSEST_ACCURACY, tolerance / unit) * scale, SMALLEST_VEGA * tolerance / unit * scale
        if self.chosen.is_bounded:
            tolerance = min(tolerance, BOUNDED_TOLERANCE * unit)
            return RootSearch(repricer, price, highest, tolerance, coarsest, finest * BOUNDED_TOLERANCE**0.5)
        return RootSearch(repricer, price, highest, tolerance, coarsest, finest)

    def _is_payoff(self, search: RootSearch) -> bool:
        """Whether an American is quoted at what exercise pays, which every volatility up to some level gives."""
        option, spot = self._vanilla, self.chosen.task.market.spot
        if not option or option.exercise != "american":
            return False
        is_close = abs(search.quote - max(option.sign * (spot - option.strike), 0.0)) <= search.finest
        return is_close and not search.sample(0.0).side

    def solve(self, control: Control, budget: float = math.inf) -> ImpliedVolatility:
        started, quote = control.elapsed(), self.quote
        formula = self._european if self.is_formula else None
        repricer = Repricer(self.chosen, control, started + min(budget, quote.max_seconds), formula)
        search, another = self._search(repricer), None
        if self.is_rising:
            start = self.span.start
            if formula and (resolution := RESOLUTIONS * formula.resolution(start)):
                search = search._replace(tolerance=min(resolution, self.tolerance))
            root = rising_root(search, 0.0 if self._is_payoff(search) else start)
        else:
            root, another = lowest_root(search, self.span.lowest)
        if root is None:
            raise self._out_of_reach(search, repricer)
        if repricer.is_out_of_time and root.low == 0 and root.high == search.highest:
            raise _out_of_time()
        return ImpliedVolatility(
            volatility=root.volatility,
            error=root.error,
            tolerance=self.tolerance,
            converged=root.error <= self.tolerance,
            method=repricer.method,
            evaluations=repricer.evaluations,
            seconds=control.elapsed() - started,
            warnings=[*market_warnings(self.quote), *self._warnings(root, another, repricer.is_out_of_time)],
            label=quote.label,
        )

    def _warnings(self, root: Root, another: tuple[float, float] | None, is_out_of_time: bool) -> Iterator[str]:
        if another is not None:
            span = f"between {another[0]:.2g} and {another[1]:.2g}"
            yield f"a higher volatility, {span}, gives this price too; the lowest is returned"
        elif is_out_of_time and not self.is_rising:
            yield "the budget ended before every volatility was tried, so another may give this price too"
        if root.error > self.tolerance:
            span = f"the volatilities from {root.low:.6g} to {root.high:.6g} cannot be told apart by their prices"
            yield f"not converged: {span}" + (" within the budget; raise max_seconds" if is_out_of_time else "")

    def _out_of_reach(self, search: RootSearch, repricer: Repricer) -> RefusedError:
        if self.is_rising:
            for end in (0.0, search.highest):
                repricer(end, search.coarsest * (1 if end in repricer.known or self.chosen.is_bounded else 100))
        elif repricer.is_out_of_time:
            return _out_of_time()
        prices = [found.value for found in repricer.known.values() if abs(found.value - self.quote.price) > found.error]
        if not prices:
            return RefusedError("model", f"{repricer.method} finds no finite price at any volatility")
        reach = f"those from 0 to {search.highest:.3g} give prices from {min(prices):.10g} to {max(prices):.10g}"
        return RefusedError("price", f"no volatility gives {self.quote.price:.10g}: {reach}")


def _out_of_time() -> RefusedError:
    return RefusedError("max_seconds", "ended before the volatility was found")

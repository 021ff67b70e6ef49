"""The one driver: it draws estimates from pricers until the tolerance is met or the budget is spent."""

import math
from collections.abc import Iterator

from kernels.estimate import Estimate, Refinement
from schemas.problem import RefusedError
from schemas.result import Result, shown_error
from workers.pricers.choice import Plan
from workers.pricers.contracts.base import Contract
from workers.pricers.control import Control, OutOfTimeError
from workers.pricers.extrapolation import market_warnings
from workers.pricers.greeks.refinement import compute_greeks
from workers.pricers.interface import Pricer

GREEKS_SHARE = 0.3  # of the budget and of the progress bar, when Greeks are asked for
PATIENCE = 0.15  # the share of the budget that the first choice has to itself
TRIAL = 0.03  # the share that each rival then gets, to show what it can do
MOST_RIVALS = 2
# A first estimate may take this long whatever the budget. A new process has tables to load, and any has pauses for
# garbage collection: processor time that can exceed a small budget, and is none of the request's doing.
FIRST_ESTIMATE_SECONDS = 0.4
NEARLY_DONE = 0.99


class Attempt(Refinement):
    """One pricer's estimates so far, and the time that they took."""

    def __init__(self, pricer: Pricer[Contract]) -> None:
        super().__init__(pricer.estimates())
        self.pricer, self.seconds = pricer, 0.0

    def advance(self) -> None:
        started = self.pricer.control.elapsed()
        super().advance()
        self.seconds += self.pricer.control.elapsed() - started

    def promise(self) -> float:
        """The error after one second, were it to fall like a sampling error; the lower the better."""
        return self.estimate.error * math.sqrt(self.seconds)


def _turns(plan: Plan, control: Control, attempts: list[Attempt], budget: float) -> Iterator[Attempt]:
    """Whose turn it is: the first choice's, then each rival's for a trial, then that of the most promising."""
    for rank, pricer in enumerate(plan.pricers[: 1 + MOST_RIVALS]):
        control.may_share = control.may_share and rank == 0
        attempts.append(attempt := Attempt(pricer(plan.task, control)))
        allowed = budget * (TRIAL if rank else PATIENCE)
        while not attempt.has_ended and (attempt.seconds < allowed or (rank == 0 and control.has_shared)):
            yield attempt
    while running := [attempt for attempt in attempts if not attempt.has_ended]:
        leader = min(running, key=Attempt.promise)
        if leader.pricer.is_coarse and not _can_catch_up(leader, attempts, control):
            return
        yield leader


def _can_catch_up(attempt: Attempt, attempts: list[Attempt], control: Control) -> bool:
    """Whether a slow method might yet beat one that has ended, even with its error falling as 1 / time."""
    ended = min((other.estimate.error for other in attempts if other.has_ended), default=math.inf)
    return attempt.estimate.error * attempt.seconds <= ended * (attempt.seconds + control.remaining())


class _Race:
    def __init__(self, plan: Plan, control: Control) -> None:
        self.plan, self.control, self.task = plan, control, plan.task
        self.share = 1 - GREEKS_SHARE if plan.request.greeks else 1.0
        self.budget = self.share * plan.request.max_seconds
        self.attempts: list[Attempt] = []
        self.floor, self.first_error = self.task.option.floor(self.task.market), math.inf
        self.is_out_of_time = False

    def best(self) -> Attempt:
        return min(self.attempts, key=lambda attempt: attempt.estimate.error)

    def run(self) -> None:
        if self.plan.is_bounded and len(self.plan.pricers) == 1:  # too quick for turns, progress or a budget
            self.attempts.append(attempt := Attempt(self.plan.pricers[0](self.task, self.control)))
            while attempt.estimate.error > self.task.tolerance and not attempt.has_ended:
                attempt.advance()
            return
        try:
            for attempt in _turns(self.plan, self.control, self.attempts, self.budget):
                if self.control.deadline == math.inf and not attempt.pricer.is_bounded and self._has_an_answer():
                    self.control.deadline = self._deadline()
                attempt.advance()
                if self.task.tolerance == math.inf and attempt.estimate.error < math.inf:
                    self.task.tolerance = self.plan.share * (abs(attempt.estimate.value) or 1.0)
                if attempt.estimate.error <= self.task.tolerance < math.inf:
                    return
                if attempt.has_ended and attempt.pricer.limit is None:
                    return  # only rounding is left, and no other method has less
                self._note_progress(self.best().estimate)
                if self.control.deadline < math.inf:
                    self.control.deadline = self._deadline()
                self.control.checkpoint()
        except OutOfTimeError:
            self.is_out_of_time = True

    def _deadline(self) -> float:
        return self.budget if self.first_error < math.inf else max(self.budget, FIRST_ESTIMATE_SECONDS)

    def _has_an_answer(self) -> bool:
        return self.first_error < math.inf or self.task.option.has_ceiling(self.task.market)

    def _note_progress(self, estimate: Estimate) -> None:
        """The share of the budget spent or of the digits gained, whichever is further along."""
        done = self.control.elapsed() / self.budget
        if estimate.error < math.inf:
            self.control.estimate = estimate.within(self.floor, math.inf)
            if self.first_error == math.inf:
                self.first_error = estimate.error
            digits = math.log(self.first_error) - math.log(self.task.tolerance)
            done = max(done, math.log(self.first_error / self.control.estimate.error) / digits)
        self.control.progress = max(self.control.progress, self.share * min(done, NEARLY_DONE))


def drive(plan: Plan, control: Control) -> Result:
    request, task = plan.request, plan.task
    race = _Race(plan, control)
    race.run()
    best = race.best()
    pricer, estimate = best.pricer, best.estimate
    estimate = estimate.within(
        race.floor, math.inf if estimate.error <= task.tolerance else task.option.ceiling(task.market)
    )
    if not math.isfinite(estimate.error):
        raise RefusedError("model", f"{pricer.method} finds no finite price: {pricer.limit or 'the numbers overflow'}")

    warnings = [*_input_warnings(plan), *pricer.warnings]
    if estimate.error > task.tolerance:
        reason = pricer.limit or "rounding allows no better"
        if race.is_out_of_time and not (best.has_ended and pricer.limit):
            reason = f"the budget of {request.max_seconds:g} s ended; raise max_seconds or the tolerance"
        warnings.append(f"not converged: the error {shown_error(estimate.error)} is above the tolerance; {reason}")
    details = {"maturity": task.maturity, **pricer.details, "error_terms": estimate.terms.named()}
    details |= {"dates": request.rule_dates} if request.rule_dates else {}
    greeks = {}
    if request.greeks:
        control.deadline, control.may_share = request.max_seconds, False
        greeks = compute_greeks(pricer, request.greeks, best.seconds, warnings)
    return Result(
        price=estimate.value + 0.0,  # never -0.0
        error=estimate.error,
        tolerance=task.tolerance,
        converged=estimate.error <= task.tolerance,
        method=pricer.method if request.method.type == "auto" else request.method.type,
        greeks=greeks,
        evaluations=sum(attempt.estimate.evaluations for attempt in race.attempts),
        seconds=control.elapsed(),
        warnings=warnings,
        details=details,
        label=request.label,
    )


def _input_warnings(plan: Plan) -> Iterator[str]:
    option = plan.task.option
    if option.maturity == 0 and plan.request.valuation_date is not None:
        yield "the maturity is the valuation date, so the option is priced as expired; timestamps give the hours left"
    yield from option.warnings(plan.task.market)
    yield from market_warnings(plan.request)

"""A task as the recursion's problem: its dates, its step and its value rule."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from kernels.arrays import Floats
from kernels.dynamic_programming.problem import Integrand, Problem, Switches
from schemas.custom import CustomModel, CustomOption, state_names
from schemas.expressions import HOLD, Node, parse
from workers.pricers.dynamic_programming.formulas import Formula
from workers.pricers.dynamic_programming.steps import CustomStep, lognormal_step
from workers.pricers.interface import Task
from workers.pricers.payoffs import struck_payoff, underlying_of

Rule = Callable[[float, Floats, Floats, Switches], Floats]


def is_american(task: Task[Any]) -> bool:
    return getattr(task.option, "exercise", None) == "american"


def only_holds(task: Task[Any]) -> bool:
    """Whether nothing happens before maturity, so that the dates may be chosen freely."""
    if isinstance(task.option, CustomOption):
        return parse(task.option.value).name == HOLD and not isinstance(task.market.model, CustomModel)
    return bool(task.option.is_european)


def dates_of(task: Task[Any], free_dates: int) -> Floats:
    """Today, then the contract's own dates; or `free_dates` even ones, if it is European or American."""
    if only_holds(task) or is_american(task):
        return np.unique(np.linspace(0.0, task.maturity, free_dates + 1))
    return np.unique([0.0, *task.option.times, task.maturity])


def _is_stopping(value: Node) -> bool:
    holding = [operand for operand in value.operands if operand.uses(HOLD)]
    return value.name == HOLD or (value.operation == "max" and [operand.name for operand in holding] == [HOLD])


def _custom_terms(task: Task[CustomOption]) -> tuple[Integrand, Rule]:
    option, market = task.option, task.market
    constants, names = option.constants_with(market.model), state_names(market.model)
    at_maturity, earlier = (
        Formula("option.payoff", option.payoff, constants),
        Formula("option.value", option.value, constants),
    )

    def variables(time: float, states: Floats) -> dict[str, Any]:
        return {"t": time + market.age} | {name: states[index] for name, index in names.items()}

    def payoff(states: Floats, switches: Switches) -> Floats:
        return at_maturity(variables(option.maturity, states), states.shape[1:], switches)

    def rule(time: float, states: Floats, hold: Floats, switches: Switches) -> Floats:
        return earlier(variables(time, states) | {HOLD: hold}, hold.shape, switches)

    return payoff, rule


def _standard_terms(option: Any) -> tuple[Integrand, Rule]:
    def payoff(states: Floats, _: Switches) -> Floats:
        return struck_payoff(option, underlying_of(option, states))

    def rule(_: float, states: Floats, hold: Floats, __: Switches) -> Floats:
        if option.is_european:
            return hold
        paid = payoff(states, None)
        return np.where(paid > 0, np.maximum(paid, hold), hold)  # exercising for nothing is never best

    return payoff, rule


def problem_of(task: Task[Any], free_dates: int) -> Problem:
    option, market = task.option, task.market
    is_custom, model, today = isinstance(option, CustomOption), market.model, np.array(market.spots)
    payoff, rule = _custom_terms(task) if is_custom else _standard_terms(option)
    unit = today.mean() if is_custom else np.abs(underlying_of(_gross(option), today))
    return Problem(
        times=dates_of(task, free_dates),
        today=today,
        discount=lambda times: np.exp(-market.interest(times)),
        step=CustomStep(model, market.age) if isinstance(model, CustomModel) else partial(lognormal_step, market),
        payoff=payoff,
        rule=rule,
        is_stopping=not is_custom or _is_stopping(parse(option.value)),
        unit=0.0 if isinstance(model, CustomModel) else float(unit),
    )


def _gross(option: Any) -> Any:
    """A spread with its short legs held long."""
    if getattr(option, "weights", None) and option.aggregate == "arithmetic":
        return option.model_copy(update={"weights": [abs(weight) for weight in option.weights]})
    return option

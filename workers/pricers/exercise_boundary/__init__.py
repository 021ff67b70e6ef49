"""The `exercise_boundary` method."""

from workers.pricers.exercise_boundary.pricer import ExerciseBoundary
from workers.pricers.interface import PricerType
from workers.pricers.reduction import reduced

PRICERS: tuple[PricerType, ...] = (ExerciseBoundary, reduced(ExerciseBoundary))

"""The `exercise_boundary` method."""

from workers.pricers.conv.reduction import reduced
from workers.pricers.exercise_boundary.pricer import ExerciseBoundary
from workers.pricers.interface import PricerType

PRICERS: tuple[PricerType, ...] = (ExerciseBoundary, reduced(ExerciseBoundary))

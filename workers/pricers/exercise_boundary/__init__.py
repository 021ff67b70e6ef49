"""The `exercise_boundary` method."""

from workers.pricers.conv.reduction import reduced
from workers.pricers.exercise_boundary.pricer import ExerciseBoundary

PRICERS = (ExerciseBoundary, reduced(ExerciseBoundary))

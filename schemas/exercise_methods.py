"""The settings of the methods that serve early exercise alone."""

from typing import Literal

from schemas.base import AnyCase, Schema


class ExerciseBoundary(Schema):
    """The fixed point of an American option's exercise boundary."""

    type: AnyCase[Literal["exercise_boundary"]]


class Tree(Schema):
    """A smoothed and extrapolated binomial tree."""

    type: AnyCase[Literal["tree"]]


class RandomTree(Schema):
    """Broadie and Glasserman's high and low estimators."""

    type: AnyCase[Literal["random_tree"]]

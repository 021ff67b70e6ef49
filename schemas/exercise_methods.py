"""The settings of the methods that serve early exercise alone."""

from typing import Annotated, Literal

from pydantic import Field

from schemas.base import AnyCase, Schema
from schemas.limits import MAX_BRANCHES
from schemas.times import WHOLE


class ExerciseBoundary(Schema):
    """The fixed point of an American option's exercise boundary."""

    type: AnyCase[Literal["exercise_boundary"]]


class Tree(Schema):
    """A smoothed and extrapolated binomial tree."""

    type: AnyCase[Literal["tree"]]


class RandomTree(Schema):
    """Broadie and Glasserman's high and low estimators."""

    type: AnyCase[Literal["random_tree"]]
    seed: Annotated[int, Field(ge=0, lt=2**63), WHOLE] = 0
    branches: Annotated[int, Field(ge=2, le=MAX_BRANCHES), WHOLE] | None = None
    """At each node. Left out, they grow with the work, and the two estimators close in on each other."""

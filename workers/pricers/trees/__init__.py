"""The `tree` and `random_tree` methods."""

from workers.pricers.interface import PricerType
from workers.pricers.reduction import reduced
from workers.pricers.trees.binomial import BinomialTree
from workers.pricers.trees.random_tree import RandomTrees

PRICERS: tuple[PricerType, ...] = (BinomialTree, reduced(BinomialTree), RandomTrees)

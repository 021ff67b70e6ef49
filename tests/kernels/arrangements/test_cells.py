import numpy as np
import pytest

from kernels.arrangements.bonus import ByCount, ByRanking
from kernels.arrangements.cells import decompose, sets_by_size


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def by_count(rng, planes, required=0):
    return ByCount(np.arange(planes) < required, rng.random(planes - required + 1))


def factor_at(bonus, sides):
    """From the contract's terms, for sides (points, planes)."""
    if isinstance(bonus, ByCount):
        return sides[:, bonus.required].all(axis=1) * bonus.factors[sides[:, ~bonus.required].sum(axis=1)]
    return (sides[:, None, :] == bonus.rankings).all(axis=2) @ bonus.factors


def signed_sum(groups, sides):
    return sum((sides[:, planes] == (signs > 0)).all(axis=2) @ weights for planes, signs, weights in groups)


@pytest.mark.parametrize(
    ("planes", "dimensions", "cells"),
    [(4, 3, 15), (8, 3, 93), (16, 3, 697), (30, 3, 4526), (8, 5, 219), (16, 5, 6885), (16, 10, 58651), (30, 5, 174437)],
)
def test_cell_counts_are_those_of_gerstners_table_6_1(planes, dimensions, cells):
    rng = np.random.default_rng(0)
    bonus = by_count(rng, planes)
    normals, offsets = unit(rng.normal(size=(planes, dimensions))), rng.normal(size=planes)
    assert decompose(normals, offsets, bonus, np.inf, lambda: None).cells == cells
    assert sum(sets_by_size(bonus, dimensions)) == cells


def arrangement(kind, rng, planes, dimensions):
    normals, offsets = rng.normal(size=(planes, dimensions)), rng.normal(size=planes)
    if kind == "through one point":  # equal volatilities
        offsets = normals @ rng.normal(size=dimensions)
    elif kind == "through the origin":
        offsets[:] = 0
    elif kind == "repeated":  # identical peers
        normals[1:3], offsets[1:3] = normals[0], offsets[0]
    elif kind == "opposed":
        normals[1], offsets[1] = -normals[0], -offsets[0]
    elif kind == "parallel":
        normals[1:4] = normals[0]
    elif kind == "lattice":
        normals, offsets = rng.integers(-1, 2, normals.shape) * 1.0, rng.integers(-1, 2, planes) * 1.0
        normals[~normals.any(axis=1), 0] = 1
    return unit(normals), offsets / np.linalg.norm(normals, axis=1)


@pytest.mark.parametrize(
    "kind", ["general", "through one point", "through the origin", "repeated", "opposed", "parallel", "lattice"]
)
@pytest.mark.parametrize(("planes", "dimensions"), [(5, 1), (12, 2), (8, 3), (9, 5)])
def test_signed_orthants_sum_to_the_bonus(kind, planes, dimensions):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        normals, offsets = arrangement(kind, rng, planes, dimensions)
        sides = offsets + 2 * rng.normal(size=(1000, dimensions)) @ normals.T > 0
        rankings = np.unique(sides[:20], axis=0)
        linear = ByCount(np.arange(planes) < 1, np.linspace(0, 1, planes))
        table = ByRanking(rankings, rng.random(len(rankings)))
        for bonus in (by_count(rng, planes), by_count(rng, planes, required=2), linear, table):
            groups = decompose(normals, offsets, bonus, 20.0, lambda: None).groups
            assert np.abs(signed_sum(groups, sides) - factor_at(bonus, sides)).max() < 1e-12


def test_a_bonus_multiplied_out_pays_the_same_on_every_ranking():
    rng = np.random.default_rng(0)
    sides = np.argwhere(np.ones((2,) * 6)) > 0
    tables = ByRanking(sides[::9], rng.random(8)), ByRanking(sides, sides.mean(axis=1))
    for bonus in (by_count(rng, 6), by_count(rng, 6, required=2), *tables):
        assert np.abs(signed_sum(bonus.expansion(100), sides) - factor_at(bonus, sides)).max() < 1e-12


def test_an_expansion_that_is_too_large_is_not_built():
    assert by_count(np.random.default_rng(0), 500).expansion(5000) is None

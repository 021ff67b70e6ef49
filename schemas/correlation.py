"""What makes a matrix a correlation matrix."""

import numpy as np

from schemas.base import FieldError

ROUNDING = 1e-9  # what a matrix computed in doubles may be off by; pricers count it in their error


def check_correlation(field: str, correlation: float | list[list[float]], assets: int) -> None:
    if not isinstance(correlation, list):
        if assets > 1 and correlation < -1 / (assets - 1) - ROUNDING:
            raise FieldError(field, f"{assets} assets cannot all be correlated below {-1 / (assets - 1):.6g}")
        return
    if len(correlation) != assets or any(len(row) != assets for row in correlation):
        raise FieldError(field, f"should be one number or a {assets} x {assets} matrix, as spot has {assets} entries")
    matrix = np.array(correlation)
    if (off := np.abs(matrix.diagonal() - 1)).max() > ROUNDING:
        i = int(off.argmax())
        raise FieldError(field, f"should have 1 on the diagonal, but entry [{i}][{i}] is {matrix[i, i]:g}")
    if (skew := np.abs(matrix - matrix.T)).max() > ROUNDING:
        i, j = divmod(int(skew.argmax()), assets)
        raise FieldError(field, f"should be symmetric, but entry [{i}][{j}] differs from [{j}][{i}]")
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -ROUNDING:
        raise FieldError(field, f"should be positive semi-definite, but has the eigenvalue {lowest:.3g}")

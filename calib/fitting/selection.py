"""Choosing a regression's columns one at a time, by how much each helps on held-out folds."""

from collections.abc import Sequence

import numpy as np

from calib.fitting.measures import FOLDS, leaving_out
from edged.kernels.arrays import Floats, Singles

# Columns have about unit variance, so these are shares of it.
_RIDGE, _EXACT = 1e-4, 1e-7


class Selection:
    """Column 0 is the target and column 1 is all ones. Only sums of products are kept."""

    def __init__(self, columns: Singles) -> None:
        """`columns[column, row]`, with the rows in order of time."""
        folds = np.array_split(columns.astype(np.float64), FOLDS, axis=1)
        self._held_out = np.stack([fold @ fold.T for fold in folds]) / columns.shape[1]
        self._training = self._held_out.sum(axis=0) - self._held_out
        self.chosen: list[int] = []
        self._sweep(1)

    @property
    def error(self) -> float:
        return max(float(self._held_out[:, 0, 0].sum()), _EXACT)

    def add_best(self, candidates: Sequence[int], most: int, least_gain: float) -> None:
        """Add columns while one cuts the error by this share, and helps in all folds but one."""
        for _ in range(most):
            training, held_out = self._training, self._held_out
            slopes = training[:, candidates, 0] / (training[:, candidates, candidates] + _RIDGE)
            before = held_out[:, :1, 0]
            change = slopes * (slopes * held_out[:, candidates, candidates])
            after = before + change - 2 * slopes * held_out[:, candidates, 0]
            ratios = np.log(np.maximum(after, _EXACT) / np.maximum(before, _EXACT))
            gains = -np.maximum(ratios.mean(axis=0), np.median(ratios, axis=0))
            gains[(ratios < 0).sum(axis=0) < FOLDS - 1] = 0
            if gains.max() < least_gain:
                return
            self._add(candidates[int(gains.argmax())])

    def add_all(self, columns: Sequence[int], least_gain: float) -> None:
        """Add columns that may help only together, if they cut the error by this share."""
        before = self._training.copy(), self._held_out.copy(), list(self.chosen)
        to_beat = (1 - least_gain) * self.error
        for column in columns:
            if self._training[:, column, column].min() > _EXACT:
                self._add(column)
        if self.error >= to_beat:
            self._training, self._held_out, self.chosen = before

    def _add(self, column: int) -> None:
        self.chosen.append(column)
        self._sweep(column)

    def _sweep(self, column: int) -> None:
        """Take out of every column what this one explains in the training folds."""
        slopes = self._training[:, column] / (self._training[:, column, column, None] + 1e-12)
        for products in (self._training, self._held_out):
            half = products[:, column] - products[:, column, column, None] * slopes / 2
            outer = slopes[:, :, None] * half[:, None]
            products -= outer + outer.transpose(0, 2, 1)


def regress(columns: Floats, target: Floats, folds: Sequence[slice]) -> Floats:
    """Return the coefficients of `columns[column, row]` without each fold, and then with all."""
    both = np.vstack([columns, target])
    products = leaving_out(np.stack([both[:, fold] @ both[:, fold].T for fold in folds]))
    ridge = _RIDGE / 10 * target.size * np.eye(len(columns))
    solved = np.linalg.solve(products[:, :-1, :-1] + ridge, products[:, :-1, -1:])
    return np.asarray(solved[..., 0], np.float64)

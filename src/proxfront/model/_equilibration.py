"""Column factors that, with row factors, bring a matrix's entries near 1."""

import numpy as np

from proxfront._types import Array

RUIZ_PASSES = 12  # each takes the root of the imbalance, so these cover the range of floats in use
BALANCED = 2.0  # the factor within which all columns' largest entries then lie
UNEVEN = np.log(100)  # a mean distance of the entries from 1 at which another start is tried
LEAST_SQUARES_PASSES = 20


class Magnitudes:
    """The positive entries of a matrix, row by row."""

    def __init__(self, rows: Array, columns: Array, entries: Array, n_columns: int) -> None:
        self._starts = np.flatnonzero(np.diff(rows, prepend=-1))
        self._counts = np.diff(self._starts, append=len(rows))
        self._columns, self._entries, self._n_columns = columns, entries, n_columns

    def column_factors(self) -> Array:
        """Ruiz's method looks only at the largest entries, so residue does not mislead it.

        But it has many fixed points, and in wild units may stop at a poor one. It is then started
        again from Curtis and Reid's factors, which do not depend on the units.
        """
        if not len(self._entries):
            return np.ones(self._n_columns)
        factors, unevenness = self._ruiz(np.ones(self._n_columns))
        if unevenness > UNEVEN:
            others, less = self._ruiz(self._least_squares())
            return others if 2 * less < unevenness else factors
        return factors

    def _ruiz(self, factors: Array) -> tuple[Array, float]:
        entries = self._entries * factors[self._columns]
        entries /= self._by_entry(np.maximum, entries)
        for _ in range(RUIZ_PASSES):
            largest = np.zeros(self._n_columns)
            np.maximum.at(largest, self._columns, entries)
            largest[largest == 0] = 1.0
            if largest.min() * BALANCED >= 1:
                break
            change = 1 / np.sqrt(largest)
            factors = factors * change
            entries *= change[self._columns]
            entries /= np.sqrt(self._by_entry(np.maximum, entries))
        return factors, float(np.abs(np.log(entries)).mean())

    def _least_squares(self) -> Array:
        logs, shifts = np.log(self._entries), np.zeros(self._n_columns)
        row_counts = np.repeat(self._counts, self._counts)
        column_counts = np.maximum(np.bincount(self._columns, minlength=self._n_columns), 1)
        for _ in range(LEAST_SQUARES_PASSES):
            row_means = self._by_entry(np.add, logs + shifts[self._columns]) / row_counts
            shifts = np.bincount(self._columns, row_means - logs, self._n_columns) / column_counts
        return np.exp(shifts)

    def _by_entry(self, operation: np.ufunc, values: Array) -> Array:
        """Each row's reduction, once for each of its entries."""
        return np.repeat(operation.reduceat(values, self._starts), self._counts)

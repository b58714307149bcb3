"""What a nonsmooth part may add to the row of a lifted form in which it stands."""

from collections.abc import Sequence
from typing import Any, Protocol

from proxfront._types import Array, Matrix


class LiftedRow(Protocol):
    """Each call adds a term to the row, and appends that term's duals to the function's."""

    def add_coordinate_kinks(self, columns: Array, center: Array, low: Array, high: Array) -> None:
        """sum(max(low * r, high * r)) for r = x[columns] - center. It has no duals."""

    def add_kinks(self, matrix: Matrix, center: Array, low: Array, high: Array) -> None:
        """The same for r = matrix @ x - center. It has a dual for each entry of r."""

    def add_excesses(self, matrix: Matrix, slope: float, price: float) -> None:
        """The least over t of price * t + slope * sum(max(matrix @ x - t, 0)). A dual a row."""

    def add_norms(self, matrix: Matrix, center: Array, starts: Array) -> None:
        """The 2-norms of consecutive groups of matrix @ x - center. A dual a row."""

    def add_maximum(self, matrix: Matrix, offsets: Array, pieces: Sequence[Any]) -> None:
        """The largest of matrix @ x + offsets and of some Composites.

        It has a dual for each row, then one for each piece, and then the pieces' own.
        """

    def add_general(self, part: Any) -> None:
        """A convex part that only the user's code knows. It has a dual for each variable."""

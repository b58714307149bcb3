"""What a trace remembers besides its expression: large matrix products, and kinks.

Each gets fresh symbols. A function is then an expression of x, of the *lifts* y = M x + c, and of
the *bends* u. Its Hessian in (x, y) stays sparse however large M is, and the bends on which it
depends linearly are its nonsmooth terms.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

import casadi as ca
import numpy as np
from scipy import sparse

from proxfront._types import Array, Matrix

SX = Any  # casadi.SX


class UntraceableError(TypeError):
    """The function does something that an expression cannot record."""


@dataclass(frozen=True)
class Bend:
    """max: each symbol is the largest of a row of the argument. abs and sqrt act entry by entry.

    norm: the one symbol is the 2-norm of the argument.
    """

    kind: Literal["max", "abs", "norm", "sqrt"]
    symbols: SX
    argument: SX

    def written_out(self) -> tuple[SX, SX]:
        """The symbols' true expressions, and expressions that are zero on their kinks."""
        if self.kind == "abs":
            return ca.fabs(self.argument), self.argument
        if self.kind != "max":
            inner = ca.sumsqr(self.argument) if self.kind == "norm" else self.argument
            return ca.sqrt(inner), ca.SX(0, 1)
        largest, *others = ca.horzsplit(self.argument)
        switches = [ca.SX(0, 1)]
        for other in others:
            switches.append(largest - other)
            largest = ca.fmax(largest, other)
        return largest, ca.vcat(switches)


@dataclass
class Record:
    x: SX
    lifts: list[tuple[SX, Matrix, Array]] = field(default_factory=list)
    bends: list[Bend] = field(default_factory=list)
    switches: list[SX] = field(default_factory=list)  # zero where a comparison flips

    def bend(self, kind: Any, count: int, argument: SX) -> SX:
        self.bends.append(Bend(kind, ca.SX.sym("u", count), argument))
        return self.bends[-1].symbols

    def lift(self, matrix: Matrix, affine: SX) -> SX:
        offset = np.zeros(matrix.shape[0])
        if affine is not self.x:
            inner, shift = self.affine_form(affine)
            matrix, offset = matrix @ inner, matrix @ shift
        self.lifts.append((ca.SX.sym("y", matrix.shape[0]), matrix, offset))
        return self.lifts[-1][0]

    def inputs_of(self, expression: SX) -> tuple[SX, Matrix | None, Array]:
        """The symbols (x, y) that an expression needs, with the M and c of those lifts."""
        used = [lift for lift in self.lifts if ca.depends_on(expression, lift[0])]
        if not used:
            return self.x, None, np.zeros(0)
        symbols, matrices, offsets = zip(*used, strict=True)
        if any(sparse.issparse(matrix) for matrix in matrices):
            stacked = sparse.vstack([sparse.csr_array(matrix) for matrix in matrices], "csc")
        else:
            stacked = np.vstack(matrices)
        return ca.vcat([self.x, *symbols]), stacked, np.concatenate(offsets)

    def affine_form(self, expression: SX) -> tuple[Matrix, Array]:
        """The matrix and the offset of a vector that is affine in x."""
        inputs, lifted, offset = self.inputs_of(expression)
        function = ca.Function("affine", [inputs], [expression, ca.jacobian(expression, inputs)])
        n_var = self.x.numel()
        value, slopes = function(np.r_[np.zeros(n_var), offset])
        matrix = sparse.csr_array(slopes.sparse())
        if lifted is not None:
            matrix = matrix[:, :n_var] + matrix[:, n_var:] @ lifted
        return matrix.tocsr() if sparse.issparse(matrix) else matrix, value.full().ravel()

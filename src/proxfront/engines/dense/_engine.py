"""The general engine: an active-set method, with an interior-point method where a guess fails."""

import ctypes
import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from proxfront._types import Array
from proxfront.compiled._clock import set_deadline
from proxfront.engines._contract import Solutions, Subproblems, WarmStart
from proxfront.engines._lifting import LiftedForm
from proxfront.engines._one_sided import OneSided
from proxfront.engines._safeguard import Safeguard, convexify
from proxfront.engines.dense._active_set import solve_by_active_set
from proxfront.engines.dense._barrier import new_pairs
from proxfront.engines.dense._interior import solve_by_interior_point
from proxfront.engines.dense._lifted import CALLBACK, Answers, Form, Models, new_work
from proxfront.engines.dense._packing import pack
from proxfront.expressions.lowered._composite import Composite
from proxfront.expressions.lowered._hessians import dense_sum
from proxfront.expressions.lowered._smooth import SmoothPart
from proxfront.model._feasible_set import Constraints

# Each attempt: the factor on the typical lengths, the tolerance, the least centring, and how far
# inside the bounds to start. Later ones are slower and surer.
ATTEMPTS = ((1.0, 1e-10, 0.0, 0.1), (1e3, 1e-12, 0.2, 1e-4), (1e-3, 1e-12, 0.2, 0.1))


class DenseEngine:
    name = "interior-point"

    def __init__(self, functions: Sequence[Composite], constraints: Constraints, lengths: Array):
        self._lifted, self._linear = LiftedForm(functions, constraints), OneSided(constraints)
        self._form = pack(self._lifted, self._linear, constraints, lengths)
        self._smooth = [part for _, part in self._lifted.smooth]
        self._safeguard = Safeguard(functions, constraints)
        self._scratch = threading.local()
        form, n_var = self._form, len(lengths)
        self._calls_back = bool((form.pieces.table["kind"] == CALLBACK).any())
        self._tolerable = 1e-6 if any(part.calls(1) for part in self._smooth) else 1e-10

        width, row_kinks = form.linear.shape[1], len(form.affine.centers) - form.n_coordinate
        # About the interior point's cost.
        self._pivots = 20 + 4 * width + width**2 // 60 + row_kinks // 3
        # Walking across many rows' kinks from a cold start takes longer than the interior point.
        self.has_few_kinks = row_kinks <= 2 * width and not len(form.norms)
        sweep = len(form.affine.values) / 2 + form.linear.size + len(form.pieces.code) + 20 * width
        self.cost = 4e-6 + 2e-8 * sweep * (1 + (row_kinks > 0)) + 1e-3 * self._calls_back
        varying = sum(not part.is_quadratic for f in functions for part in f.smooth)
        self.row_bytes = 24.0 * varying * n_var**2 + 20.0 * row_kinks

    def new_warm_start(self, count: int) -> WarmStart:
        form = self._form
        shared = len(form.lower) + len(form.rows)
        return (
            np.zeros(count, bool),
            np.zeros((count, len(form.aux_serves))),
            np.zeros((count, shared + len(form.affine.centers))),
            np.zeros((count, shared + len(form.kinks) + len(form.norms)), np.int8),
        )

    def solve(self, batch: Subproblems, warm_start: WarmStart, patient: bool = True) -> Solutions:
        """Unless patient, it makes only the first of the interior-point attempts."""
        attempts = ATTEMPTS if patient else ATTEMPTS[:1]
        diagonal, hessians, slot, indefinite = self._safeguard(batch)
        given = batch.x, batch.length, batch.offset, batch.gradient, diagonal
        models = Models(*given, hessians, slot, batch.scale, batch.level)
        answers = Answers(
            batch.x.copy(),
            np.zeros(batch.offset.shape),
            np.zeros(batch.offset.shape),
            np.zeros(batch.x.shape),
            np.zeros(len(batch.x)),
            np.zeros(len(batch.x), bool),
            *warm_start,
        )
        if self._calls_back:
            with _Callback(self._smooth, batch.x.shape[1]) as address:
                pieces = self._form.pieces._replace(callback=address)
                self._cascade(
                    self._form._replace(pieces=pieces), models, answers, attempts, batch.deadline
                )
        else:
            self._cascade(self._form, models, answers, attempts, batch.deadline)
        answers.warm[:] = answers.solved
        return Solutions(*answers[:6], indefinite)

    def multipliers(self, X: Array, warm_start: WarmStart) -> Array:
        form, lifted = self._form, self._lifted
        rows = warm_start[2][:, lifted.n_var : lifted.n_var + len(form.rows)]
        affine = warm_start[2][:, lifted.n_var + len(form.rows) + form.n_coordinate :]
        return lifted.multipliers(
            linear=self._linear.two_sided(rows[:, lifted.n_rows :]),
            rows=rows,
            kinks=affine[:, : lifted.n_kinks],
            norms=affine[:, lifted.n_kinks :],
        )

    def _cascade(
        self, form: Form, models: Models, answers: Answers, attempts: Any, deadline: float
    ) -> None:
        work, system, pairs = self._workspace(models.scale.shape[1], int(models.level.max()) + 1)
        set_deadline(work.clock, deadline)
        guessed = np.flatnonzero(answers.warm | self.has_few_kinks)
        plan = np.array([self._pivots, self._tolerable, 0.0])
        solve_by_active_set(form, models, answers, guessed, work, system, plan)
        plan[2] = 1.0
        for stretch, *settings in attempts:
            if answers.solved.all() or time.time() >= deadline:
                return
            rest = np.flatnonzero(~answers.solved)
            stretched = models if stretch == 1 else models._replace(length=stretch * models.length)
            solve_by_interior_point(
                form, stretched, answers, rest, work, system, pairs, np.array(settings)
            )
            rest = rest[np.isfinite(answers.error[rest])]
            solve_by_active_set(form, models, answers, rest, work, system, plan)

    def _workspace(self, n_obj: int, n_levels: int) -> Any:
        spaces = vars(self._scratch)
        if n_levels not in spaces:
            work, system = new_work(self._form, n_obj, n_levels)
            spaces[n_levels] = work, system, new_pairs(self._form, work)  # type: ignore[index]
        return spaces[n_levels]  # type: ignore[index]


def _view(address: int, count: int) -> Array:
    return np.asarray((ctypes.c_double * count).from_address(address))


class _Callback:
    """Lets a kernel evaluate pieces in Python. Their exceptions are raised once it returns."""

    def __init__(self, parts: list[SmoothPart], n_var: int) -> None:
        self._parts, self._n_var = parts, n_var
        self._error: BaseException | None = None
        self._function = ctypes.CFUNCTYPE(None, *[ctypes.c_ssize_t] * 3)(self._evaluate)

    def _evaluate(self, piece: int, x: int, outputs: int) -> None:
        n, part = self._n_var, self._parts[piece]
        out = _view(outputs, 1 + n + n * n)
        out[0] = np.nan
        if self._error is not None:
            return
        try:
            X = _view(x, n)[None].copy()
            if np.isfinite(value := part.value(X)[0]):
                gradient, blocks = part.expand(X, 2)
                hessian = (
                    convexify(dense_sum(blocks, 1, n))[0]
                    if part.calls(2)
                    else dense_sum(blocks, 1, n)
                )
                out[0], out[1 : n + 1], out[n + 1 :] = value, gradient[0], hessian.ravel()
        except BaseException as error:
            self._error = error

    def __enter__(self) -> int:
        return ctypes.cast(self._function, ctypes.c_void_p).value or 0

    def __exit__(self, *_: Any) -> None:
        if self._error is not None:
            raise self._error

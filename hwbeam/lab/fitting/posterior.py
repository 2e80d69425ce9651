"""Linear Gaussian inference: what readings say about the unknowns, and which readings would say most.

Rows are divided by their noise and unknowns by their prior, so both have unit variance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from hwbeam.base.numeric import Floats, Ints

MAX_FACTORED_ROWS = 4200  # I + J J' then takes 140 MB
_MAX_PRODUCT_ROWS = 2000  # with laws of the states, conjugate gradients are faster from here on
_ROWS_AT_ONCE = 512  # of a product that is worked out in pieces: 16 MB for 4096 columns
_DENSE_SHARE = 0.05  # of the rows: a column that is in more is multiplied as a dense one
_MAX_ITERATIONS = 400  # of conjugate gradients; the next Gauss-Newton step goes on from there
_DRAWS = 3  # from the posterior, for its variances


@dataclass(frozen=True, eq=False)
class Posterior:
    """The covariance is F'F with more rows than unknowns, and otherwise I - F'F, which is the smaller job."""

    factor: Floats
    is_update: bool

    @classmethod
    def of(cls, jacobian: Floats) -> Self:
        from scipy.linalg import cholesky, lapack, solve_triangular

        is_update = len(jacobian) < jacobian.shape[1]
        gram = jacobian @ jacobian.T if is_update else jacobian.T @ jacobian
        gram[np.diag_indices(len(gram))] += 1
        # It is symmetric, and LAPACK works on the transpose in place.
        lower = cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)
        if is_update:
            return cls(solve_triangular(lower, jacobian, lower=True, check_finite=False), True)
        return cls(lapack.dtrtri(lower, lower=1, overwrite_c=1)[0], False)

    def times(self, vector: Floats) -> Floats:
        product = self.factor.T @ (self.factor @ vector)
        return np.asarray(vector - product if self.is_update else product)

    def step(self, jacobian: Floats, residual: Floats, now: Floats) -> Floats:
        """The step that minimises |J step - residual|^2 + |now + step|^2."""
        return self.times(jacobian.T @ (residual + jacobian @ now)) - now

    @property
    def variances(self) -> Floats:
        squares = np.einsum("ij,ij->j", self.factor, self.factor)
        return np.asarray((1 - squares).clip(0) if self.is_update else squares)

    def variances_of(self, rows: Floats) -> Floats:
        squares = np.zeros(len(rows))
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[first : first + _ROWS_AT_ONCE]
            found = ((some @ self.factor.T) ** 2).sum(axis=1)
            squares[first : first + len(some)] = (some**2).sum(axis=1) - found if self.is_update else found
        return squares.clip(0)

    def covariance_of(self, rows: Floats) -> Floats:
        projected = rows @ self.factor.T
        product = projected @ projected.T
        return np.asarray(rows @ rows.T - product if self.is_update else product)


class SparsePosterior:
    """For a Jacobian that is the product of two sparse matrices, which is far denser than either."""

    def __init__(self, rows: Any, basis: Any) -> None:
        self._rows = rows
        self._basis = basis
        self._transposes = (basis.T, rows.T)  # these share the factors' memory
        most = MAX_FACTORED_ROWS if basis.nnz <= basis.shape[0] else _MAX_PRODUCT_ROWS
        self._factor = self._factorize() if rows.shape[0] <= most else None

    def _factorize(self) -> Any:
        """Of I + J J'. Some unknowns are in most rows; those of single states are many and in few."""
        from scipy.linalg import cho_factor

        jacobian = (self._rows @ self._basis).tocsc()
        is_dense = np.diff(jacobian.indptr) > _DENSE_SHARE * jacobian.shape[0]
        sparse = jacobian[:, ~is_dense]
        transposed = sparse.T
        sparse = sparse.tocsr()
        gram = np.zeros((jacobian.shape[0], jacobian.shape[0]))
        for start in range(0, len(gram), _ROWS_AT_ONCE):
            (sparse[start : start + _ROWS_AT_ONCE] @ transposed).toarray(
                out=gram[start : start + _ROWS_AT_ONCE]
            )
        columns = np.flatnonzero(is_dense)
        for some in np.array_split(columns, 1 + len(columns) // (2 * _ROWS_AT_ONCE)):
            dense = jacobian[:, some].toarray()
            gram += dense @ dense.T
        gram[np.diag_indices(len(gram))] += 1
        return cho_factor(gram.T, overwrite_a=True, check_finite=False)

    def change(self, step: Floats) -> Floats:
        """J step."""
        return np.asarray(self._rows @ (self._basis @ step))

    def _transposed_times(self, residual: Floats) -> Floats:
        return np.asarray(self._transposes[0] @ (self._transposes[1] @ residual))

    def step(self, residual: Floats, now: Floats) -> Floats:
        """The step that minimises |J step - residual|^2 + |now + step|^2."""
        from scipy.linalg import cho_solve
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import LinearOperator, cg

        if self._factor is not None:
            weights = cho_solve(self._factor, residual + self.change(now), check_finite=False)
            return self._transposed_times(weights) - now
        size = len(now)
        normal = LinearOperator(
            (size, size), lambda step: self._transposed_times(self.change(step)) + step, dtype=float
        )
        diagonal = self._basis.multiply(self._basis).T @ self._rows.multiply(self._rows).sum(axis=0)  # nearly
        wanted = self._transposed_times(residual) - now
        scaling = diags_array(1 / (diagonal + 1))
        return np.asarray(cg(normal, wanted, rtol=1e-6, maxiter=_MAX_ITERATIONS, M=scaling)[0])

    @cached_property
    def _priors(self) -> Floats:
        return np.random.default_rng(0).standard_normal((_DRAWS, self._basis.shape[1]))

    @cached_property
    def draws(self) -> Floats:
        """Errors of the unknowns, drawn from the posterior."""
        noises = np.random.default_rng(1).standard_normal((_DRAWS, self._rows.shape[0]))
        return np.array([self.step(*pair) for pair in zip(noises, self._priors, strict=True)])

    @property
    def variances(self) -> Floats:
        """Rough, and meant to be summed. What a draw has lost of its prior is what was measured."""
        return np.asarray(1 - np.mean((self.draws + self._priors) ** 2, axis=0))

    def variances_of(self, rows: Floats) -> Floats:
        from scipy.linalg import cho_solve

        if self._factor is None:
            return np.asarray(np.mean((rows @ self.draws.T) ** 2, axis=1))
        changes = self.change(rows.T)
        known = (changes * cho_solve(self._factor, changes, check_finite=False)).sum(axis=0)
        return np.asarray(((rows**2).sum(axis=1) - known).clip(0))


def most_informative(covariance: Floats, count: int) -> Ints:
    """Greedy D-optimal design: each choice is the reading least predictable from those before it.

    `covariance` is that of the candidates' predictions, in units of their noise.
    """
    left = np.diag(covariance).copy()
    chosen = []
    updates = np.zeros((min(count, len(left)), len(left)))
    for step in range(len(updates)):
        best = int(left.argmax())
        chosen.append(best)
        # Taking reading b lowers the covariance by c c' / (1 + c[b]), where c is its column of what is left.
        column = covariance[best] - updates[:step, best] @ updates[:step]
        updates[step] = column / np.sqrt(1 + max(left[best], 0))
        left -= updates[step] ** 2
        left[best] = -np.inf
    return np.array(chosen, int)

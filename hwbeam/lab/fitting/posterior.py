"""Linear Gaussian inference: what readings say about the unknowns, and which readings would say most.

Rows are divided by their noise and unknowns by their prior, so both have unit variance.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.base.numeric import Floats, Ints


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
        lower = cholesky(gram, lower=True, overwrite_a=True, check_finite=False)
        if is_update:
            return cls(solve_triangular(lower, jacobian, lower=True, check_finite=False), True)
        return cls(lapack.dtrtri(lower, lower=1)[0], False)

    def times(self, vector: Floats) -> Floats:
        product = self.factor.T @ (self.factor @ vector)
        return np.asarray(vector - product if self.is_update else product)

    @property
    def variances(self) -> Floats:
        squares = np.einsum("ij,ij->j", self.factor, self.factor)
        return np.asarray((1 - squares).clip(0) if self.is_update else squares)

    def variances_of(self, rows: Floats) -> Floats:
        squares = ((rows @ self.factor.T) ** 2).sum(axis=1)
        return np.asarray(((rows**2).sum(axis=1) - squares).clip(0) if self.is_update else squares)

    def covariance_of(self, rows: Floats) -> Floats:
        projected = rows @ self.factor.T
        product = projected @ projected.T
        return np.asarray(rows @ rows.T - product if self.is_update else product)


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

"""Solves  N·d + Eᵀ·y = force,  E·d = residual,  for a positive semidefinite N.

It uses Cholesky's method on N + EᵀE, and the Schur complement for y. Adding EᵀE changes nothing
where the equations hold, and supplies the rank that they give. All rows are scaled to length 1,
since an interior-point method makes the diagonal of N span thirty orders of magnitude.
"""

import numpy as np

from quasiopt.framework.utils.arrays import EPSILON, Array, Mask

_RIDGE = 1e-15  # this is added to the unit diagonal, against rounding
_RIDGE_GROWTH, _MOST_RIDGES = 100, 8  # it grows after each failed factorisation, up to about 0.1
# Equations are dependent if a singular value is below this·(the largest).
_DEPENDENT = 100 * EPSILON
_TINY = 1e-300  # keeps an empty equation from being divided by 0


class NormalEquations:
    """One factorisation. It overwrites N. Variables that are `is_held` do not move."""

    def __init__(self, N: Array, E: Array, is_held: Mask) -> None:
        from scipy.linalg.lapack import dpotrs

        self._substitute, diagonal = dpotrs, N.diagonal()
        self._scales = np.where(diagonal > 0, 1 / np.sqrt(diagonal), 1.0)
        self._scales[is_held] = 0.0
        E = E * self._scales
        self._equation_scales = 1 / np.sqrt(np.vecdot(E, E) + _TINY)
        self._E = E = E * self._equation_scales[:, None]
        N *= self._scales
        N *= self._scales[:, None]
        if len(E):
            N += E.T @ E
        self._factor = _cholesky_with_ridge(N)
        if len(E):
            self._responses = dpotrs(self._factor, E.T)[0]  # N⁻¹Eᵀ
            schur = np.nan_to_num(E @ self._responses)
            self._inverse_schur = np.linalg.pinv(schur, _DEPENDENT, hermitian=True)

    def solve(self, force: Array, residual: Array) -> tuple[Array, Array]:
        """d and y."""
        scales = self._scales
        if not residual.size:
            return self._substitute(self._factor, force * scales)[0] * scales, residual
        residual = residual * self._equation_scales
        d = self._substitute(self._factor, force * scales + residual @ self._E)[0]
        y = self._inverse_schur @ (self._E @ d - residual)
        return (d - self._responses @ y) * scales, y * self._equation_scales


def _cholesky_with_ridge(N: Array) -> Array:
    from scipy.linalg.lapack import dpotrf

    ridge = _RIDGE + (N.diagonal() == 0)  # an empty row is left out by a 1
    for _ in range(_MOST_RIDGES):
        N.flat[:: len(N) + 1] += ridge
        factor, failed = dpotrf(N.T, clean=False)
        if not failed:
            break
        ridge = _RIDGE_GROWTH * ridge.min()
    return np.asarray(factor)

"""Minimise a quadratic plus soft limits on linear forms, by Newton's method.

The cost of x is x'Hx / 2 + g'x, plus a penalty for each row z = z0 + a'x. A row is free from `low`
to `high`. Beyond, its slope rises over `width` up to `slope`, and stays there (Huber's function).
"""

import numpy as np

from ....envs.compiling import compiler

LOW, HIGH, SLOPE, WIDTH = range(4)
_MOST_STEPS, _MOST_TRIES = 40, 20
_LEAST_GAIN_USD = 1e-8

vectorised = compiler(fastmath=True, error_model="numpy")


@vectorised
def _force(limits: np.ndarray, row: int, z: float) -> float:
    beyond = z - min(max(z, limits[LOW, row]), limits[HIGH, row])
    return limits[SLOPE, row] * min(max(beyond / limits[WIDTH, row], -1.0), 1.0)


@vectorised
def _solve_in_place(matrix: np.ndarray, x: np.ndarray) -> None:
    """By Cholesky, from the lower triangle."""
    size = len(x)
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = np.sqrt(max(rest, 1e-14)) if i == j else rest / matrix[j, j]
        for k in range(i):
            x[i] -= matrix[i, k] * x[k]
        x[i] /= matrix[i, i]
    for i in range(size - 1, -1, -1):
        x[i] /= matrix[i, i]
        for k in range(i):
            x[k] -= matrix[i, k] * x[i]


@vectorised
def _step_length(
    limits: np.ndarray, z: np.ndarray, dz: np.ndarray, linear: float, curved: float, first: float
) -> float:
    """Where the slope along a step, `first` at its start, comes to about zero.

    That slope is piecewise linear and rising, so Newton's rule finds it, kept within a bracket.
    """
    near, far, length = 0.0, 1.0, 1.0
    for _ in range(_MOST_TRIES):
        slope, rise = linear + length * curved, curved
        for row in range(len(z)):
            force = _force(limits, row, z[row] + length * dz[row])
            slope += dz[row] * force
            bending = (force != 0.0) & (abs(force) < limits[SLOPE, row])
            rise += bending * dz[row] ** 2 * limits[SLOPE, row] / limits[WIDTH, row]
        if abs(slope) < -0.05 * first or (length == 1.0 and slope < 0):
            return length
        near, far = (length, far) if slope < 0 else (near, length)
        length -= slope / rise
        if not near < length < far:
            length = near + (far - near) * (0.5 if near else 0.2)
    return near


@vectorised
def minimise(
    hessian: np.ndarray, gradient: np.ndarray, rows: np.ndarray, z: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """The best x, sought from zero. `z` is left at its value there."""
    size = len(gradient)
    x, smooth, step, bent = np.zeros(size), gradient.copy(), np.empty(size), np.empty(size)
    matrix, dz = np.empty((size, size)), np.empty(len(z))
    for _ in range(_MOST_STEPS):
        for i in range(size):
            bent[i] = smooth[i]
            for j in range(size):
                matrix[i, j] = hessian[i, j]
        for row in range(len(z)):
            force = _force(limits, row, z[row])
            if force == 0.0 and limits[LOW, row] < limits[HIGH, row]:
                continue
            for i in range(size):
                bent[i] += force * rows[row, i]
            if abs(force) < limits[SLOPE, row]:
                for i in range(size):
                    weight = rows[row, i] * limits[SLOPE, row] / limits[WIDTH, row]
                    if weight != 0.0:
                        for j in range(size):
                            matrix[i, j] += weight * rows[row, j]
        for i in range(size):
            step[i] = -bent[i]
        _solve_in_place(matrix, step)
        first = linear = curved = 0.0
        for i in range(size):
            first += bent[i] * step[i]
            linear += smooth[i] * step[i]
            bent[i] = 0.0
            for j in range(size):
                bent[i] += hessian[i, j] * step[j]
            curved += bent[i] * step[i]
        if -first < _LEAST_GAIN_USD:
            break
        for row in range(len(z)):
            change = 0.0
            for i in range(size):
                change += rows[row, i] * step[i]
            dz[row] = change
        length = _step_length(limits, z, dz, linear, curved, first)
        for i in range(size):
            x[i] += length * step[i]
            smooth[i] += length * bent[i]
        for row in range(len(z)):
            z[row] += length * dz[row]
        if length == 0.0:
            break
    return x

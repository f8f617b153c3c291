"""A bank of extended Kalman filters over speech and noise (Windmann and Haeb-Umbach 2008).

The state is z = (x, n), or (x, Dx, n) with dynamic features: X speech values, then C of noise.
One Gaussian is carried from frame to frame. Each switching state predicts and updates it, and
the results are merged by their moments. Equation numbers are the paper's.
"""

import numpy as np

from robust_fe.arrays import Array
from robust_fe.jit import helper, kernel

FIXED, SIMPLIFIED, FULL = range(3)
"""How the measurement covariance W of the noise is adapted."""

_NEGLIGIBLE = 1e-3  # a state less likely than this is left out of the merge
_LEAST_SCATTER, _MOST_SCATTER = 1e-3, 1e3
_START_FRAMES = 20.0  # what the first estimate of W is worth


@helper
def linearise(state: Array, basis: Array, expected: Array, jacobian: Array) -> None:
    """Fill h(z) of eq. 4, shape (X,), and its Jacobian (X, X + C), by eq. 7.

    The observed delta is taken to be Hx Dx, by the chain rule, with Hx held constant.
    """
    ceps, bins = basis.shape
    size = len(expected)
    gap, weighted = np.zeros(bins), np.empty((bins, ceps))
    for i in range(ceps):
        for m in range(bins):
            gap[m] += (state[size + i] - state[i]) * basis[i, m]
        expected[i] = state[i]
    for m in range(bins):
        small = np.exp(-abs(gap[m]))
        speech = (small if gap[m] > 0 else 1.0) / (1 + small)
        excess = max(gap[m], 0.0) + np.log(1 + small)
        for i in range(ceps):
            expected[i] += excess * basis[i, m]
            weighted[m, i] = speech * basis[i, m]
    by_speech = np.dot(basis, weighted)
    for i in range(ceps):
        for j in range(ceps):
            jacobian[i, j] = by_speech[i, j]
            jacobian[i, size + j] = (i == j) - by_speech[i, j]
    for i in range(size - ceps):
        expected[ceps + i] = 0
        for j in range(ceps):
            jacobian[ceps + i, ceps + j] = by_speech[i, j]
            expected[ceps + i] += by_speech[i, j] * state[ceps + j]


@helper
def _add_measurement_noise(target: Array, jacobian: Array, scatter: Array, error: float) -> None:
    """Add Wy = Hn W Hn' + Wc of eq. 6, for the statics and for any deltas."""
    size, ceps = len(jacobian), jacobian.shape[1] - len(jacobian)
    by_noise, scaled = np.empty((ceps, ceps)), np.empty((ceps, ceps))
    for start in range(0, len(target), ceps):
        for i in range(ceps):
            for j in range(ceps):
                by_noise[i, j] = jacobian[i, size + j]
                scaled[i, j] = jacobian[i, size + j] * scatter[start + i]
        product = np.dot(by_noise, scaled)  # Hn is symmetric
        for i in range(ceps):
            for j in range(ceps):
                target[start + i, start + j] += product[i, j]
            target[start + i, start + i] += error


@helper
def _factorise(matrix: Array) -> None:
    """Overwrite the lower triangle with its Cholesky factor."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = np.sqrt(max(total, 1e-12)) if i == j else total / matrix[j, j]


@helper
def _whiten(factor: Array, rows: Array) -> None:
    """Overwrite `rows` with the inverse of a lower triangular `factor` times them."""
    for i in range(len(factor)):
        row = rows[i]
        for k in range(i):
            weight, earlier = factor[i, k], rows[k]
            for j in range(len(row)):
                row[j] -= weight * earlier[j]
        scale = 1 / factor[i, i]
        for j in range(len(row)):
            row[j] *= scale


@helper
def _innovate(
    observed: Array,
    point: Array,
    mean: Array,
    covariance: Array,
    basis: Array,
    scatter: Array,
    error: float,
    jacobian: Array,
    cross: Array,
    factor: Array,
    surprise: Array,
) -> float:
    """Linearise at `point`, and return the log-likelihood of `observed` under the prediction.

    It fills H, H P, the Cholesky factor of S = H P H' + Wy, and the innovation whitened by it.
    """
    linearise(point, basis, surprise, jacobian)
    np.dot(jacobian, covariance, cross)
    np.dot(cross, jacobian.T, factor)
    _add_measurement_noise(factor, jacobian, scatter, error)
    _factorise(factor)
    distance, volume = 0.0, 1.0
    for i in range(len(surprise)):
        total = observed[i] - surprise[i]
        for j in range(len(mean)):
            total -= jacobian[i, j] * (mean[j] - point[j])
        for k in range(i):
            total -= factor[i, k] * surprise[k]
        surprise[i] = total / factor[i, i]
        distance += surprise[i] ** 2
        volume *= factor[i, i]
    return -distance / 2 - np.log(volume)


@helper
def _predict(
    mean: Array,
    covariance: Array,
    transition: Array,
    offset: Array,
    innovation: Array,
    drift: Array,
    new_mean: Array,
    new_covariance: Array,
) -> None:
    """Eqs. 1 and 3."""
    size = len(offset)
    moved = np.dot(transition, covariance[:size])
    turned = np.empty((size, size))
    for i in range(size):
        total = offset[i]
        for j in range(size):
            total += transition[i, j] * mean[j]
            turned[j, i] = moved[i, j]
        new_mean[i] = total
    speech = np.dot(transition, turned)
    for i in range(size):
        for j in range(size):
            new_covariance[i, j] = speech[i, j] + innovation[i, j]
        for j in range(size, len(mean)):
            new_covariance[i, j] = new_covariance[j, i] = moved[i, j]
    for i in range(size, len(mean)):
        new_mean[i] = mean[i]
        for j in range(size, len(mean)):
            new_covariance[i, j] = covariance[i, j] + drift[i - size, j - size]


@helper
def _solve(matrix: Array, rows: Array) -> Array:
    """The inverse of a positive definite `matrix`, times `rows`."""
    factor, inverse = matrix.copy(), np.eye(len(matrix))
    _factorise(factor)
    _whiten(factor, inverse)
    return np.dot(inverse.T, np.dot(inverse, rows))


@helper
def scatter_derivatives(
    by_noise: Array, spread: Array, errors: Array, full: bool, expected: bool
) -> tuple[Array, Array]:
    """The gradient s (eq. 34) and Hessian L (eq. 37) of R with respect to the diagonal of W.

    R = (ln det Wy + tr(Wy^-1 E)) / 2, with Wy as `spread` and E as `errors`. The printed sums
    count each off-diagonal term twice, and without that they collapse to these products. The
    `expected` Hessian, which has E = Wy, is never indefinite.
    """
    ceps = len(by_noise)
    if full:
        solved = _solve(spread, by_noise)
        information = np.dot(by_noise.T, solved)
        measured = np.dot(solved.T, np.dot(errors, solved))
    else:
        information, measured = np.zeros((ceps, ceps)), np.zeros((ceps, ceps))
        for i in range(ceps):
            information[i, i] = by_noise[i, i] ** 2 / spread[i, i]
            measured[i, i] = information[i, i] * errors[i, i] / spread[i, i]
    gradient, hessian = np.empty((ceps, 1)), np.empty((ceps, ceps))
    for i in range(ceps):
        gradient[i, 0] = (information[i, i] - measured[i, i]) / 2
        for j in range(ceps):
            other = information[i, j] if expected else measured[i, j]
            hessian[i, j] = information[i, j] * (other - information[i, j] / 2)
    return gradient, hessian


@helper
def _adapt(
    observed: Array,
    mean: Array,
    covariance: Array,
    jacobian: Array,
    basis: Array,
    error: float,
    full: bool,
    gamma: float,
    scatter: Array,
    curvature: Array,
) -> None:
    """Algorithm 1, from the posterior of the likeliest state. It updates w and K in place."""
    ceps, size = len(basis), len(jacobian)
    expected, spread = np.empty(size), np.zeros((ceps, ceps))
    linearise(mean, basis, expected, np.zeros_like(jacobian))
    errors = np.dot(np.dot(jacobian[:ceps], covariance), jacobian[:ceps].T)
    by_noise = np.empty((ceps, ceps))
    for i in range(ceps):
        for j in range(ceps):
            errors[i, j] += (observed[i] - expected[i]) * (observed[j] - expected[j])
            by_noise[i, j] = jacobian[i, size + j]
    _add_measurement_noise(spread, jacobian, scatter, error)
    gradient, hessian = scatter_derivatives(by_noise, spread, errors, full, True)
    for i in range(ceps):
        for j in range(ceps):
            curvature[i, j] += gamma * hessian[i, j]
    step = _solve(curvature, gradient)
    for i in range(ceps):
        moved = min(max(scatter[i] - gamma * step[i, 0], scatter[i] / 2), 2 * scatter[i])
        scatter[i] = min(max(moved, _LEAST_SCATTER), _MOST_SCATTER)


@kernel
def run_bank(
    observed: Array,
    basis: Array,
    log_weights: Array,
    transitions: Array,
    offsets: Array,
    innovations: Array,
    drift: Array,
    mean: Array,
    covariance: Array,
    scatter: Array,
    error: float,
    iterations: int,
    adaptation: int,
    gamma: float,
    power: float,
) -> Array:
    """The filtered means of z, shape (T, X + C).

    Args:
        observed: Noisy cepstra, with their deltas if the model has them, shape (T, X).
        basis: The DCT, shape (C, M).
        log_weights, transitions, offsets, innovations: ln P(s), A, b and C of eq. 3.
        drift: V, shape (C, C).
        mean, covariance: Of z before the first frame. They are left at their final values.
        scatter: The diagonal of W, then that of the noise's deltas, shape (X,). Likewise.
        error: The diagonal of Wc.
        iterations: How many times each likely filter is linearised again at its own estimate.
        adaptation: FIXED, SIMPLIFIED or FULL.
        gamma: The weight of a frame in the sequential EM.
        power: Of the likelihoods that weigh the switching states.
    """
    states, size, ceps, whole = len(offsets), observed.shape[1], len(basis), len(mean)
    result, scores = np.empty((len(observed), whole)), np.empty(states)
    means, covariances = np.empty((states, whole)), np.empty((states, whole, whole))
    jacobians, crosses = np.zeros((states, size, whole)), np.empty((states, size, whole))
    factors, surprises = np.empty((states, size, size)), np.empty((states, size))
    point, curvature = np.empty(whole), np.zeros((ceps, ceps))
    for i in range(ceps):
        curvature[i, i] = _START_FRAMES / 2 / scatter[i] ** 2
    for t in range(len(observed)):
        y, best = observed[t], 0
        for s in range(states):
            _predict(
                mean, covariance, transitions[s], offsets[s], innovations[s], drift, means[s], covariances[s]
            )
            scores[s] = log_weights[s] + power * _innovate(
                y, means[s], means[s], covariances[s], basis, scatter, error, jacobians[s], crosses[s], factors[s], surprises[s]
            )
            best = s if scores[s] > scores[best] else best
        peak, total = scores[best], 0.0
        for s in range(states):
            scores[s] = np.exp(scores[s] - peak)
            scores[s] *= scores[s] >= _NEGLIGIBLE
            total += scores[s]
        mean[:] = 0
        covariance[:] = 0
        for s in range(states):
            if scores[s] == 0:
                continue
            for turn in range(iterations + 1):
                if turn:
                    _innovate(
                        y, point, means[s], covariances[s], basis, scatter, error, jacobians[s], crosses[s], factors[s], surprises[s]
                    )
                _whiten(factors[s], crosses[s])
                np.dot(surprises[s], crosses[s], point)
                for i in range(whole):
                    point[i] += means[s, i]
            explained = np.dot(crosses[s].T, crosses[s])
            for i in range(whole):
                means[s, i] = point[i]
                mean[i] += scores[s] / total * point[i]
                for j in range(whole):
                    covariances[s, i, j] -= explained[i, j]
        for s in range(states):
            share = scores[s] / total
            for i in range(whole if share else 0):
                for j in range(i + 1):
                    apart = (means[s, i] - mean[i]) * (means[s, j] - mean[j])
                    covariance[i, j] += share * (covariances[s, i, j] + apart)
        for i in range(whole):
            result[t, i] = mean[i]
            for j in range(i):
                covariance[j, i] = covariance[i, j]
        if adaptation != FIXED:
            _adapt(
                y, means[best], covariances[best], jacobians[best], basis, error, adaptation == FULL, gamma, scatter, curvature
            )
    return result

"""A switching linear dynamic model of speech: x_t = A(s) x_t-1 + b(s) + u, u ~ N(0, C(s))."""

from dataclasses import dataclass

import numpy as np

from robust_fe.arrays import Array
from robust_fe.priors.mixture import kmeans, nearest, normalise

_RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class Switching:
    """S linear models of vectors of dimension X, chosen independently at each frame."""

    weights: Array  # (S,)
    transitions: Array  # A, (S, X, X)
    offsets: Array  # b, (S, X)
    covariances: Array  # C, (S, X, X)
    mean: Array  # of all frames, (X,)
    covariance: Array  # of all frames, (X, X)

    def log_joint(self, previous: Array, current: Array) -> Array:
        """ln p(s, x_t | x_t-1), shape (T, S)."""
        columns = []
        for weight, matrix, offset, covariance in zip(
            self.weights, self.transitions, self.offsets, self.covariances
        ):
            whitener = np.linalg.inv(np.linalg.cholesky(covariance))
            errors = (current - previous @ matrix.T - offset) @ whitener.T
            constant = np.log(weight) + np.log(np.diag(whitener) / (2 * np.pi) ** 0.5).sum()
            columns.append(constant - np.einsum("tx,tx->t", errors, errors) / 2)
        return np.stack(columns, axis=1)


def _maximise(previous: Array, current: Array, posteriors: Array, floor: float) -> Switching:
    dim = current.shape[1]
    rows = np.hstack([previous, np.ones((len(current), 1)), current])
    pooled, solutions, covariances = rows.T @ rows / len(rows), [], []
    for weights in posteriors.T:
        members = weights > 1e-6
        chosen = rows[members]
        # A frame's worth of the pooled statistics keeps an unused state sound.
        stats = (chosen.T * weights[members]) @ chosen + pooled
        inputs, cross = stats[: dim + 1, : dim + 1], stats[: dim + 1, dim + 1 :]
        solutions.append(np.linalg.solve(inputs + _RIDGE * np.eye(dim + 1), cross).T)
        residual = (stats[dim + 1 :, dim + 1 :] - solutions[-1] @ cross) / stats[dim, dim]
        covariances.append((residual + residual.T) / 2 + floor * np.eye(dim))
    counts, stacked = posteriors.sum(axis=0) + 1, np.stack(solutions)
    overall = np.atleast_2d(np.cov(current.T)) + floor * np.eye(dim)
    return Switching(
        *(counts / counts.sum(), stacked[:, :, :dim], stacked[:, :, dim], np.stack(covariances)),
        *(current.mean(axis=0), overall),
    )


def fit_switching(
    previous: Array, current: Array, count: int, *, iterations: int, seed: int, floor: float = 1e-3
) -> Switching:
    """EM on pairs of consecutive frames (T, X), started from clusters of value and change."""
    features = np.hstack([current, current - previous]).astype(np.float32)
    posteriors = np.eye(count)[nearest(features, kmeans(features, count, seed=seed))]
    previous, current = previous.astype(float), current.astype(float)
    model = _maximise(previous, current, posteriors, floor)
    for _ in range(iterations):
        model = _maximise(
            previous, current, normalise(model.log_joint(previous, current))[0], floor
        )
    return model

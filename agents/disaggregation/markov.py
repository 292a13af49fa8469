"""Forward-backward for a hidden Markov chain, rescaled at each step so that nothing underflows."""

import numpy as np

from ...envs.compiling import compiled

_TINY = 1e-100


@compiled
def forward(
    log_emissions: np.ndarray, initial: np.ndarray, transitions: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood, the filtered state probabilities and each step's predicted ones."""
    steps, states = log_emissions.shape
    filtered, predicted = np.empty((steps, states)), np.empty((steps, states))
    log_likelihood, scale = 0.0, 1.0
    for t in range(steps):
        peak = -np.inf
        for k in range(states):
            chance = initial[k] if t == 0 else 0.0
            if t > 0:
                for j in range(states):
                    chance += filtered[t - 1, j] * transitions[j, k]
            predicted[t, k] = max(chance, _TINY)
            peak = max(peak, log_emissions[t, k])
        total = 0.0
        for k in range(states):
            gap = log_emissions[t, k] - peak
            filtered[t, k] = predicted[t, k] * (np.exp(gap) if gap < 0 else 1.0)
            total += filtered[t, k]
        for k in range(states):
            filtered[t, k] /= total
        log_likelihood += peak
        scale *= total
        if scale < _TINY:  # A logarithm at every step would double the time.
            log_likelihood, scale = log_likelihood + np.log(scale), 1.0
    return log_likelihood + np.log(scale), filtered, predicted


@compiled
def forward_backward(
    log_emissions: np.ndarray, initial: np.ndarray, transitions: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood, each step's state probabilities, and the expected count of each move."""
    log_likelihood, smoothed, predicted = forward(log_emissions, initial, transitions)
    steps, states = log_emissions.shape
    moves, surprise = np.zeros((states, states)), np.empty(states)
    for t in range(steps - 2, -1, -1):
        for k in range(states):
            surprise[k] = smoothed[t + 1, k] / predicted[t + 1, k]
        for j in range(states):
            total = 0.0
            for k in range(states):
                joint = smoothed[t, j] * transitions[j, k] * surprise[k]
                moves[j, k] += joint
                total += joint
            smoothed[t, j] = total
    return log_likelihood, smoothed, moves


@compiled
def gaussian_log_density(residuals: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Log emissions, with a column for each state. A gap (NaN) says nothing of the state."""
    result = np.zeros(residuals.shape)
    for k in range(len(variances)):
        constant, slope = -0.5 * np.log(2 * np.pi * variances[k]), -0.5 / variances[k]
        for t in range(len(residuals)):
            if not np.isnan(residuals[t, k]):
                result[t, k] = constant + slope * residuals[t, k] ** 2
    return result

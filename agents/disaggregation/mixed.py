"""The mixed hidden Markov model of a community's load (Kabir 2022, sections 3.3.1 and 3.3.2).

In state k, customer n's load is a[k] + b[n] + c[n, k] . x + noise. The intercepts a and the noise
are shared, and b is a normal random effect, which the E-step integrates out.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...envs.compiling import compiled
from .markov import forward, forward_backward, gaussian_log_density
from .regression import LEAST_VARIANCE, LoadFit, LoadModel, chain, solve_weighted

_LEAST_EFFECT_VARIANCE = 1e-6


@dataclass(frozen=True)
class MixedModel:
    """Shared parameters, then those with a first index for the customer."""

    intercepts: np.ndarray
    variances: np.ndarray
    effect_variance: float
    slopes: np.ndarray
    initial: np.ndarray
    transitions: np.ndarray
    effects: np.ndarray
    """The latest posterior means of b, around which quadrature starts to look."""


class Rule(NamedTuple):
    """Points and weights that integrate against a standard normal density."""

    points: np.ndarray
    weights: np.ndarray
    adaptive: bool
    """Whether to move the points onto each posterior, rather than spread them over the prior."""


def quadrature(nodes: int) -> Rule:
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return Rule(points, weights / weights.sum(), adaptive=True)


def monte_carlo(draws: int, rng: np.random.Generator) -> Rule:
    return Rule(rng.standard_normal(draws), np.full(draws, 1 / draws), adaptive=False)


class Posterior(NamedTuple):
    """One customer's E-step. The moments of b are joint with each interval's state."""

    log_likelihood: float
    states: np.ndarray
    moves: np.ndarray
    state_effects: np.ndarray
    state_squares: np.ndarray
    effect: float
    effect_square: float


def pool(models: list[LoadModel], fits: list[LoadFit]) -> MixedModel:
    """A start from separate models, whose states are matched by putting the quieter first."""
    orders = [np.argsort(model.variances) for model in models]
    pairs = list(zip(models, orders, strict=True))
    coefficients = np.array([model.coefficients[:, order] for model, order in pairs])
    variances = np.array([model.variances[order] for model, order in pairs])
    counts = np.array([f.probabilities.sum(axis=0)[o] for f, o in zip(fits, orders, strict=True)])
    intercepts = np.average(coefficients[:, 0], axis=0, weights=counts + 1e-9)
    effects = np.average(coefficients[:, 0] - intercepts, axis=1, weights=counts / variances)
    return MixedModel(
        intercepts,
        np.average(variances, axis=0, weights=counts + 1e-9),
        max(float(np.mean(effects**2)), _LEAST_EFFECT_VARIANCE),
        coefficients[:, 1:],
        np.array([model.initial[order] for model, order in pairs]),
        np.array([model.transitions[np.ix_(order, order)] for model, order in pairs]),
        effects,
    )


def fit_mixed(
    model: MixedModel,
    design: np.ndarray,
    load_kw: np.ndarray,
    rule: Rule,
    iterations: int = 30,
    tolerance: float = 1e-3,
) -> tuple[MixedModel, list[LoadFit]]:
    """Expectation-maximisation, until the log-likelihood a reading gains less than `tolerance`.

    `load_kw` has a row for each customer, and `design` a constant as its first column.
    """
    x, before = np.ascontiguousarray(design[:, 1:]), -np.inf
    for iteration in range(iterations + 1):
        found = [posterior(model, n, x, load, rule) for n, load in enumerate(load_kw)]
        now = sum(each.log_likelihood for each in found) / np.isfinite(load_kw).sum()
        if now - before < tolerance or iteration == iterations:
            break
        model, before = _maximise(x, np.nan_to_num(load_kw), found), now
    return model, [
        LoadFit(p.log_likelihood, p.states, model.intercepts + p.effect + x @ c, model.variances)
        for p, c in zip(found, model.slopes, strict=True)
    ]


def posterior(
    model: MixedModel, customer: int, x: np.ndarray, load_kw: np.ndarray, rule: Rule
) -> Posterior:
    residuals = load_kw[:, None] - model.intercepts - x @ model.slopes[customer]
    hidden = (residuals, model.variances, model.initial[customer], model.transitions[customer])
    prior_spread = np.sqrt(model.effect_variance)
    centre, spread = 0.0, prior_spread
    if rule.adaptive:
        centre, spread = _locate(*hidden, model.effect_variance, model.effects[customer])
    effects = centre + spread * rule.points
    change_of_density = rule.points**2 / 2 - effects**2 / (2 * model.effect_variance)
    log_weights = np.log(rule.weights * spread / prior_spread) + change_of_density
    return Posterior(*_integrate(*hidden, effects, log_weights))


@compiled
def _locate(
    residuals: np.ndarray,
    variances: np.ndarray,
    initial: np.ndarray,
    transitions: np.ndarray,
    effect_variance: float,
    effect: float,
) -> tuple[float, float]:
    """The mode of b's posterior and its width, by EM steps from `effect`."""
    for _ in range(50):
        emissions = gaussian_log_density(residuals - effect, variances)
        states = forward_backward(emissions, initial, transitions)[1]
        pull, precision = 0.0, 1 / effect_variance
        for t in range(len(residuals)):
            for k in range(len(variances)):
                if not np.isnan(residuals[t, k]):
                    pull += states[t, k] * residuals[t, k] / variances[k]
                    precision += states[t, k] / variances[k]
        moved, effect = abs(pull / precision - effect), pull / precision
        if moved < 0.1 / np.sqrt(precision):
            break
    # These steps take the states as known, which understates the width.
    return effect, 1.2 / np.sqrt(precision)


@compiled
def _integrate(
    residuals: np.ndarray,
    variances: np.ndarray,
    initial: np.ndarray,
    transitions: np.ndarray,
    effects: np.ndarray,
    log_weights: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray, float, float]:
    """The fields of a `Posterior`, as weighted sums over values of b."""
    log_weights = log_weights.copy()
    for node, effect in enumerate(effects):
        emissions = gaussian_log_density(residuals - effect, variances)
        log_weights[node] += forward(emissions, initial, transitions)[0]
    weights = np.exp(log_weights - log_weights.max())
    log_likelihood = log_weights.max() + np.log(weights.sum())
    weights /= weights.sum()

    states, state_effects = np.zeros(residuals.shape), np.zeros(residuals.shape)
    moves, squares = np.zeros(transitions.shape), np.zeros(len(variances))
    for node, effect in enumerate(effects):
        if weights[node] < 1e-12:
            continue
        emissions = gaussian_log_density(residuals - effect, variances)
        _, chances, counts = forward_backward(emissions, initial, transitions)
        moves += weights[node] * counts
        for t in range(len(residuals)):
            for k in range(len(variances)):
                if not np.isnan(residuals[t, k]):
                    share = weights[node] * chances[t, k]
                    states[t, k] += share
                    state_effects[t, k] += share * effect
                    squares[k] += share * effect**2
    mean, square = (weights * effects).sum(), (weights * effects**2).sum()
    return log_likelihood, states, moves, state_effects, squares, mean, square


def _maximise(x: np.ndarray, load_kw: np.ndarray, found: list[Posterior]) -> MixedModel:
    """The M-step, (3.13) to (3.16), with intercepts and slopes solved together."""
    slopes = np.empty((len(found), x.shape[1], 2))
    intercepts, variances = np.empty(2), np.empty(2)
    for k in range(2):
        # Regress both the load less b, and a constant, on x; the intercept fits what x leaves.
        solved, products, extra, count = [], np.zeros((2, 2)), 0.0, 1e-9
        for load, each in zip(load_kw, found, strict=True):
            weights = each.states[:, k]
            effects = each.state_effects[:, k] / np.maximum(weights, 1e-300)
            series = np.column_stack([load - effects, np.ones(len(load))])
            solved.append(solve_weighted(x, weights, series))
            rest = series - x @ solved[-1]
            products += (rest.T * weights) @ rest
            extra += each.state_squares[k] - weights @ effects**2
            count += weights.sum()
        intercepts[k] = products[0, 1] / (products[1, 1] + 1e-9)
        slopes[:, :, k] = np.array(solved) @ [1, -intercepts[k]]
        variances[k] = (products[0, 0] - intercepts[k] * products[0, 1] + extra) / count

    # Moving the effects' mean into the intercepts spares EM hundreds of tiny steps.
    means = np.array([each.effect for each in found])
    effect_variance = np.mean([each.effect_square for each in found]) - means.mean() ** 2
    initial, transitions = zip(*(chain(each.states, each.moves) for each in found), strict=True)
    return MixedModel(
        intercepts + means.mean(),
        np.maximum(variances, LEAST_VARIANCE),
        max(float(effect_variance), _LEAST_EFFECT_VARIANCE),
        slopes,
        np.array(initial),
        np.array(transitions),
        means - means.mean(),
    )

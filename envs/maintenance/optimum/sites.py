"""What replacing a unit saves, by dynamic programming over the years left.

Sites share nothing but the budget, so with a price on each year's budget each site is a problem of
its own. Tables have the axes heat, make, size and age; the first three are in standard deviations.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from ..ageing import WEIBULL_SHAPE, life_years
from ..env import MEDIAN_CUSTOMERS, NOMINAL_LIFE_YEARS, Planning

DEVIATIONS = np.linspace(-3, 3, 9)
_SHARES = softmax(-0.5 * DEVIATIONS**2)
_OLDEST_YEARS = 100
_PRICE_ROUNDS = 8
_PRICE_BINS = 1000


def log_survival(age_years: np.ndarray, heat: np.ndarray, make: np.ndarray) -> np.ndarray:
    """The log of the chance of reaching an age, over all frailties, since no record shows one."""
    frailty, weights = np.polynomial.hermite_e.hermegauss(25)
    life = life_years(NOMINAL_LIFE_YEARS, heat[..., None], make[..., None], frailty)
    worn = (age_years[..., None] / life) ** WEIBULL_SHAPE
    return logsumexp(-worn, axis=-1, b=weights / weights.sum())


def replacement_savings_usd(planning: Planning) -> np.ndarray:
    """For each year and kind of unit, the expected saving from replacing it then and not later."""
    heat, make, ages = np.ix_(DEVIATIONS, DEVIATIONS, np.arange(_OLDEST_YEARS + 2))
    survival = log_survival(ages, heat, make)[:, :, None]
    hazard = -np.expm1(np.diff(survival)).astype(np.float32)
    # A first unit is at any point of its life with equal chance.
    lives = -np.diff(np.exp(survival)) / (np.arange(_OLDEST_YEARS + 1) + 1)
    first = lives[..., ::-1].cumsum(axis=-1)[..., ::-1]
    first = np.einsum("hmsa,h,m,s->hmsa", first / first.sum(-1, keepdims=True), *[_SHARES] * 3)

    prices_usd = np.zeros(planning.years)
    for done in range(_PRICE_ROUNDS):
        savings_usd = _savings_usd(planning, hazard, prices_usd)
        clearing_usd = _clearing_prices_usd(planning, hazard, first, savings_usd)
        if np.abs(clearing_usd - prices_usd).max() < 0.02 * planning.replacement_usd:
            break
        prices_usd += (clearing_usd - prices_usd) / (1 + done / 2)
    return savings_usd


def _savings_usd(planning: Planning, hazard: np.ndarray, prices_usd: np.ndarray) -> np.ndarray:
    """Backwards from the last year. A saving counts later years' prices, and not its own."""
    customers = MEDIAN_CUSTOMERS * np.exp(DEVIATIONS[:, None]) + 0.5
    failure_usd = planning.emergency_usd + planning.outage_usd_per_customer * customers
    to_come_usd = np.zeros((*[len(DEVIATIONS)] * 3, _OLDEST_YEARS + 1))
    savings_usd = np.empty((planning.years, *to_come_usd.shape), np.float32)

    def when_new(cost_usd: np.ndarray) -> np.ndarray:
        return np.einsum("hms,m->hs", cost_usd[..., 0], _SHARES)[:, None, :, None]

    for year in reversed(range(planning.years)):
        older_usd = np.concatenate([to_come_usd[..., 1:], to_come_usd[..., -1:]], axis=-1)
        keep_usd = older_usd + hazard * (failure_usd + when_new(to_come_usd) - older_usd)
        replace_usd = planning.replacement_usd + when_new(keep_usd)
        savings_usd[year] = keep_usd - replace_usd
        to_come_usd = np.minimum(keep_usd, replace_usd + prices_usd[year])
    return savings_usd


def _clearing_prices_usd(
    planning: Planning, hazard: np.ndarray, first: np.ndarray, savings_usd: np.ndarray
) -> np.ndarray:
    """Forwards from the first fleet: the least saving that each year's budget reaches."""
    shares, prices_usd = first.copy(), np.zeros(planning.years)
    bin_usd = 20 * planning.replacement_usd / _PRICE_BINS

    def as_new(leaving: np.ndarray) -> np.ndarray:
        return leaving.sum(axis=(1, 3))[:, None] * _SHARES[:, None]

    for year, saving_usd in enumerate(savings_usd):
        bins = np.ceil(saving_usd / bin_usd).clip(0, _PRICE_BINS).astype(int)
        wanting = np.bincount(bins.ravel(), shares.ravel(), _PRICE_BINS + 1)
        wanting[0] = 0
        ahead = wanting[::-1].cumsum()[::-1] - wanting
        served = np.clip((planning.budget_share - ahead) / np.maximum(wanting, 1e-12), 0, 1)
        served[0] = 0
        prices_usd[year] = bin_usd * np.flatnonzero(served < 1).max()
        replaced = shares * served[bins]
        shares -= replaced
        shares[..., 0] += as_new(replaced)
        failed = shares * hazard
        working = shares - failed
        shares[..., 1:], shares[..., 0] = working[..., :-1], as_new(failed)
        shares[..., -1] += working[..., -1]
    return prices_usd

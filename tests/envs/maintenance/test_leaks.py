"""The leak warning names what was recorded after a failure, and no honest predictor."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from feedergym.envs.maintenance.diagnosis import leak_warnings
from feedergym.envs.maintenance.records import Training


def warned(columns, failed):
    training = Training(pd.DataFrame(columns), failed, np.arange(len(failed)))
    return {warning.split("'")[1] for warning in leak_warnings(training)}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("units", "slope"), [(400, 2), (3000, 2.5), (20_000, 1.2), (20_000, 2.5)])
def test_strong_honest_predictors_pass(units, slope, seed):
    rng = np.random.default_rng(seed)
    load = rng.normal(size=units)
    failed = rng.random(units) < expit(slope * load - 4)
    columns = {
        "load": load,
        "margin": -np.exp(load),
        "rounded": load.round(1),
        "grade": load.round().clip(-2, 3),
        "band": pd.qcut(load, 5, labels=list("abcde")),
        "above_median": (load > 0) * 1.0,
        "gappy": np.where(rng.random(units) < np.where(failed, 0.3, 0.1), np.nan, load),
        "poor_make": (rng.random(units) < np.where(failed, 0.35, 0.1)) * 1.0,
        "street": pd.Categorical(rng.integers(units // 4, size=units).astype(str)),
        "unused": np.full(units, np.nan),
    }
    assert warned(columns, failed) == set()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("units", "rate", "share"), [(20_000, 0.03, 0.02), (600, 0.25, 0.2)])
def test_what_few_but_failed_units_carry_is_named(units, rate, share, seed):
    rng = np.random.default_rng(seed)
    failed, noise = rng.random(units) < rate, rng.random(units)
    marked = np.zeros(units, bool)
    marked[np.flatnonzero(failed)[: round(share * rate * units)]] = True
    marked[np.flatnonzero(~failed)[0]] = True
    columns = {
        "flag": marked * 1.0,
        "cleared": ~marked * 1.0,
        "status": pd.Categorical(np.where(marked, "burnt", rng.choice(list("abc"), units))),
        "ticket": pd.Categorical(np.where(marked, np.arange(units).astype(str), "none")),
        "repair_usd": np.where(marked, 100 + 900 * noise, 0),
        "reset_age": np.where(marked, 0, 1 + 50 * noise),
        "code": np.where(marked, 5, rng.choice([1, 2, 8, 9], units)) * 1.0,
        "lost_reading": np.where(marked, np.nan, noise),
        "only_after": np.where(marked, noise, np.nan),
        "next_visit": np.where(~failed & (noise < 0.7), noise, np.nan),
        "blurred_label": failed + 0.25 * rng.normal(size=units),
    }
    assert warned(columns | {"noise": noise}, failed) == set(columns)

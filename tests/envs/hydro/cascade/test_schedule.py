"""The cascade's physics and its schedule, against cases worked out apart from the code."""

import copy

import numpy as np
import pytest
import yaml
from scipy.optimize import linprog

from feedergym.envs.errors import DataError
from feedergym.envs.hydro.cascade.cascade_file import load_cascade
from feedergym.envs.hydro.cascade.foresight import PlanSettings, plan_year
from feedergym.envs.hydro.cascade.ledger import Year
from feedergym.envs.hydro.cascade.physics import dispatch
from feedergym.envs.hydro.cascade.study import Scenario, build_study
from feedergym.envs.hydro.impact.sensitivity import QuickScheduler
from feedergym.envs.hydro.task import replay

AF = 86_400 / 43_560  # in a cfs-day
MW = 62.428 / 550 * 745.7e-6  # of a cfs that falls a foot, by way of horsepower
DAILY = PlanSettings(step_days=1, day_groups=1, blocks=24, gap=0)
TWO_LAKES = {
    "reservoirs": {
        "upper": {"max_af": 1000 * AF, "initial_af": 150 * AF, "end_af": 0},
        "lower": {"max_af": 1000 * AF, "initial_af": 0},
    },
    "powerhouses": {
        "first": {"from": "upper", "to": "lower", "head_ft": 1000, "max_cfs": 100},
        "second": {"from": "lower", "to": "outlet", "head_ft": 500, "max_cfs": 200},
    },
    "turbines": {"efficiency": 0.9},
    "spillways": {
        "upper_river": {"from": "upper", "to": "lower"},
        "lower_river": {"from": "lower", "to": "outlet"},
    },
}


@pytest.fixture
def lakes(tmp_path):
    def load(**changes):
        document = copy.deepcopy(TWO_LAKES)
        for name, fields in changes.items():
            section = next((s for s in document.values() if name in s), document)
            section[name] = section.get(name, {}) | fields
        (tmp_path / "lakes.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
        return load_cascade(tmp_path / "lakes.yaml")

    return load


def days_at(*energy, reserves=(0, 0, 0)):
    prices = np.zeros((len(energy), 24, 4))
    prices[..., 0], prices[..., 1:] = np.array(energy)[:, None], reserves
    dates = np.datetime64("2020-09-30") - np.arange(len(energy))[::-1]
    return Year(dates, np.zeros((len(energy), 2)), prices)


def test_two_reservoirs_as_worked_out_on_paper(lakes):
    # 150 cfs-days. The first plant takes 100 on the dearest day and 50 on the next dearest, which
    # comes before it. The lower lake holds those 50, and the second plant sells all at $50.
    ledger = plan_year(lakes(), days_at(30, 10, 50), DAILY).ledger
    np.testing.assert_allclose(ledger.flow_cfs[:, :2], [[50, 0], [0, 0], [100, 150]], atol=1e-6)
    by_hand = 24 * 0.9 * MW * (1000 * (50 * 30 + 100 * 50) + 500 * 150 * 50)
    assert ledger.metrics()["revenue_usd"] == pytest.approx(by_hand, rel=1e-4)


def test_two_reservoirs_match_an_hourly_program_written_apart(lakes):
    rng, days = np.random.default_rng(0), 6
    year = days_at(*[0] * days)
    year.prices[..., 0] = rng.uniform(-5, 80, (days, 24))
    year.inflow_cfs[:] = rng.uniform(0, 120, (days, 2))
    cascade = lakes(upper={"max_af": 180 * AF, "end_af": 60 * AF}, lower={"max_af": 40 * AF})
    # Variables: each hour's flow in the two plants and the two rivers.
    to_date = np.kron(np.tri(days), np.ones(24) / 24)
    lost = np.kron([[1, 0, 1, 0], [-1, 1, -1, 1]], to_date)
    natural = (year.inflow_cfs.cumsum(axis=0) + np.array([150, 0])).T.ravel()
    least, most = np.zeros(2 * days), np.repeat([180, 40], days)
    least[days - 1] = 60
    best = linprog(
        -np.kron([1000, 500, 0, 0], 0.9 * MW * year.prices[..., 0].ravel()),
        A_ub=np.vstack([lost, -lost]),
        b_ub=np.concatenate([natural - least, most - natural]),
        bounds=[(0, limit) for limit in np.repeat([100, 200, None, None], 24 * days)],
    )
    revenue = plan_year(cascade, year, DAILY).ledger.metrics()["revenue_usd"]
    assert revenue == pytest.approx(-best.fun, rel=1e-4)


def test_a_unit_runs_above_its_least_flow_or_not_at_all(lakes):
    # 30 cfs-days cannot keep a unit at its least 80 cfs through one block of 24 hours.
    cascade = lakes(upper={"initial_af": 30 * AF}, first={"efficiency": {0.8: 0.9, 1: 0.9}})
    whole_day = plan_year(cascade, days_at(40), PlanSettings(blocks=1, gap=0)).ledger
    assert whole_day.generation_mwh[0, 0] == pytest.approx(0, abs=1e-6)
    by_hour = plan_year(cascade, days_at(40), DAILY)
    assert by_hour.ledger.generation_mwh[0, 0] == pytest.approx(24 * 30 * 0.9 * MW * 1000, rel=1e-4)
    assert by_hour.blocks.query("powerhouse == 'first'")["units_on"].sum() in (8, 9)


def test_reserves_share_the_room_above_and_below_the_output(lakes):
    # At half load, regulation takes 20% each way, and spinning reserve the other 30% above.
    cascade = lakes(turbines={"regulation_share": 0.2, "spin_share": 0.4})
    prices = days_at(30, reserves=(5, 9, 4)).prices[0]
    sold = dispatch(cascade, np.array([50.0, 0, 0, 0]), cascade.max_af, prices)[:, 0].mean(axis=0)
    np.testing.assert_allclose(sold / (0.9 * MW * 1000 * 100), [0.5, 0.3, 0.2, 0.2], rtol=1e-4)


def test_power_falls_with_the_water_level(lakes):
    cascade = lakes(upper={"level_ft": {0: -200, 1000 * AF: 0}})
    flow, prices = np.array([100.0, 0, 0, 0]), days_at(30).prices[0]
    power = dispatch(cascade, flow, cascade.max_af / 2, prices)[:, 0, 0]
    np.testing.assert_allclose(power, 0.9 * MW * 100 * 900, rtol=1e-4)


def test_a_soft_minimum_is_priced_and_reported(lakes):
    ledger = plan_year(lakes(upper_river={"min_cfs": 60}), days_at(30, 10, 50), DAILY).ledger
    [row] = ledger.violations.itertuples()
    assert (row.constraint, row.element) == ("minimum flow", "upper_river")
    assert (row.shortfall_af, row.penalty_usd) == pytest.approx((30 * AF, 30 * AF * 2000))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"upper_river": {"min_cfs": 60, "hard": True}}, "hard minimum flow of upper_river"),
        ({"upper": {"end_af": 400}}, "end-of-year storage of upper .* by 102 acre-feet"),
        ({"lower": {"min_af": 900, "hard": True}}, "hard minimum level of lower"),
        ({"first": {"to": "lowr"}}, "first has to: lowr.* Did you mean lower"),
        ({"second": {"to": "upper"}}, "in a loop"),
        ({"first": {"max_mw": 7600}}, "first has max_mw 7600.* MW, cfs and feet"),
        ({"upper": {"initial_af": 1e6}}, "upper has initial_af"),
        ({"upper": {"max_aff": 1}}, "unknown field 'max_aff'. Did you mean max_af"),
        ({"junctions": {"weir": {}}}, "weir has 0 spillways"),
        ({"upper_river": {"min_cfs": {"02-30": 1}}}, "upper_river has the day '02-30'"),
    ],
)
def test_a_cascade_that_cannot_work_names_the_cause(lakes, changes, message):
    with pytest.raises(DataError, match=message):
        plan_year(lakes(**changes), days_at(30, 10, 50), DAILY)


@pytest.fixture(scope="module")
def big_creek():
    studies = {name: build_study(Scenario(inflows=name)) for name in ("ctrl", "clean")}
    return {name: (study, plan_year(study.cascade, study.test)) for name, study in studies.items()}


def test_big_creek_generates_about_what_table_7_3_says(big_creek):
    ctrl, clean = (plan.ledger.metrics()["generation_mwh"] for _, plan in big_creek.values())
    assert ctrl == pytest.approx(1_502_330, rel=0.15)
    assert 0.035 <= 1 - ctrl / clean <= 0.07


def test_big_creek_s_plan_keeps_every_limit(big_creek):
    study, plan = big_creek["ctrl"]
    assert (len(study.cascade.reservoirs), len(study.cascade.powerhouses)) == (6, 9)
    assert plan.gap <= 0.005
    assert plan.ledger.violations.empty
    blocks = plan.blocks
    np.testing.assert_array_equal(blocks["units_on"], blocks["units_on"].round())
    fleet, names = study.cascade.fleet, [plant.name for plant in study.cascade.powerhouses]
    full_mw = blocks["units_on"] * blocks["powerhouse"].map(
        dict(zip(names, fleet.power_mw[:, -1], strict=True))
    )
    assert (blocks[["energy_mw", "spin_mw", "reg_up_mw"]].sum(axis=1) <= full_mw + 1e-6).all()
    assert (blocks["reg_down_mw"] <= blocks["energy_mw"] + 1e-6).all()
    weeks = np.add.reduceat(plan.ledger.imbalance_af(), np.arange(0, 365, 7))
    assert np.abs(weeks).max() < 1e-6


def test_the_environment_pays_what_the_plan_expects(big_creek):
    study, plan = big_creek["ctrl"]
    played = replay(study, plan)
    assert played.revenue_usd.sum() == pytest.approx(plan.ledger.revenue_usd.sum(), rel=0.02)
    assert played.violations.empty
    assert np.abs(played.imbalance_af()).max() < 1e-6


def test_the_quick_scheduler_finds_the_same_change(big_creek):
    (ctrl, full_ctrl), (clean, full_clean) = big_creek.values()
    quick = QuickScheduler(ctrl.cascade, ctrl.test)
    ratios = np.divide(quick.totals(ctrl.test.inflow_cfs), quick.totals(clean.test.inflow_cfs))
    full = [
        full_ctrl.ledger.metrics()[name] / full_clean.ledger.metrics()[name]
        for name in ("generation_mwh", "revenue_usd")
    ]
    np.testing.assert_allclose(ratios, full, atol=0.003)

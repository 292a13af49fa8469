"""Cases against MATPOWER's branch model, worked out here from its manual."""

import numpy as np
import pytest
from scipy.io import savemat

from feedergym.envs.errors import FeederError
from feedergym.envs.grid import PowerFlow, load_feeder

BUS = np.array(
    [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 12.66, 1, 1.1, 0.9],
        [7, 1, 1.0, 0.5, 0, 0.3, 1, 1, 0, 12.66, 1, 1.1, 0.9],
        [4, 1, 0.4, 0.2, 0.01, 0, 1, 1, 0, 4.16, 1, 1.1, 0.9],
    ]
)
GEN = np.array([[1, 0, 0, 10, -10, 1.05, 100, 0, 10, 0], [1, 0, 0, 10, -10, 1.02, 100, 1, 10, 0]])
BRANCH = np.array(
    [
        [1, 7, 0.06, 0.08, 0.002, 0, 0, 0, 0, 0, 1, -360, 360],
        [4, 7, 0.05, 0.4, 0.01, 0, 0, 0, 0.96, 5, 1, -360, 360],
        [1, 4, 0.1, 0.1, 0, 0, 0, 0, 0, 0, 0, -360, 360],
    ]
)
BASE_OHM = 12.66**2 / 10
FEET = [
    """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
        VA, BASE_KV] = idx_bus;
    volts = mpc.bus(1, BASE_KV) * 1e3;  % it's in kV
    mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
    mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;""",
    """define_constants
    %{
    mpc.baseMVA = 1;
    %}
    mpc.branch(1:end, 3:4) = mpc.branch(:, 3:4) .* 10 ./ 12.66.^2, k = sqrt(1e-6);
    mpc.bus(:, 3) = k * mpc.bus(:, 3); mpc.bus(:, QD) = -mpc.bus(:, QD) / -1000
    end""",
]


def case_text(foot):
    bus, branch = BUS.copy(), BRANCH.copy()
    bus[:, 2:4] *= 1000
    branch[:, 2:4] *= BASE_OHM
    tables = {
        "bus": (bus, "\t", ";  % ];\n"),
        "gen": (GEN, ", ", "; "),
        "branch": (branch, " ", "\n"),
    }
    text = "function mpc = small\nmpc.version = '2';\nmpc.baseMVA = 30/3;\n"
    for name, (table, between, end) in tables.items():
        rows = "".join(between.join(map(str, row)) + end for row in table.tolist())
        text += f"mpc.{name} = [ %% the {name}'s rows\n{rows}];\n"
    return text + "mpc.bus_name = {\n'50% [a';\n'b';\n'c'};\n" + foot


def assert_solves_the_case(feeder):
    assert feeder.node_names == ["1.1", "7.1", "4.1"]
    voltages, place = PowerFlow(feeder, 1e-10).solve().voltages_pu, {1: 0, 7: 1, 4: 2}
    matrix = np.diag(BUS[:, 4] + 1j * BUS[:, 5]) / 10
    for start, end, r, x, b, *_, ratio, degrees in BRANCH[:2, :10]:
        tap, y = (ratio or 1) * np.exp(1j * np.radians(degrees)), 1 / complex(r, x)
        ends = [place[start], place[end]]
        block = [[(y + 0.5j * b) / abs(tap) ** 2, -y / tap.conjugate()], [-y / tap, y + 0.5j * b]]
        matrix[np.ix_(ends, ends)] += block
    drawn_mva = -10 * voltages * (matrix @ voltages).conj()
    np.testing.assert_allclose(drawn_mva[1:], BUS[1:, 2] + 1j * BUS[1:, 3], atol=1e-6)
    assert abs(voltages[0]) == pytest.approx(1.02)
    assert len(feeder.capacitors) == 1


@pytest.mark.parametrize("foot", FEET)
def test_a_case_in_ohms_and_kw_is_converted_as_its_foot_says(foot, tmp_path):
    (tmp_path / "small.m").write_text(case_text(foot), newline="\r\n")
    assert_solves_the_case(load_feeder(tmp_path / "small.m"))


@pytest.mark.parametrize("struct", ["mpc", "small", None])
def test_a_binary_case_loads(struct, tmp_path):
    case = {"baseMVA": 10, "bus": BUS, "gen": GEN[1:], "branch": BRANCH, "dcline": np.ones((1, 17))}
    savemat(tmp_path / "small.mat", {struct: case} if struct else case)
    feeder = load_feeder(tmp_path / "small.mat")
    assert_solves_the_case(feeder)
    assert "dcline is not used" in feeder.notes[-1]


@pytest.mark.parametrize(
    ("foot", "named"),
    [
        ("system('touch ran');", "line 20.*system.*never executed"),
        ("x = __import__(1).system(2);", "never executed"),
        ("mpc = scale_load(2, mpc);", "scale_load.*savecase"),
        ("if 1, mpc.bus(:, 3) = 0; end", "if 1"),
        ("mpc.bus(:, 3) = mpc.bus * mpc.bus;", "matrix algebra"),
        ("mpc.bus(9, 3) = 1;", "outside its table"),
        ("mpc.bus = [1 2; 3];", "1 to 2 columns"),
        ("mpc.branch(1, 2) = 5;", "lacks bus 5"),
        ("mpc.gen = [1 2", "never closed"),
        ("mpc.gen = [];", "gen table needs 10 columns"),
    ],
)
def test_what_is_not_plain_arithmetic_is_refused_by_line(foot, named, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.m").write_text(case_text(foot))
    with pytest.raises(FeederError, match=named):
        load_feeder("small.m")
    assert not (tmp_path / "ran").exists()


def test_a_damaged_binary_file_is_refused(tmp_path):
    (tmp_path / "small.mat").write_bytes(b"MATLAB 7.3" * 30)
    with pytest.raises(FeederError, match="-v7"):
        load_feeder(tmp_path / "small.mat")

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedergym.envs.errors import FeederError, FeedergymError, LimitError
from feedergym.envs.grid import PowerFlow, load_feeder, save_feeder
from feedergym.envs.grid.model import Bus, Storage, TapPosition
from feedergym.envs.voltvar.scenario.equipment import equip
from feedergym.envs.voltvar.scenario.settings import Scenario

FEEDER = equip(Scenario(preset="ieee34", balanced=True)).feeder


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("feeder") / "good.feeder"
    save_feeder(FEEDER, path)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_feeder_loads_back_equal(saved, encoding, tmp_path):
    (tmp_path / "x").write_text(saved.read_text(), encoding=encoding, newline="\r\n")
    assert load_feeder(tmp_path / "x") == FEEDER


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ('"format_version": 2', '"format_version": 3', "format_version is 3"),
        ('"kvar"', '"kvars"', r"loads\[0\] \(s860\).*'kvars'"),
        ('"kw": 60.0', '"kw": NaN', "s860.*not finite"),
        ('"kw": 60.0', '"kw": "many"', r"s860\)\.kw"),
        ('"end": ["802.1"]', '"end": ["803.1"]', "l1.*'803.1'"),
        ('"lines"', '"lines', "not valid JSON.*line"),
    ],
)
def test_a_faulty_file_is_refused_by_name(saved, old, new, named, tmp_path):
    (tmp_path / "x").write_text(saved.read_text().replace(old, new, 1))
    with pytest.raises(FeederError, match=named):
        load_feeder(tmp_path / "x")


def test_a_zero_impedance_a_missing_source_and_a_missing_file_are_named():
    shorted = (replace(FEEDER.lines[0], impedance_ohm=((0j,),)), *FEEDER.lines[1:])
    with pytest.raises(FeederError, match="line 'l1' has a zero"):
        load_feeder(replace(FEEDER, lines=shorted))
    with pytest.raises(FeederError, match="no source"):
        load_feeder(replace(FEEDER, sources=()))
    with pytest.raises(FeederError, match=r"ieee132.*no such file.*ieee123"):
        load_feeder("ieee132")


def test_a_frozen_feeder_of_format_2_opens():
    feeder = load_feeder(Path(__file__).parents[2] / "frozen/small_2.feeder")
    array, battery = feeder.generators
    assert (feeder.lines[0].rating_a, array.max_kvar_in, battery.storage.rated_kw) == (270, 30, 40)
    assert feeder.regulators[0].positions[0].ratio == 0.94
    assert feeder.comparisons[0].against == "pandapower"
    solved_pu = [0.936558, 1.064426, 1.052743]  # by runpp_3ph, on its source
    assert abs(PowerFlow(feeder).solve().voltages_pu[-3:]) == pytest.approx(solved_pu, abs=1e-5)


@pytest.mark.parametrize(
    ("group", "changes", "named"),
    [
        ("generators", {"pv_kw": None, "storage": Storage(0, 5)}, "positive capacity"),
        ("generators", {"pv_kw": None, "storage": Storage(9, 5, initial_share=50)}, "0 to 1"),
        ("generators", {"pv_kw": None, "storage": Storage(9, 5, charge_efficiency=95)}, "effic"),
        ("generators", {"storage": Storage(9, 5)}, "not both"),
        ("generators", {"max_kvar_in": -1.0}, "not negative"),
        ("lines", {"rating_a": 0.0}, "positive rating_a"),
        ("regulators", {"positions": (TapPosition(1.0),)}, "position"),
    ],
)
def test_impossible_ratings_are_refused(group, changes, named):
    first, *rest = getattr(FEEDER, group)
    with pytest.raises(FeederError, match=f"{first.name}.*{named}"):
        load_feeder(replace(FEEDER, **{group: (replace(first, **changes), *rest)}))


def test_too_many_nodes_are_refused():
    with pytest.raises(LimitError, match="nodes"):
        load_feeder(replace(FEEDER, buses=(Bus("big", 1.0, tuple(range(1, 1_000_002))),)))


JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=3)
    | st.sampled_from(["ground", "800.1", "0j", "1e999j", "zip", 0, -1, 1e-300]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=250)
@given(path=st.lists(st.integers(0, 1000), min_size=1, max_size=7), value=JSON, drop=st.booleans())
def test_any_changed_value_gives_a_solution_or_one_of_our_errors(saved, path, value, drop):
    holder = document = json.loads(saved.read_text())
    for depth, step in enumerate(path, 1):
        key = list(holder)[step % len(holder)] if isinstance(holder, dict) else step % len(holder)
        if depth == len(path) or not (isinstance(holder[key], dict | list) and holder[key]):
            break
        holder = holder[key]
    holder[key] = value
    saved.with_name("changed").write_text(json.dumps(document))
    with suppress(FeedergymError):
        feeder = load_feeder(saved.with_name("changed"), drop_islands=drop)
        assert len(PowerFlow(feeder).solve().voltages_pu) == len(feeder.node_names)


@given(content=st.binary(max_size=60), start=st.sampled_from([b"", b"{", b"\xff\xfe{\0"]))
def test_any_bytes_give_one_of_our_errors(saved, content, start):
    saved.with_name("bytes").write_bytes(start + content)
    with pytest.raises(FeederError):
        load_feeder(saved.with_name("bytes"))

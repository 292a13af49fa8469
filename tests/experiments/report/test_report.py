import csv
import json
from html.parser import HTMLParser

import pytest
from scipy import stats

from feedergym.experiments.report.tables import spread
from feedergym.experiments.report.writer import write_report

HOSTILE = '=HYPERLINK("x")<script>alert(1)</script>|$\\frac$'


def add_run(root, agent, seed, cost, source="year.csv", fingerprint="aa", version="v0", **settings):
    folder = root / str(len(list(root.iterdir())))
    folder.mkdir()
    result = {
        "format_version": 1,
        "task": "ieee34",
        "agent": agent,
        "seed": seed,
        "metrics": {"total_cost": cost, "loss_cost": cost},
        "data": {
            "kind": "synthetic",
            "source": source,
            "fingerprint": fingerprint,
            "version": version,
        },
        "scoring": {
            "objective": "total_cost",
            "minimise": True,
            "summary_metrics": ["total_cost", "loss_cost"],
            "cost_terms": ["loss_cost"],
            "reference_agent": "mpc",
        },
        "settings": {"agent": settings},
    }
    (folder / "result.json").write_text(json.dumps(result))
    (folder / "curve.csv").write_text("steps,validation/total_cost\n1,\n2,5\n4,3\n")
    return folder


def rows(root):
    write_report(root, root)
    with (root / "report.csv").open() as file:
        return list(csv.DictReader(file))


def test_the_statistics_equal_a_worked_case():
    row = spread([1, 2, 3, 4, 6, 11, 50, 100])
    assert (row["median"], row["iqm"]) == (5, 6)
    # Three draws have the lowest of three as their median with a chance of 7/27, far above 2.5%.
    assert [spread([1, 2, 9])[f"median_{end}"] for end in ("low", "high")] == [1, 9]
    many = spread(range(101))
    assert (many["median_low"], many["median_high"]) == pytest.approx((40, 60), abs=1.5)


def test_only_seeds_of_the_same_data_version_and_settings_are_pooled(tmp_path):
    for seed, cost in enumerate([12, 30, 11]):
        add_run(tmp_path, "ddpg", seed, cost, noise=0.1)
    add_run(tmp_path, "ddpg", 0, 12, noise=0.1)
    add_run(tmp_path, "ddpg", 5, 20, noise=0.2)
    add_run(tmp_path, "mpc", 0, 10)
    add_run(tmp_path, "ddpg", 6, 1, noise=0.1, fingerprint="bb")
    add_run(tmp_path, "ddpg", 7, 2, noise=0.1, version="v1")
    (add_run(tmp_path, "ddpg", 8, 0) / "result.json").write_text("{")
    found = [
        (r["contender"], r["seeds"], r["median"], r["share_of_reference"]) for r in rows(tmp_path)
    ]
    assert found == [
        ("mpc", "1", "10.0", "1.0"),
        ("ddpg (noise=0.1)", "3", "12.0", "1.2"),
        ("ddpg (noise=0.2)", "1", "20.0", "2.0"),
        ("ddpg", "1", "1.0", ""),
        ("ddpg", "1", "2.0", ""),
    ]
    markdown = (tmp_path / "report.md").read_text()
    assert markdown.count("Synthetic data") == 3
    assert "repeats" in markdown
    assert "cannot read" in markdown


def test_names_stay_text_and_the_page_needs_nothing_else(tmp_path):
    add_run(tmp_path, HOSTILE, 0, 1.0, source=HOSTILE)
    (row,) = rows(tmp_path)
    assert row["agent"] == row["data_source"] == f"'{HOSTILE}"
    tags, texts, page = [], [], HTMLParser()
    page.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    page.handle_data = texts.append
    page.feed((tmp_path / "report.html").read_text())
    assert HOSTILE in texts
    assert not {"script", "link"} & {tag for tag, _ in tags}
    assert [attributes["src"][:10] for tag, attributes in tags if tag == "img"] == [
        "data:image"
    ] * 2
    assert "<script>" not in (tmp_path / "report.md").read_text()


def amend(folder, **changes):
    result = json.loads((folder / "result.json").read_text())
    for key, value in changes.items():
        result[key] = result[key] | value if key in result else value
    (folder / "result.json").write_text(json.dumps(result))


def test_leaders_are_ranked_by_score_and_tested_against_each_other(tmp_path):
    costs = {"a": [10, 11, 12], "b": [10.5, 12, 15], "c": [20, 21, 23], "mpc": [30]}
    for agent, values in costs.items():
        for seed, cost in enumerate(values):
            changes = {"metrics": {"score": 1 - cost / 40}, "scoring": {"ranking_metric": "score"}}
            training = {"steps": 1} if agent != "mpc" else None
            amend(add_run(tmp_path, agent, seed, cost), training=training, **changes)
    found = rows(tmp_path)
    assert [float(row["score"]) for row in found] == pytest.approx([0.725, 0.7, 0.475, 0.25])
    expected = [stats.ttest_ind(costs["a"], costs[x], equal_var=False).pvalue for x in "bc"]
    expected.append(stats.ttest_1samp(costs["a"], 30).pvalue)
    assert [float(row["p_against_first"]) for row in found[1:]] == pytest.approx(expected)
    markdown = (tmp_path / "report.md").read_text()
    assert "cannot tell a and b apart" in markdown
    assert "The seeds tell a and c apart" in markdown


def test_other_networks_and_unexplained_differences_get_rows_of_their_own(tmp_path):
    add_run(tmp_path, "ppo", 0, 1, actor={"_target_": "a.Graph"})
    add_run(tmp_path, "ppo", 1, 2, actor={"_target_": "a.Dense"})
    add_run(tmp_path, "mine", 0, 3)
    add_run(tmp_path, "mine", 0, 4)
    found = rows(tmp_path)
    assert [row["median"] for row in found] == ["1.0", "2.0", "3.0", "4.0"]
    assert len({row["contender"] for row in found}) == 4


def test_an_evaluation_of_the_release_is_no_training_seed(tmp_path):
    amend(add_run(tmp_path, "ddpg", 0, 5), training={"steps": 1})
    amend(add_run(tmp_path, "ddpg", 1, 5), trained_on={"task": {}})
    assert [row["seeds"] for row in rows(tmp_path)] == ["1", "1"]

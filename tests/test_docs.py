"""The manual's snippets run, and its links lead somewhere."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from feedergym.experiments import cli
from feedergym.experiments.config.catalogue import Catalogue

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TESTED_APART = ("adding-an-agent", "tutorial")


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if snippets(page) and page.stem not in TESTED_APART],
    ids=lambda page: page.stem,
)
def test_the_python_snippets_run(page, tmp_path):
    subprocess.run([sys.executable, "-c", "\n".join(snippets(page))], cwd=tmp_path, check=True)


def test_the_tutorial_runs_as_written(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "tutorial.md").read_text()
    monkeypatch.chdir(tmp_path)
    for name, language, block in re.findall(r"(?s)(?:`(\S+)`:)?\n\n```(\w+)\n(.*?)```", page):
        if language == "python":
            exec(block, {})
        elif language == "sh":
            for command in block.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(command)
                assert (program, cli.main(arguments)) == ("feedergym", 0), command
        else:
            Path(name).write_text(block)

    for name in ("village-voltages.png", "runs/report.html", "runs/report.md"):
        assert Path(name).exists()
    assert len(pd.read_csv("runs/report.csv")) == 3
    results = [json.loads(path.read_text()) for path in Path("runs").rglob("result.json")]
    scores = pd.DataFrame({"agent": r["agent"], "score": r["metrics"]["score"]} for r in results)
    scores = scores.groupby("agent")["score"]
    assert scores.size().to_dict() == {"linear": 3, "local": 1, "no_control": 1}
    assert scores.min()["local"] == pytest.approx(0)
    assert scores.min()["linear"] > scores.max()["no_control"]


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
            name, _, anchor = target.partition("#")
            file = page.parent / name if name else page
            assert file.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", file.read_text().lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
                assert anchor in anchors, f"{page.name}: {target}"


def test_commands_name_tasks_agents_and_experiments_that_exist():
    commands = [
        x for page in PAGES for x in re.findall(r"feedergym run ([^`\n\\]*)", page.read_text())
    ]
    assert len(commands) > 20
    for command in commands:
        for word in shlex.split(command, comments=True) if "--config-dir" not in command else ():
            group, _, names = word.partition("=")
            if group in ("task", "agent", "experiment") and names.islower():
                assert set(names.split(",")) <= Catalogue().files(group).keys(), command

"""The manual's snippets run, and its links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from feedergym.experiments.config.catalogue import Catalogue

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if snippets(page) and page.stem != "adding-an-agent"],  # has its own
    ids=lambda page: page.stem,
)
def test_the_python_snippets_run(page, tmp_path):
    subprocess.run([sys.executable, "-c", "\n".join(snippets(page))], cwd=tmp_path, check=True)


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

import importlib
import json
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from feedergym.experiments.cli import main

DOCS = Path(__file__).parents[2] / "docs"


class Command:
    """`feedergym` in a process of its own, from a folder outside the checkout."""

    def __init__(self, folder):
        self.folder = folder

    def start(self, *arguments, **options):
        command = [sys.executable, "-P", "-m", "feedergym.experiments", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen(command, cwd=self.folder, **pipes, **options)

    def __call__(self, *arguments, status=0, **options):
        process = self.start(*arguments, **options)
        output = process.communicate(timeout=600)[0]
        assert process.returncode == status, output
        assert "Traceback" not in output
        return output

    def result(self, run):
        return json.loads((self.folder / run / "result.json").read_text())


@pytest.fixture
def feedergym(tmp_path):
    return Command(tmp_path)


class InProcess:
    """`feedergym` in this process, which is quicker, with an agent of the test's own."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, line, status=0):
        self._forget()  # as a new process would
        assert main(shlex.split(line)) == status, self._capsys.readouterr()
        return "".join(self._capsys.readouterr())

    def _forget(self):
        for name in [name for name in sys.modules if name.split(".")[0] in ("mine", "agents")]:
            del sys.modules[name]
        importlib.invalidate_caches()

    def write_agent(self, source):
        Path("conf/agent").mkdir(parents=True, exist_ok=True)
        Path("conf/agent/mine.yaml").write_text("_target_: mine.Mine\n")
        Path("mine.py").write_text(textwrap.dedent(source))

    def result(self, run):
        return json.loads(Path(run, "result.json").read_text())

    def cost(self, run):
        return self.result(run)["metrics"]["total_cost"]


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # A user's path does not hold this checkout, whose `agents` would hide their own.
    outside = [entry for entry in sys.path if Path(entry).resolve() != DOCS.parent.resolve()]
    monkeypatch.setattr(sys, "path", outside)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield (command := InProcess(capsys))
    command._forget()


@pytest.fixture
def tutorial(tmp_path):
    """The files of the page on adding an agent, each named by its first line."""
    page = (DOCS / "adding-an-agent.md").read_text()
    for name, text in re.findall(
        r"^`([\w/.]+)`:\n\n```\w+\n(.*?)^```", page, re.DOTALL | re.MULTILINE
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    return page

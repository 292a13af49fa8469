"""A cached kernel is used again, until any source that it was built from changes."""

import subprocess
import sys

import pytest

HEAD = "from feedergym.envs.compiling import compiled\n"
FILES = {
    "__init__": "",
    "constants": "FACTOR = 2\n",
    "inner": HEAD + "from . import constants\n@compiled\n"
    "def scaled(x): return constants.FACTOR * x\n",
    "outer": HEAD + "from .inner import (\n    scaled,\n)\n@compiled\n"
    "def total(x): return scaled(x) + 1\n",
    "unrelated": "FACTOR = 2\n",
}


@pytest.mark.parametrize(
    ("file", "old", "new", "value_and_hits"),
    [("constants", "2", "5", "51 0"), ("inner", "*", "+", "13 0"), ("unrelated", "2", "5", "21 1")],
)
def test_an_edit_reaches_the_kernels_that_use_it(tmp_path, file, old, new, value_and_hits):
    (tmp_path / "toy").mkdir()
    for name, text in FILES.items():
        (tmp_path / f"toy/{name}.py").write_text(text)

    def run():
        code = "from toy.outer import total; print(total(10), len(total.stats.cache_hits))"
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    assert run() == "21 0"
    (tmp_path / f"toy/{file}.py").write_text(FILES[file].replace(old, new))
    assert run() == value_and_hits


def test_a_cache_that_names_a_class_since_removed_is_ignored(tmp_path):
    for name in ("Before", "After"):
        (tmp_path / "toy.py").write_text(
            f"{HEAD}from collections import namedtuple\n{name} = namedtuple('{name}', 'x')\n"
            f"@compiled\ndef first(pair): return pair.x\nONE = {name}(1)\n"
        )
        command = [sys.executable, "-B", "-c", "import toy; print(toy.first(toy.ONE))"]
        assert subprocess.check_output(command, cwd=tmp_path, text=True) == "1\n"

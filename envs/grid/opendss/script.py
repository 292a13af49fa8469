"""Run a master file's commands in the engine, keeping back those that act outside it.

A script can open an editor, run a shell, load a library and write reports. So the engine gets the
commands one by one, only those that build a circuit, and copies of the data files that they name.
"""

import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from ...errors import FeederError, import_extra
from ..checks.properties import properties_beside
from ..text_file import read_text
from .points import BRACKETED, CURVE_POINTS, checked_points, with_counted_points

_BUILDING = frozenset(
    """new edit more m ~ select enable disable reset open close clear calcvoltagebases setkvbase
    buildy init allocateloads makebuslist makeposseq reduce interpolate reconductor setloadandgenkv
    setbusxy batchedit reprocessbuses var remove clearall""".split()  # noqa: SIM905
)
_COORDINATES = ("buscoords", "latlongcoords")
# These would change the circuit or its state, but write files or step through time.
_NOTED_COMMANDS = frozenset(
    """distribute rephase estimate doscmd next sample capacity updatestorage finishtimestep
    obfuscate solveall _initsnap _solvenocontrol _samplecontrols _docontrolactions _solvedirect
    _solvepflow newactor clone""".split()  # noqa: SIM905
)
_PROPERTIES = properties_beside(__file__)
_CIRCUIT_OPTIONS = frozenset(_PROPERTIES.modelled("set"))
_VALUE = r"""("[^"]*"|'[^']*'|[^\s,)\]}"']+)"""
_DATA_FILE = re.compile(
    rf"\b((?:pqcsv|csv|sng|dbl)(?:f|fi|fil|file)?|file)\s*=\s*({BRACKETED}|{_VALUE})",
    re.IGNORECASE,
)
_WRITING = re.compile(
    rf"""(?<![\w%])(deb\w*\s*=\s*{_VALUE}|ac\w*\s*=\s*["'(\[]?\s*[dsz]\w*\s*["')\]]?)""",
    re.IGNORECASE,
)
_LIBRARY = re.compile(r"(?<![\w%])(userm\w*|shaftm\w*|dynadl\w*)\s*=", re.IGNORECASE)
_COMMENT = re.compile(r"""("[^"]*"|'[^']*')|(?:!|//).*""")
_MAPPING = re.compile(r"(?<![\w%])mem\w*\s*=\s*[\"']?\w+[\"']?", re.IGNORECASE)
_DEEPEST_REDIRECT = 30
_WHOLE_MATRIX = 2
_PERMISSIONS = ("AllowChangeDir", "AllowEditor", "AllowDOScmd", "AllowForms")


@contextmanager
def private_engine() -> Iterator[tuple[Any, Path]]:
    """An engine that shares no circuit with the user's. Its permissions are the process's."""
    working_folder = Path.cwd()
    dss = import_extra("opendssdirect", "opendss")
    permissions = {name: getattr(dss.Basic, name)() for name in _PERMISSIONS}
    with tempfile.TemporaryDirectory() as scratch:
        try:
            for name in permissions:
                getattr(dss.Basic, name)(False)
            engine = dss.NewContext()
            engine.Basic.DataPath(scratch)
            yield engine, Path(scratch)
            engine.Basic.ClearAll()
        except dss.DSSException as error:
            raise FeederError(f"OpenDSS says: {' '.join(str(error).split())}") from None
        except (ArithmeticError, LookupError, UnicodeError) as error:
            raise FeederError(
                f"OpenDSS gives a value that we cannot use ({error!r:.200}): look for a rating of "
                "zero, or for a control whose target is missing"
            ) from error
        finally:
            for name, allowed in permissions.items():
                getattr(dss.Basic, name)(allowed)
            os.chdir(working_folder)


def _find(folder: Path, name: str) -> Path:
    """A path as Windows would find it, since that is where most models are written."""
    path = folder
    for part in Path(name.strip("\"'").replace("\\", "/")).parts:
        if not (path / part).exists() and path.is_dir():
            part = next((e.name for e in path.iterdir() if e.name.lower() == part.lower()), part)
        path /= part
    return path


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    in_comment = False
    for number, line in enumerate(read_text(path).replace("\xa0", " ").splitlines(), 1):
        in_comment |= line.startswith("/*")
        if not in_comment and (text := _COMMENT.sub(r"\1", line).strip(" \t\x1a\0")):
            yield number, text
        in_comment &= "*/" not in line


def _expand(word: str, names: list[str]) -> str | None:
    """What the engine takes an abbreviation for."""
    word = word.lower()
    return word if word in names else next((n for n in names if n.startswith(word)), None)


class Script:
    """Feeds one engine, whose output and data folder is `scratch`.

    The engine gives no true values for a shape that it maps from a file, so `loads_shapes` makes
    it read them into memory.
    """

    def __init__(self, engine: Any, scratch: Path, loads_shapes: bool = False) -> None:
        self._engine, self._scratch, self._loads_shapes = engine, scratch, loads_shapes
        executive = engine.Executive
        self._commands = [executive.Command(i + 1).lower() for i in range(executive.NumCommands())]
        self._options = [executive.Option(i + 1).lower() for i in range(executive.NumOptions())]
        self._copies: dict[Path, str] = {}
        self._variables: dict[str, str] = {}
        self._folder = Path()
        self.notes: list[str] = []
        self.shape_notes: list[str] = []

    def run(self, path: Path, depth: int = 0) -> None:
        self._run_file(path, depth)
        if depth == 0 and self._source_off_frequency():
            # OpenDSS remembers a base frequency, so its users get it from their second run on.
            hertz = self._engine.Solution.Frequency()
            self._engine.Text.Command(f"set defaultbasefrequency={hertz}")
            self._engine.Text.Command("clear")
            self._run_file(path, depth)
            if source := self._source_off_frequency():
                raise FeederError(
                    f"{source} is not at the circuit's {hertz:g} Hz: set its frequency={hertz:g}"
                )
            self.notes.append(f"{hertz:g} Hz is set after New Circuit; we took it from the start")

    def _source_off_frequency(self) -> str | None:
        """The first source, if none drives the circuit at its frequency."""
        engine = self._engine
        if not engine.Basic.NumCircuits():
            return None
        hertz = {source.Name(): source.Frequency() for source in engine.Vsources}
        if not hertz or engine.Solution.Frequency() in hertz.values():
            return None
        return f"Vsource.{next(iter(hertz))}"

    def _run_file(self, path: Path, depth: int) -> None:
        if depth > _DEEPEST_REDIRECT:
            raise FeederError(f"{path.name} redirects to itself")
        self._folder = path.absolute().parent
        for number, line in _lines(path):
            try:
                self._run_line(line, depth)
            except (self._engine.DSSException, FeederError, OSError) as error:
                if isinstance(error, FeederError) and ", line " in str(error):
                    raise
                cause = " ".join(str(error).split())
                for file, copy in self._copies.items():
                    cause = cause.replace(copy, file.name)
                if re.search("numeric array value from file|Processing CSV File", cause):
                    names = ", ".join(match[2] for match in _DATA_FILE.finditer(line))
                    cause = (
                        f"{names} must hold a number on each line, with any header skipped as in "
                        f"mult=(file=... header=yes). OpenDSS says: {cause:.200}"
                    )
                raise FeederError(f"{path.name}, line {number}: {cause}") from None

    def _parameters(self, line: str) -> Iterator[tuple[str, str]]:
        parser = self._engine.Parser
        parser.CmdString(line)
        while (pair := (parser.NextParam(), parser.StrValue()))[1]:
            yield pair

    def _run_line(self, line: str, depth: int) -> None:
        name, word = next(self._parameters(line), ("", ""))
        command = _expand(word, self._commands) if name.lower() in ("", "command") else "edit"
        if command is None:
            raise FeederError(f"{word!r:.40} is not an OpenDSS command")
        if command in _BUILDING:
            if CURVE_POINTS.search(line):
                line = with_counted_points(line, self._points_so_far(command, line))
            self._engine.Text.Command(self._made_safe(line))
            if command == "var":
                self._variables |= {name.lower(): value for name, value in self._parameters(line)}
            elif command == "allocateloads":  # The engine keeps the loads' old admittances.
                self._engine.Solution.BuildYMatrix(_WHOLE_MATRIX, True)
            return
        arguments = list(self._parameters(line))[1:]
        first = arguments[0][1] if arguments else ""
        first = self._variables.get(first.lower(), first)
        if command in ("redirect", "compile"):
            folder, target = self._folder, _find(self._folder, first)
            self.run(target if target.exists() else _find(folder, f"{first}.dss"), depth + 1)
            if command == "redirect":
                self._folder = folder
        elif command in _COORDINATES:
            if _find(self._folder, first).is_file():
                self._engine.Text.Command(f"{command} {self._copy(first)}")
        elif command == "cd":
            self._change_folder(first)
        elif command in ("set", "solve"):
            self._set(arguments)
            if command == "solve":
                self._solve()
        elif command in _NOTED_COMMANDS:
            self.notes.append(f"the command {command} was not run")

    def _points_so_far(self, command: str, line: str) -> int | None:
        """The `npts` that a curve has when a line gives its points; 0 if that is not known."""
        before = CURVE_POINTS.split(line)[0]
        if stated := re.findall(r"(?i)\bnp\w*\s*=\s*(\d+)", before):
            return int(stated[-1])
        if command in ("more", "m", "~") and self._engine.XYCurves.Count():
            return self._engine.XYCurves.Npts() or None
        return None if command == "new" and "like" not in before.lower() else 0

    def _change_folder(self, name: str) -> None:
        if (folder := _find(self._folder, name)).is_dir():
            self._folder = folder

    def _set(self, arguments: list[tuple[str, str]]) -> None:
        for name, value in arguments:
            option = _expand(name, self._options) if name else None
            if option == "datapath":
                self._change_folder(value)
            elif option in _CIRCUIT_OPTIONS and not set(value) & set("[]"):
                # The engine misreads the frequencies in brackets, which only a list needs.
                plain = re.fullmatch(r"[\w.+-]+", value)
                self._engine.Text.Command(f"set {option}={value if plain else f'[{value}]'}")
            else:
                self._note_option(option or name or "an option without a name", value)

    def _note_option(self, option: str, value: str) -> None:
        self.notes += _PROPERTIES.notes("set", [option], lambda _: {"Set": value})

    def _solve(self) -> None:
        # The import's own solve allows more iterations, and reports what still fails.
        with suppress(self._engine.DSSException):
            self._engine.Text.Command("solve")

    def _copy(self, name: str, text_of: Callable[[Path], str] | None = read_text) -> str:
        """The engine reads text only as plain UTF-8. A file with no `text_of` is binary."""
        name = name[1:-1].strip() if re.fullmatch(BRACKETED, name) else name
        source = _find(self._folder, self._variables.get(name.lower(), name))
        if not source.is_file():
            raise FeederError(f"there is no file {source}")
        if source not in self._copies:
            self._copies[source] = f"{os.urandom(8).hex()}.dat"
            copy = self._scratch / self._copies[source]
            if text_of:
                copy.write_bytes(re.sub("\r\n?", "\n", text_of(source)).encode())
            else:
                shutil.copyfile(source, copy)
        return self._copies[source]

    def _with_copies(self, line: str) -> str:
        text_of = (
            partial(checked_points, line, self.shape_notes) if self._loads_shapes else read_text
        )

        def copied(match: re.Match[str]) -> str:
            is_binary = match[1][:3].lower() in ("sng", "dbl")
            return f"{match[1]}={self._copy(match[2], None if is_binary else text_of)}"

        return _DATA_FILE.sub(copied, line)

    def _made_safe(self, line: str) -> str:
        if self._loads_shapes:
            line = _MAPPING.sub("memorymapping=no", line)
        line = self._with_copies(line)
        line = _WRITING.sub("", line)
        # A library can also be given by position, but then only as the path of a file.
        suspects = self._parameters(line) if set(line) & set("/\\") else ()
        paths = (value for _, value in suspects if set(value) & set("/\\"))
        if _LIBRARY.search(line) or any(os.path.isfile(path) for path in paths):  # noqa: PTH113
            raise FeederError(f"user-written models are never loaded: {line:.80}")
        return line

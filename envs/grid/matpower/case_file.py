"""The tables of a `.m` case, with the arithmetic that many cases do on them at their foot.

Nothing is executed. The file may hold only assignments of numbers, tables, text and sums of those;
any other statement is refused, since skipping it could leave ohms to be read as per unit.
"""

import ast
import operator
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import FeederError

_COLUMNS = (
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
    "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "PQ PV REF NONE",
)
_CONSTANTS = {
    **{name: column for names in _COLUMNS for column, name in enumerate(names.split(), 1)},
    **{"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan},
}
_FUNCTIONS = {
    **{"sqrt": np.sqrt, "abs": np.abs, "sin": np.sin, "cos": np.cos, "tan": np.tan},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
}
# MATLAB's operators as Python's of the same rank. `@` and `//` stand for those on whole matrices.
_SPELLING = {".*": "*", "./": "/", ".^": "**", "*": "@", "/": "//", "^": "**"}
_OPERATORS = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Pow: operator.pow},
    **{ast.Mult: operator.mul, ast.MatMult: operator.mul},
    **{ast.Div: operator.truediv, ast.FloorDiv: operator.truediv},
}
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", re.MULTILINE | re.DOTALL)
_TEXT = r"""(?<![\w)\].])'[^'\n]*(?:''[^'\n]*)*'|"[^"\n]*\""""
_TOKEN = re.compile(rf"{_TEXT}|[%#][^\n]*|\.\.\.[^\n]*\n|[\[\](){{}};,\n]")
_NO_EFFECT = re.compile(r"function\b.*|end(function)?|define_constants|\[.*\]\s*=\s*idx_\w+")
_NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
_ASSIGNMENT = re.compile(rf"({_NAME})\s*(\([^=]*\))?\s*=(?!=)\s*(.*)", re.DOTALL)
_LONGEST_SUM, _MOST_CELLS = 2000, 10**8


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each with its line, without comments, and with every text in it emptied."""
    text = re.sub(r"\r\n?", "\n", text) + "\n"
    text = _BLOCK_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    parts: list[str] = []
    depth = done = 0
    line = first_line = 1
    for match in _TOKEN.finditer(text):
        token = match[0]
        parts.append(text[done : match.start()])
        done, line = match.end(), line + token.endswith("\n")
        depth += (token in "([{") - (token in ")]}")
        if token in ";,\n" and depth <= 0:
            if statement := "".join(parts).strip():
                yield first_line, statement
            parts, first_line = [], line
        else:
            parts.append({"%": "", "#": "", ".": " ", "'": "''", '"': "''"}.get(token[0], token))
    if depth > 0:
        raise FeederError(f"line {first_line}: a bracket is never closed")


def _as_python(expression: str) -> ast.expr:
    if len(expression) > _LONGEST_SUM or re.search(r"\^[^-+*/,()]*\^", expression):
        raise ValueError("its arithmetic is too involved")
    text = re.sub(r"\.?[*/^]", lambda match: _SPELLING[match[0]], expression)
    text = re.sub(r"\[[^\]]*\]", lambda match: re.sub(r"(?<=\w)\s+(?=\w)", ",", match[0]), text)
    # A range is a slice to Python, and so may stand only in square brackets.
    text = re.sub(r"([\w.]+)\s*:\s*([\w.]+)", r"_range(\1,\2)", text).replace(":", "_all")
    return ast.parse(text.replace("\n", " ").strip(), mode="eval").body


class _Workspace:
    def __init__(self) -> None:
        self.values: dict[str, np.ndarray] = {}

    def _index(self, table: np.ndarray, arguments: list[ast.expr]) -> Any:
        if len(arguments) != 2:
            raise ValueError("a table needs a row and a column")
        places = []
        for argument, size in zip(arguments, table.shape, strict=True):
            self.values |= {"end": np.array([[size]]), "_all": np.arange(1.0, size + 1)[None]}
            numbers = self._value(argument).ravel()
            if not np.isin(numbers, self.values["_all"]).all() or len(numbers) > size:
                raise ValueError("an index is outside its table")
            places.append(numbers.astype(int) - 1)
        del self.values["end"], self.values["_all"]
        return np.ix_(*places)

    def _value(self, node: ast.expr) -> np.ndarray:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.array([[number]], float)
            case ast.Name() | ast.Attribute() if ast.unparse(node) in self.values:
                return self.values[ast.unparse(node)]
            case ast.Name(id=name) if name in _CONSTANTS:
                return np.array([[_CONSTANTS[name]]], float)
            case ast.List(elts=items):
                return np.hstack([self._value(item) for item in items])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return self._value(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                a, b = self._value(left), self._value(right)
                on_matrices = isinstance(op, ast.FloorDiv) or (
                    isinstance(op, ast.MatMult) and a.size > 1
                )
                if b.size > 1 and (on_matrices or (a.size > 1 and a.shape != b.shape)):
                    raise ValueError("it does matrix algebra")
                return _OPERATORS[type(op)](a, b)
            case ast.Call(func=ast.Name(id="_range"), args=[first, last]):
                low, high = self._value(first).item(), self._value(last).item()
                return np.arange(low, min(high, low + _LONGEST_SUM**2) + 0.5)[None]
            case ast.Call(func=table, args=arguments) if ast.unparse(table) in self.values:
                values = self.values[ast.unparse(table)]
                return values[self._index(values, arguments)]
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](self._value(argument))
        raise ValueError(f"{ast.unparse(node):.40} is not a number or a table that it has set")

    def _cell(self, text: str) -> float:
        try:
            return float(text)
        except ValueError:
            return self._value(_as_python(text)).item()

    def _table(self, text: str) -> np.ndarray:
        lines = (line.replace(",", " ").split() for line in re.split(r"[;\n]", text))
        cells = [[self._cell(cell) for cell in line] for line in lines if line]
        if len(widths := {len(row) for row in cells}) > 1:
            raise ValueError(f"its rows have {min(widths)} to {max(widths)} columns")
        return np.array(cells, float).reshape(len(cells), max(widths, default=0))

    def assign(self, statement: str) -> None:
        if not (match := _ASSIGNMENT.fullmatch(statement)):
            raise ValueError("it is not an assignment")
        name, part, expression = match.groups()
        if not part and re.fullmatch(r"''|\{[\s';,\d.]*\}", expression):
            return  # names and labels
        is_table = re.fullmatch(r"\[[^\[\]]*\]", expression)
        value = self._table(expression[1:-1]) if is_table else self._value(_as_python(expression))
        if sum(held.size for held in (value, *self.values.values())) > _MOST_CELLS:
            raise ValueError("its tables are too large")
        if not part:
            self.values[name] = value.copy()
        elif name in self.values and isinstance(call := _as_python(name + part), ast.Call):
            table = self.values[name]
            place = self._index(table, call.args)
            table[place] = value.reshape(table[place].shape) if value.size > 1 else value
        else:
            raise ValueError(f"{name} has not been set")


def read_case(text: str) -> dict[str, np.ndarray]:
    """Each numeric variable, by a name such as "mpc.bus"."""
    workspace = _Workspace()
    for line, statement in _statements(text):
        if statement == "return":
            break
        if _NO_EFFECT.fullmatch(statement):
            continue
        try:
            with np.errstate(all="ignore"):
                workspace.assign(statement)
        except (ValueError, SyntaxError, OverflowError, RecursionError) as error:
            why = error if isinstance(error, ValueError) else "it is not plain arithmetic"
            raise FeederError(
                f"line {line}, {' '.join(statement[:60].split())!r}: {why}. A MATPOWER case is "
                "never executed: remove the line, or have MATPOWER write the finished case with "
                "savecase('case.mat', loadcase(...))"
            ) from None
    return workspace.values

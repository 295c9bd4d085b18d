"""Working out a formula of plain arithmetic, such as B2/C2^2, to see whether its 0 can be true."""

import ast
import math
import operator
import re
from collections.abc import Callable
from typing import Any

from rerand.intake.files.native.marks import column_number

_LONGEST_FORMULA = 200
# Excel writes $B$2, and OpenDocument [.$B$2].
_REFERENCE = re.compile(r"(?:\[\.)?\$?\b([A-Z]{1,3})\$?([0-9]+)\b\]?")
_ARITHMETIC = re.compile(r"[0-9. +*/^()-]*")
_OPERATIONS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}
_ROUNDING = 1e-9
"""Spreadsheets give 0 for a difference that is this small beside its terms."""

CellAt = Callable[[int, int], Any]


def cannot_be_zero(formula: str, cell_at: CellAt) -> bool:
    """False also for whatever is not plain arithmetic on numbers of the same sheet."""
    if len(formula) > _LONGEST_FORMULA:
        return False
    without_references = _REFERENCE.sub("1", formula)
    if not _ARITHMETIC.fullmatch(without_references):
        return False

    cells = {}
    for letters, row in _REFERENCE.findall(formula):
        cells[letters + row] = cell_at(int(row) - 1, column_number(letters))
    if not all(type(cell) in (int, float) for cell in cells.values()):
        return False

    # Python can parse the formula once $B$2 is the name B2, and ^ is **.
    with_names = _REFERENCE.sub(r"\1\2", formula)
    expression = with_names.replace("^", "**").strip()
    try:
        tree = ast.parse(expression, mode="eval")
        return _value(tree.body, cells) != 0
    except (SyntaxError, ValueError, ArithmeticError):
        return False


def _value(node: ast.expr, cells: dict[str, float]) -> float:
    """Spreadsheets and Python order a^b^c and -a^b differently, so neither is worked out."""
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return float(node.value)
    if isinstance(node, ast.Name) and node.id in cells:
        return cells[node.id]
    if not isinstance(node, ast.BinOp) or type(node.op) not in _OPERATIONS:
        raise ValueError("Not plain arithmetic")
    if isinstance(node.op, ast.Pow) and isinstance(node.right, ast.BinOp):
        raise ValueError("Not plain arithmetic")
    left = _value(node.left, cells)
    right = _value(node.right, cells)
    result = _OPERATIONS[type(node.op)](left, right)
    if isinstance(node.op, ast.Add | ast.Sub) and abs(result) < _ROUNDING * abs(left):
        return 0
    return result

"""A user's formula over named bands, such as (nir - swir) / (nir + swir).

Python's parser gives the tree of the text, and only arithmetic in that tree is carried out. No text is ever run.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping

import numpy as np

from ..errors import InputError

LONGEST = 500  # characters, which also bounds the depth of the tree
OPERATORS = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power}
SIGNS = {ast.USub: np.negative, ast.UAdd: np.positive}
FUNCTIONS: dict[str, np.ufunc] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "log": np.log,
    "exp": np.exp,
    "min": np.minimum,
    "max": np.maximum,
}
ALLOWED = (
    f"A formula may have names of bands, numbers, + - * / ^, brackets, and the functions {', '.join(FUNCTIONS)}, the "
    "last two of two values. Write 2*nir, and rededge as one word."
)

Term = Callable[[Mapping[str, np.ndarray]], "np.ndarray | np.float32"]


class Formula:
    """A function of the bands in `names`, which are given in that order."""

    def __init__(self, text: str) -> None:
        self._text, self.names = text, list[str]()
        if len(text) > LONGEST:
            raise InputError(f"A formula may have at most {LONGEST} characters.")
        try:
            self._term = self._of(ast.parse(text.replace("^", "**").replace("\u2212", "-"), mode="eval").body)
        except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError) as error:
            raise InputError(f"The formula '{text}' cannot be read. {ALLOWED}") from error
        if not self.names:
            raise InputError(f"The formula '{text}' names no band.")

    def __call__(self, *bands: np.ndarray) -> np.ndarray:
        return np.array(self._term(dict(zip(self.names, bands))))

    def _of(self, node: ast.expr) -> Term:
        if isinstance(node, ast.Name):
            name = node.id.casefold()
            self.names += [name] * (name not in self.names)
            return lambda bands: bands[name]
        if isinstance(node, ast.Constant) and isinstance(node.value, (int, float)):
            value = np.float32(node.value)
            return lambda _: value
        if isinstance(node, ast.BinOp) and type(node.op) in OPERATORS:
            return self._applied(OPERATORS[type(node.op)], [node.left, node.right])
        if isinstance(node, ast.UnaryOp) and type(node.op) in SIGNS:
            return self._applied(SIGNS[type(node.op)], [node.operand])
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
            function = FUNCTIONS.get(node.func.id.lower())
            if function and function.nin == len(node.args):
                return self._applied(function, node.args)
        raise InputError(f"The formula '{self._text}' has '{ast.unparse(node)}', which cannot be used. {ALLOWED}")

    def _applied(self, function: np.ufunc, arguments: list[ast.expr]) -> Term:
        terms = [self._of(argument) for argument in arguments]
        return lambda bands: function(*(term(bands) for term in terms))

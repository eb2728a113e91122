"""Parsing a formula and checking that it can call only the listed functions. Parsing runs nothing."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass

from bayescr.errors import SpecError, unknown_name

FUNCTIONS = ("C", "I", "bs", "cr", "poly", "center", "scale", "log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
_ALSO = ("contr.treatment", "Treatment", *(f"np.{name}" for name in FUNCTIONS[7:]))
_SIZED = ("bs", "cr", "poly")
_NODES = (
    *(ast.Expression, ast.Load, ast.List, ast.Tuple, ast.keyword, ast.BinOp, ast.UnaryOp, ast.Compare),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd, ast.BitAnd, ast.BitOr, ast.cmpop),
)
_ALIAS = re.compile(r"\b_v(\d+)_\b")
_MOST_CHARACTERS, _MOST_CROSSINGS = 10_000, 12


@dataclass(frozen=True)
class Parsed:
    """A formula in which every column is replaced by a plain alias, so that any header is safe in it."""

    aliased: str
    variables: tuple[str, ...]
    factors: frozenset[str]  # the variables that stand in C(...)

    def alias(self, variable: str) -> str:
        return f"_v{self.variables.index(variable)}_"

    def restore(self, text: str) -> str:
        """Put the columns' names back, leaving a level's label in `[...]` as it is."""
        pieces = re.split(r"(\[T\.[^\]]*\])", text)
        pieces[::2] = [_ALIAS.sub(lambda match: self.variables[int(match[1])], piece) for piece in pieces[::2]]
        return "".join(pieces)

    def variables_in(self, text: str) -> list[str]:
        return [self.variables[int(number)] for number in dict.fromkeys(_ALIAS.findall(text))]


def parse(formula: str, headers: Iterable[str]) -> Parsed:
    """`headers` lets names with spaces or signs stand in the formula without backticks."""
    from formulaic import Formula

    if len(formula) > _MOST_CHARACTERS:
        raise SpecError(f"The formula is longer than the limit of {_MOST_CHARACTERS} characters.")
    odd = [
        h
        for h in headers
        if not re.fullmatch(r"[\w.]*", h) and re.search(r"[^\W\d]", h) and not re.search(r"[*:]| \+ ", h)
    ]
    known = "".join(rf"{re.escape(header)}(?![\w.])|" for header in sorted(odd, key=len, reverse=True))
    token = re.compile(
        rf"""`(?P<quoted>[^`]+)`|(?<![\w.])(?P<bare>{known}[^\W\d][\w.]*+(?!\s*(?:\(|=(?!=))))|"[^"]*"|'[^']*'""", re.I
    )
    variables: list[str] = []

    def substitute(match: re.Match[str]) -> str:
        name = match["quoted"] or match["bare"]
        if name is None or match["bare"] in ("True", "False", "None"):
            return match[0]
        if name not in variables:
            variables.append(name)
        return f"_v{variables.index(name)}_"

    aliased = token.sub(substitute, formula)
    bare = re.sub(r""""[^"]*"|'[^']*'""", "", aliased)
    if "~" in bare:
        raise SpecError(
            f"Give only the covariates as the formula, without '~': not {formula!r}. Outcome names the rest."
        )
    powers = [int(power) for power in re.findall(r"\)\s*(?:\*\*|\^)\s*(\d+)", bare)]
    if max(part.count("*") for part in bare.split("+")) > _MOST_CROSSINGS or max(powers, default=0) > 4:
        raise SpecError(f"The formula {formula!r} crosses too many terms. Name the interactions that you need.")
    try:
        terms = list(Formula(aliased))
        expressions = {factor.expr for term in terms for factor in term.factors}
        trees = [ast.parse(expression, mode="eval") for expression in expressions]
    except Exception as error:  # formulaic's parser fails in many ways, none of them documented
        raise SpecError(
            f"Cannot read the formula {formula!r}. Join terms with +, and put an unusual header in `backticks`."
        ) from error
    for tree in trees:
        _check(tree, formula)
    calls = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call) and node.args]
    in_c = {ast.unparse(call.args[0]) for call in calls if ast.unparse(call.func) == "C"}
    return Parsed(aliased, tuple(variables), frozenset(v for at, v in enumerate(variables) if f"_v{at}_" in in_c))


def _has_column(node: ast.AST) -> bool:
    return any(isinstance(part, ast.Name) and _ALIAS.fullmatch(part.id) for part in ast.walk(node))


def _check(node: ast.AST, formula: str) -> None:
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        name = ast.unparse(node.func)
        if name not in FUNCTIONS + _ALSO:
            raise SpecError(f"In the formula {formula!r}: " + unknown_name("function", name, FUNCTIONS))
        children = [*node.args, *node.keywords]
        sizes = [*node.args[1:], *(word.value for word in node.keywords if word.arg in ("df", "degree"))]
        if name in _SIZED and not all(isinstance(n, ast.Constant) and n.value in range(1, 51) for n in sizes):
            raise SpecError(f"In the formula {formula!r}: the df or degree of {name}() must be from 1 to 50.")
    if isinstance(node, ast.Name):
        allowed = _has_column(node)
    elif isinstance(node, ast.Constant):
        allowed = node.value is None or isinstance(node.value, str | int | float)
    elif isinstance(node, ast.keyword):
        allowed = node.arg is not None and not node.arg.startswith("_")
    elif isinstance(node, ast.BinOp):  # arithmetic on constants or lists alone could exhaust the machine
        sides = [part for side in (node.left, node.right) for part in ast.walk(side)]
        plain = not any(isinstance(p, ast.List | ast.Tuple) or isinstance(getattr(p, "value", 0), str) for p in sides)
        allowed = (plain or isinstance(node.op, ast.BitAnd | ast.BitOr)) and (
            _has_column(node) or not isinstance(node.op, ast.Pow)
        )
    else:
        allowed = isinstance(node, (*_NODES, ast.Call))
    if not allowed:
        raise SpecError(
            f"The formula {formula!r} may hold only columns, numbers, arithmetic and {', '.join(FUNCTIONS)}."
        )
    for child in children:
        _check(child, formula)

"""Formulas as R users type them.

What has a plain meaning is translated, and for the rest the remedy is named. All text here has
aliases in place of the columns' names.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Iterator
from functools import partial

from bayescr import advice

AS_NUMBER = "_n"  # marks a comparison that arithmetic must count as 0 or 1
TEXT = r""""[^"]*"|'[^']*'"""

_TOKEN = re.compile(rf"{TEXT}|(?P<open>[A-Za-z_][\w.]*\s*\(|[({{])|(?P<close>[)}}])")
_SPELLINGS = {
    r"\^": "**",
    r"&&?": " and ",  # which, as in R, bind less tightly than comparisons
    r"\|\|?": " or ",
    r"!(?!=)": " not ",
    r"\bas\.factor(?=\s*\()": "factor",
    r"\bas\.(?:numeric|integer)(?=\s*\([^()]*[<>=])": "I",  # of a comparison only
    r"\bBoundary\.knots\b": "boundary_knots",
}
_OPERAND = r"[\w.]+(?:\s*\*\*\s*-?[\w.]+)*"
_BEFORE_OPERAND = r"(?:(?:^|[-+*/,<>=]|\b(?:and|or|not))\s*|(?<![\w.])(?!-))"
_PERCENT = re.compile(
    rf"{_BEFORE_OPERAND}(?P<left>-?{_OPERAND})\s*%(?P<name>in|/|)%\s*(?P<right>-?{_OPERAND})"
)
_PERCENT_OPERATORS = {"in": "in", "/": "//", "": "%"}
_SPLINE = "Use ns(x, df=3) or cr(x, df=3) for a spline."
REMEDIES = {
    "strata": f"Take it out, and give {advice.TO_MODEL}{advice.option('strata', 'column')}.",
    "cluster": (
        f"Take it out. For start-stop rows, name the subject{advice.IN_OUTCOME} with "
        f"{advice.option('id', 'column')}. For centres or families, give "
        f"{advice.TO_MODEL}{advice.option('cluster', 'column')}."
    ),
    "frailty": (
        "There are no frailties. For robust errors give "
        f"{advice.TO_MODEL}{advice.option('cluster', 'column')}, or else "
        f"{advice.option('strata', 'column')}."
    ),
    "tt": (
        "For an effect that changes with time, give "
        f"{advice.TO_MODEL}{advice.time_varying({'term': [5]})}."
    ),
    "offset": "There are no offsets. Give the column as a term, or leave it out.",
    "Surv": (
        f"Name follow-up{advice.IN_OUTCOME} with {advice.option('time', 'column')} and "
        f"{advice.option('event', 'column')}, and late entry with "
        f"{advice.option('entry', 'column')}."
    ),
    "ifelse": "Use a comparison, as in I(age > 70), or make the column first.",
    "cut": "Make the bands as a column first, or use comparisons, as in I(age > 50) + I(age > 70).",
    "interaction": "Write a * b, or a:b for the interaction alone.",
    "ordered": "Use C(x). Its contrasts are with the first level.",
    "as.numeric": "A column of numbers needs nothing. Make a column of scores for a factor first.",
    **dict.fromkeys(("pspline", "rcs", "s", "nsk"), _SPLINE),
}


def rewrite_calls(formula: str, rewrite: Callable[[str], str]) -> str:
    """Change each outermost call or `{expression}`.

    Those hold arithmetic, where the rest holds terms.
    """
    pieces = []
    done = depth = begun = 0
    for token in _TOKEN.finditer(formula):
        if token["open"] and (depth or token["open"] != "("):
            if not depth:
                begun = token.start()
            depth += 1
        elif token["close"] and depth:
            depth -= 1
            if not depth:
                pieces += [formula[done:begun], rewrite(formula[begun : token.end()])]
                done = token.end()
    return "".join([*pieces, formula[done:]])


def _unless_text(spelling: str, match: re.Match[str]) -> str:
    return match[1] or spelling


def translate(call: str) -> str:
    """Rewrite one call from R's spelling into Python that works row by row."""
    for pattern, spelling in _SPELLINGS.items():
        call = re.sub(rf"({TEXT})|{pattern}", partial(_unless_text, spelling), call)
    call = _bind_percent_operators(call) if "%" in call else call
    return ast.unparse(_Arithmetic().visit(ast.parse(call.replace("\n", " "), mode="eval")))


def _bind_percent_operators(call: str) -> str:
    """Translate R's `%in%`, `%/%` and `%%`, in brackets since they bind more tightly than `*`.

    Inner parts are set aside first.
    """
    aside: list[str] = []

    def hold(text: str) -> str:
        aside.append(text)
        return f"_h{len(aside) - 1}_"

    def hold_range(match: re.Match[str]) -> str:
        first, last = map(int, match.groups())
        return hold(str(list(range(first, last + 1))))

    def bind(flat: str) -> str:
        flat = re.sub(r"\b(\d+):(\d{1,3})\b", hold_range, flat)
        while match := _PERCENT.search(flat):
            bound = hold(f"({match['left']} {_PERCENT_OPERATORS[match['name']]} {match['right']})")
            flat = flat[: match.start("left")] + bound + flat[match.end() :]
        return flat

    call = re.sub(TEXT, lambda match: hold(match[0]), call)
    while inner := re.search(r"([\w.]*[({\[])([^(){}\[\]]*)([)}\]])", call):
        opening, contents, closing = inner.groups()
        held = hold(opening + bind(contents) + closing)
        call = call[: inner.start()] + held + call[inner.end() :]
    for number in reversed(range(len(aside))):
        call = call.replace(f"_h{number}_", aside[number])
    return call


def sums_as_either(call: str) -> str:
    """Spell a sum of two comparisons as their logical or."""

    class Either(ast.NodeTransformer):
        def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
            self.generic_visit(node)
            if isinstance(node.op, ast.Add) and _is_logical(node.left) and _is_logical(node.right):
                node.op = ast.BitOr()
            return node

    tree = ast.parse(call.replace("\n", " "), mode="eval")
    before = ast.unparse(tree)
    after = ast.unparse(Either().visit(tree))
    return call if before == after else after


def comparisons(formula: str) -> Iterator[tuple[str, ast.cmpop, object]]:
    """Yield (alias, operator, constant) for each such comparison in a translated formula."""
    calls: list[str] = []

    def collect(call: str) -> str:
        calls.append(call)
        return call

    rewrite_calls(formula, collect)
    for node in (node for call in calls for node in ast.walk(ast.parse(call, mode="eval"))):
        if isinstance(node, ast.Compare):
            left, right = node.left, node.comparators[0]
            for column, value in ((left, right), (right, left)):
                if isinstance(column, ast.Name) and isinstance(value, ast.Constant):
                    yield column.id, node.ops[0], value.value


def _is_logical(node: ast.AST) -> bool:
    if isinstance(node, ast.BinOp):
        if isinstance(node.op, ast.Mult):
            return _is_logical(node.left) and _is_logical(node.right)
        return isinstance(node.op, ast.BitAnd | ast.BitOr)
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) in ("I", "abs", "np.abs") and any(map(_is_logical, node.args))
    if isinstance(node, ast.Constant):
        return isinstance(node.value, bool)
    return isinstance(node, ast.Compare)


def _counted(node: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(AS_NUMBER), [node], [])


def _joined(parts: list[ast.expr], op: ast.operator) -> ast.expr:
    return parts[0] if len(parts) == 1 else ast.BinOp(_joined(parts[:-1], op), op, parts[-1])


class _Arithmetic(ast.NodeTransformer):
    """Makes logic work row by row, and comparisons count as 0 or 1 in arithmetic.

    NumPy would add two comparisons with a logical or.
    """

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Mult) and _is_logical(node.left) and _is_logical(node.right):
            node.left, node.right = _counted(node.left), _counted(node.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not):
            return ast.Compare(node.operand, [ast.Eq()], [ast.Constant(0)])
        return ast.UnaryOp(node.op, _counted(node.operand)) if _is_logical(node.operand) else node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        self.generic_visit(node)
        parts = node.values
        if not any(map(_is_logical, parts)):  # columns of 0 and 1
            parts = [ast.Compare(part, [ast.NotEq()], [ast.Constant(0)]) for part in parts]
        return _joined(parts, ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr())

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """Expand chained comparisons, and `in`, into comparisons that work row by row."""
        self.generic_visit(node)
        parts: list[ast.expr] = []
        lefts = [node.left, *node.comparators[:-1]]
        for left, op, right in zip(lefts, node.ops, node.comparators, strict=True):
            if isinstance(op, ast.In) and isinstance(right, ast.Constant):
                right = ast.List([right])
            if isinstance(op, ast.In) and isinstance(right, ast.List | ast.Tuple) and right.elts:
                equal: list[ast.expr] = [ast.Compare(left, [ast.Eq()], [x]) for x in right.elts]
                parts.append(_joined(equal, ast.BitOr()))
            else:
                parts.append(ast.Compare(left, [op], [right]))
        return _joined(parts, ast.BitAnd())

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Turn R's `c(...)` into a list."""
        self.generic_visit(node)
        return ast.List(node.args) if ast.unparse(node.func) == "c" and not node.keywords else node


def idle_arithmetic(formula: str) -> Iterator[tuple[str, str]]:
    """Yield (piece, what was probably meant) for arithmetic that does nothing between terms."""
    calls: dict[str, str] = {}
    terms = rewrite_calls(formula, lambda call: calls.setdefault(call, f"_c{len(calls)}_"))
    term = r"\b_[vc]\d+_\b"

    def spelt(text: str) -> str:
        return re.sub(r"_c(\d+)_", lambda match: list(calls)[int(match[1])], text.strip())

    for match in re.finditer(rf"(?:({term})|\(\s*({term})\s*\))\s*(?:\*\*|\^)\s*(\d+)", terms):
        yield spelt(match[0]), f"I({spelt(match[1] or match[2])}**{match[3]})"
    for match in re.finditer(rf"({term})\s*[*:]\s*\1", terms):
        yield spelt(match[0]), f"I({spelt(match[1])}**2)"
    for match in re.finditer(rf"({term}\s*)?-\s*({term}|(?!1(?![\d.]))\d[\d.]*)", terms):
        # Otherwise it takes that term out again.
        if match[2] not in re.findall(term, terms[: match.start(2)]):
            yield spelt(match[0]), f"I({spelt(match[0])})"

"""Parsing a formula and checking that it can call only the listed functions.

Parsing runs nothing.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from bayescr.errors import SpecError, unknown_name
from bayescr.formula import dialect

MATHEMATICS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
_FACTORS = ("C", "factor", "relevel")
_SIZED = ("bs", "cr", "ns", "poly")
FUNCTIONS = (*_FACTORS, "I", *_SIZED, "center", "scale", *MATHEMATICS)
_ALSO = ("contr.treatment", "Treatment", dialect.AS_NUMBER, *(f"np.{name}" for name in MATHEMATICS))
LEARNING = (*_FACTORS, *_SIZED, "center", "scale")  # they learn levels, knots or a centre
_STRUCTURE = (ast.Expression, ast.Load, ast.List, ast.Tuple, ast.keyword)
_OPERATIONS = (ast.Call, ast.BinOp, ast.UnaryOp, ast.Compare)
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_SIGNS_AND_LOGIC = (ast.USub, ast.UAdd, ast.BitAnd, ast.BitOr, ast.cmpop)
_NODES = (*_STRUCTURE, *_OPERATIONS, *_ARITHMETIC, *_SIGNS_AND_LOGIC)
_ALIAS = re.compile(r"\b_v(\d+)_\b")
_CALL_NUMBER = re.compile(r"(?:, )?_call=\d+")
_GUARD = "_level"
_MOST_CHARACTERS = 10_000  # in a formula
_MOST_CROSSINGS = 12  # stars in one product of terms, each of which doubles their number


@dataclass(frozen=True)
class Parsed:
    """A formula with a plain alias in place of each column, so that any header is safe in it."""

    aliased: str
    variables: tuple[str, ...]
    factors: frozenset[str]  # the variables that stand in C(...)

    def alias(self, variable: str) -> str:
        """Return the name that stands for this column in `aliased`."""
        return f"_v{self.variables.index(variable)}_"

    def restore(self, text: str) -> str:
        """Put the columns' names back, leaving a level's label in `[...]` as it is."""
        pieces = re.split(r"(\[T\.[^\]]*\])", unguarded(_CALL_NUMBER.sub("", text)))
        plain = [re.sub(rf"\b{dialect.AS_NUMBER}\(", "(", piece) for piece in pieces[::2]]
        pieces[::2] = [
            _ALIAS.sub(lambda match: self.variables[int(match[1])], piece) for piece in plain
        ]
        return "".join(pieces)

    def variables_in(self, text: str) -> list[str]:
        """Return the columns whose aliases occur in `text`, in order of first use."""
        return [self.variables[int(number)] for number in dict.fromkeys(_ALIAS.findall(text))]


class Numbered(NamedTuple):
    """A formula in which each call that learns from the data has the argument `_call`.

    That is its position in `calls`. Calls that are spelt alike share one, and so what was learnt.
    """

    formula: str
    calls: list[str]


def numbered(aliased: str) -> Numbered:
    """Prepare a parsed formula for evaluation."""
    calls: dict[str, int] = {}

    class Numbering(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            spelling = ast.unparse(node)
            self.generic_visit(node)
            if ast.unparse(node.func) in LEARNING:
                number = calls.setdefault(spelling, len(calls))
                node.keywords.append(ast.keyword("_call", ast.Constant(number)))
            return node

        def visit_Compare(self, node: ast.Compare) -> ast.AST:
            for side in (node.left, *node.comparators):
                if isinstance(side, ast.Constant) and isinstance(side.value, str):
                    side.value = guarded(side.value)
            return self.generic_visit(node)

    def rewrite(call: str) -> str:
        return ast.unparse(Numbering().visit(ast.parse(call, mode="eval")))

    return Numbered(dialect.rewrite_calls(aliased, rewrite), list(calls))


def guarded(level: str) -> str:
    """Hide a level's leading underscores, for which formulaic would leave out its column."""
    return _GUARD + level if level.startswith("__") else level


def unguarded(text: str) -> str:
    """Undo `guarded`, wherever a level occurs in `text`."""
    return text.replace(f"{_GUARD}__", "__")


def parse(formula: str, headers: Iterable[str]) -> Parsed:
    """Parse a formula, and refuse anything but columns, arithmetic and the listed functions.

    `headers` lets names with spaces or signs stand in the formula without backticks.
    """
    from formulaic import Formula

    aliased, variables = _with_aliases(formula, list(headers))
    aliased = aliased.strip().removeprefix("~")
    _check_terms(formula, re.sub(dialect.TEXT, "", aliased))
    try:
        aliased = dialect.rewrite_calls(aliased, dialect.translate)
        expressions = {factor.expr for term in Formula(aliased) for factor in term.factors}
        trees = [ast.parse(expression, mode="eval") for expression in expressions]
    except Exception as error:  # formulaic's parser fails in many ways, none of them documented
        raise SpecError(
            f"Cannot read the formula {formula!r}. Join terms with +, put arithmetic and "
            "comparisons inside I(), as in I(age / 10), and put an unusual header in `backticks`."
        ) from error
    for tree in trees:
        _check(tree, formula)
    nodes = [node for tree in trees for node in ast.walk(tree)]
    calls = [node for node in nodes if isinstance(node, ast.Call) and node.args]
    in_c = {ast.unparse(call.args[0]) for call in calls if ast.unparse(call.func) in _FACTORS}
    factors = frozenset(name for number, name in enumerate(variables) if f"_v{number}_" in in_c)
    return Parsed(aliased, tuple(variables), factors)


def with_sums_as_either(formula: str, headers: Iterable[str]) -> str:
    """Return the formula with each sum of two comparisons spelt as their logical or."""
    aliased, variables = _with_aliases(formula, list(headers))
    changed = dialect.rewrite_calls(aliased, dialect.sums_as_either)
    if changed == aliased:
        return formula
    return _ALIAS.sub(lambda match: f"`{variables[int(match[1])]}`", changed)


def _is_odd(header: str) -> bool:
    """Tell whether a header has a letter and spaces or signs, yet cannot be several terms."""
    is_plain = re.fullmatch(r"[\w.]*", header)
    has_letter = re.search(r"[^\W\d]", header)
    joins_terms = re.search(r"[*:]| \+ ", header)
    return bool(has_letter and not is_plain and not joins_terms)


def _with_aliases(formula: str, headers: list[str]) -> tuple[str, list[str]]:
    if len(formula) > _MOST_CHARACTERS:
        raise SpecError(f"The formula is longer than the limit of {_MOST_CHARACTERS} characters.")
    odd = sorted(filter(_is_odd, headers), key=len, reverse=True)
    known = "".join(rf"{re.escape(header)}(?![\w.])|" for header in odd)
    token = re.compile(
        r"`(?P<quoted>[^`]+)`|%in%|(?P<package>\b\w+::)|"
        rf"(?<![\w.])(?P<bare>{known}[^\W\d][\w.]*+(?!\s*(?:\(|=(?!=))))|{dialect.TEXT}",
        re.I,
    )
    constants = {name: name for name in ("True", "False", "None")}
    lowered = [header.lower() for header in headers]
    constants |= {name.upper(): name for name in ("True", "False") if name.lower() not in lowered}
    variables: list[str] = []

    def substitute(match: re.Match[str]) -> str:
        name = match["quoted"] or match["bare"]
        if name is None or match["bare"] in constants:
            return "" if match["package"] else constants.get(match[0], match[0])
        if name not in variables:
            variables.append(name)
        return f"_v{variables.index(name)}_"

    return token.sub(substitute, formula), variables


def _check_terms(formula: str, bare: str) -> None:
    """Refuse unsupported R syntax. `bare` is the formula with aliases and no quoted text."""
    if "~" in bare:
        raise SpecError(
            f"Give only the covariates as the formula, without '~': not {formula!r}. "
            f"{dialect.REMEDIES['Surv']}"
        )
    for name in re.findall(r"([A-Za-z_][\w.]*)\s*\(", bare):
        if name.startswith("frailty.") or (name in dialect.REMEDIES and name != "as.numeric"):
            remedy = dialect.REMEDIES[name.partition(".")[0]]
            raise SpecError(f"The formula {formula!r} cannot call {name}(). {remedy}")
    terms = dialect.rewrite_calls(bare, lambda _: "call")
    if "%" in terms:
        raise SpecError(
            f"In the formula {formula!r}, put %in% and its like inside I(), as in I(stage %in% "
            "c(3, 4))."
        )
    if "|" in terms:
        raise SpecError(
            f"The formula {formula!r} cannot have a random effect. {dialect.REMEDIES['frailty']}"
        )
    if re.search(r"(?<![\w.])\.(?![\w.])", terms):
        raise SpecError(
            f"The formula {formula!r} must name its columns. A dot does not stand for the rest of "
            "them."
        )
    if re.search(r"\bas\.(?:numeric|integer)\s*\((?![^()]*[<>=])", bare):
        raise SpecError(
            f"The formula {formula!r} cannot convert a column. {dialect.REMEDIES['as.numeric']}"
        )
    powers = [int(power) for power in re.findall(r"\)\s*(?:\*\*|\^)\s*(\d+)", terms)]
    crossings = max(part.count("*") for part in terms.split("+"))
    if crossings > _MOST_CROSSINGS or max(powers, default=0) > 4:
        raise SpecError(
            f"The formula {formula!r} crosses too many terms. Name the interactions that you need."
        )


def _has_column(node: ast.AST) -> bool:
    return any(isinstance(part, ast.Name) and _ALIAS.fullmatch(part.id) for part in ast.walk(node))


def _has_sequence(node: ast.AST) -> bool:
    """Tell whether a node holds text or a list, other than inside a comparison."""
    is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
    if is_text or isinstance(node, ast.List | ast.Tuple):
        return True
    return not isinstance(node, ast.Compare) and any(map(_has_sequence, ast.iter_child_nodes(node)))


def _is_allowed(node: ast.AST) -> bool:
    if isinstance(node, ast.Name):
        return _has_column(node)
    if isinstance(node, ast.Constant):
        return node.value is None or isinstance(node.value, str | int | float)
    if isinstance(node, ast.keyword):
        return node.arg is not None and not node.arg.startswith("_")
    if isinstance(node, ast.BinOp):
        # Arithmetic on constants or lists alone could exhaust the machine.
        if isinstance(node.op, ast.Pow) and not _has_column(node):
            return False
        return isinstance(node.op, ast.BitAnd | ast.BitOr) or not _has_sequence(node)
    return isinstance(node, _NODES)


def _check_call(call: ast.Call, formula: str) -> None:
    name = ast.unparse(call.func)
    if name not in FUNCTIONS + _ALSO:
        raise SpecError(f"In the formula {formula!r}: " + unknown_name("function", name, FUNCTIONS))
    named_sizes = [word.value for word in call.keywords if word.arg in ("df", "degree")]
    sizes = [*call.args[1:], *named_sizes]
    in_range = all(isinstance(size, ast.Constant) and size.value in range(1, 51) for size in sizes)
    if name in _SIZED and not in_range:
        raise SpecError(
            f"In the formula {formula!r}: the df or degree of {name}() must be from 1 to 50."
        )


def _check(node: ast.AST, formula: str) -> None:
    children = list(ast.iter_child_nodes(node))
    if isinstance(node, ast.Call):
        _check_call(node, formula)
        children = [*node.args, *node.keywords]
    if not _is_allowed(node):
        raise SpecError(
            f"The formula {formula!r} may hold only columns, numbers, arithmetic and "
            f"{', '.join(FUNCTIONS)}."
        )
    for child in children:
        _check(child, formula)

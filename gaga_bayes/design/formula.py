"""The text of a formula, such as ``~ genotype * drug + (1 | mouse)``, as terms.

formulaic parses it, with `|` added to its operators. Nothing is evaluated as code: a factor is a column of the
samples, or one of a few functions of a column.
"""

import ast
import re
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

from gaga_bayes.data.labels import column_titled
from gaga_bayes.data.wording import listing, quote, spelled
from gaga_bayes.errors import InputError

CATEGORICAL = ("C", "factor")
CURVES = ("poly", "ns", "bs", "cr")
_FUNCTIONS = ("I", "log", "log2", "log10", "sqrt", *CATEGORICAL, *CURVES)
_CALL = re.compile(r"(\w+)\(\s*(?:`([^`]+)`|([\w.]+))\s*(?:,(.*))?\)", re.DOTALL)
_ARGUMENTS = {"poly": ("degree", "df"), "bs": ("df", "knots", "degree"), "ns": ("df", "knots"), "cr": ("df", "knots")}
_EXAMPLE = '"~ batch + group"'


class Factor(NamedTuple):
    column: str
    function: str | None = None
    df: int = 1  # The number of a curve's columns.
    degree: int = 3  # Of a spline's pieces.
    knots: tuple[float, ...] = ()  # Its inner ones, if they were given.

    @property
    def text(self) -> str:
        if self.function is None:
            return spelled(self.column)
        arguments = [f"knots=[{', '.join(f'{knot:.15g}' for knot in self.knots)}]" if self.knots else str(self.df)]
        arguments += [f"degree={self.degree}"] * (self.degree != 3)
        return f"{self.function}({', '.join([spelled(self.column), *arguments * (self.function in CURVES)])})"


type Term = tuple[Factor, ...]


class Random(NamedTuple):
    """``(slopes | blocks)``. With no slopes it is an intercept."""

    slopes: tuple[Term, ...]
    blocks: tuple[Term, ...]

    @property
    def name(self) -> str:
        slopes, blocks = (" + ".join(map(term_name, terms)) for terms in self)
        return f"({f'0 + {slopes}' if slopes else 1} | {blocks})"


class Formula(NamedTuple):
    """There is always an intercept, which is not among the terms."""

    fixed: tuple[Term, ...]
    random: tuple[Random, ...] = ()

    @property
    def factors(self) -> list[Factor]:
        """Those of the fixed terms, each once."""
        return list(dict.fromkeys(factor for term in self.fixed for factor in term))

    @property
    def listed(self) -> str:
        return listing(map(term_name, self.fixed), 12)

    def without(self, term: Term) -> list[Term]:
        return [other for other in self.fixed if other != term]

    def uses(self, column: str) -> bool:
        return any(factor.column.casefold() == column.casefold() for factor in self.factors)


def term_name(term: Term) -> str:
    return ":".join(factor.text for factor in term)


def parse_formula(text: str, columns: Iterable[str] = ()) -> Formula:
    """A name that differs from one of the `columns` in letter case alone means that column."""
    from formulaic.errors import FormulaicError

    if not isinstance(text, str):
        raise InputError(f"--formula must be text such as {_EXAMPLE}, not {text!r}.")
    try:
        parsed = _parser().get_terms(text)
        if "lhs" in parsed:
            raise InputError(f"The formula {quote(text)} must have nothing before the ~, as in {_EXAMPLE}.")
        found = [_read(term, columns) for term in parsed.root]
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, AttributeError, LookupError, TypeError, RecursionError) as error:
        raise InputError(
            f"Cannot read the formula {quote(text)}. Write it like {_EXAMPLE}, with `backticks` around a name that "
            "has spaces or signs."
        ) from error
    fixed = [term for term in found if term and not isinstance(term, Random)]
    return Formula(tuple(sorted(fixed, key=len)), tuple(term for term in found if isinstance(term, Random)))


@cache
def _parser() -> Any:
    from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
    from formulaic.parser.types import Factor as Node
    from formulaic.parser.types import Operator, OrderedSet, Term

    def random(left: Any, right: Any) -> Any:
        return OrderedSet([Term([Node(f"{left}|{right}", metadata={"sides": (left, right)})])])

    def in_brackets(context: list[Any]) -> bool:
        return not all(isinstance(item, Operator) for item in context)

    class Resolver(DefaultOperatorResolver):
        @property
        def operators(self) -> list[Operator]:
            others = [operator for operator in super().operators if operator.symbol != "|"]
            return [*others, Operator("|", arity=2, precedence=-50, to_terms=random, accepts_context=in_brackets)]

    return DefaultFormulaParser(operator_resolver=Resolver(), include_intercept=False)


def _read(term: Any, columns: Iterable[str]) -> Term | Random:
    written = [factor for factor in term.factors if factor.eval_method.value != "literal"]
    if not any("sides" in factor.metadata for factor in written):
        factors = (_factor(factor.expr, plain=factor.eval_method.value == "lookup") for factor in written)
        return tuple(f._replace(column=column_titled(columns, f.column) or f.column) for f in factors)
    (only,) = written
    slopes, blocks = ([_read(part, columns) for part in side] for side in only.metadata["sides"])
    if not any(blocks) or any(isinstance(part, Random) for part in (*slopes, *blocks)):
        raise ValueError("not a random effect")
    return Random(tuple(filter(None, slopes)), tuple(filter(None, blocks)))  # type: ignore[arg-type]


def _factor(text: str, *, plain: bool) -> Factor:
    if plain:
        return Factor(text)
    call = _CALL.fullmatch(text)
    if not call or call[1] not in _FUNCTIONS or (call[4] and call[1] not in CURVES):
        raise InputError(
            f"The formula cannot use {quote(text)}. A term is a column x, C(x) for categories, I(x) for a slope, "
            "log(x), log2(x), log10(x), sqrt(x), poly(x, 2) or the spline ns(x, 3). Put anything else in a column of "
            "the sample sheet."
        )
    factor = Factor(call[2] or call[3], call[1])
    try:
        return _curve(factor, call[4] or "") if call[1] in CURVES else factor
    except (SyntaxError, ValueError, TypeError) as error:
        raise InputError(
            f"The formula cannot use {quote(text)}. A curve is poly(x, 2), ns(x, 3), ns(x, knots=[30, 60]), bs(x, 4) "
            "or bs(x, knots=[30, 60], degree=2). It has df or knots and not both, and df is at least its degree."
        ) from error


def _curve(factor: Factor, arguments: str) -> Factor:
    """The arguments are read as literals. R's c(...) is a list too."""
    call = ast.parse(f"f({re.sub(r'\bc\(([^()]*)\)', r'[\1]', arguments)})", mode="eval").body
    if not isinstance(call, ast.Call):
        raise ValueError("not one call")
    names = _ARGUMENTS[factor.function or ""]
    pairs = [*zip(names[: len(call.args)], call.args, strict=True), *((k.arg, k.value) for k in call.keywords)]
    given = {name: ast.literal_eval(value) for name, value in pairs}
    if len(given) < len(pairs) or not set(given) <= set(names) or {"df", "knots"} <= set(given):
        raise ValueError("not its arguments")
    knots = given.get("knots", ())
    knots = tuple(sorted(set(map(float, knots if isinstance(knots, list | tuple) else [knots]))))
    if factor.function == "poly":
        (df,), degree = given.values(), 3
    elif factor.function == "bs":
        degree = given.get("degree", min(given.get("df", 3), 3))
        df = given.get("df", len(knots) + degree)
    else:
        df, degree = given.get("df", len(knots) + 1 if knots else 0), 3
    if type(df) is not int or type(degree) is not int or degree < 0 or df < max(degree * (factor.function == "bs"), 1):
        raise ValueError("not a size")
    return factor._replace(df=df, degree=degree, knots=knots)

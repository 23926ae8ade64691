"""Splitting a formula into its outcome, its terms and the factor's drivers."""

import ast
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cache
from tokenize import TokenError
from typing import Any, NamedTuple, TypeAlias

import patsy
from patsy.desc import Evaluator
from patsy.parse_formula import parse_formula

from panelqr import limits
from panelqr.exceptions import LimitError

Terms: TypeAlias = list[tuple[str, ...]]

_EXAMPLE = "y ~ x + C(country) | factor(oil)"
_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')""")


class Effect(NamedTuple):
    """An absorbed effect: its name, and the code of each variable it joins. None is the period."""

    name: str
    variables: tuple[str | None, ...]


@dataclass(frozen=True)
class Formula:
    """A model's variables by name. A name is Python code, unless ``text`` is None.

    Attributes
    ----------
    text : str or None
        The formula as written. None for a model from arrays, whose names are columns.
    outcome : str
        The left-hand side.
    terms : tuple of tuple of str
        The variables that each term multiplies, without the intercept.
    drivers : tuple of str, or None
        None if the model has no factor.
    effects : tuple of Effect
        What is absorbed.
    omitted : tuple of tuple of str
        The terms that were written, and that the effects absorb.
    """

    text: str | None
    outcome: str
    terms: tuple[tuple[str, ...], ...]
    drivers: tuple[str, ...] | None
    effects: tuple[Effect, ...] = ()
    omitted: tuple[tuple[str, ...], ...] = ()

    @property
    def regressors(self) -> list[str]:
        """The distinct variables of the terms."""
        return list(dict.fromkeys(name for term in self.terms for name in term))

    def code(self, name: str) -> str:
        """The code that computes a variable."""
        return name if self.text is not None else f"Q({name!r})"

    def column(self, name: str) -> Any:
        """The column that a variable is, alone or in ``C()``; otherwise None."""
        code = self.code(name)
        return _category(code) or _column(syntax(code))

    def bare_categories(self) -> list[str]:
        """The columns that stand alone as ``C(column)``."""
        found = (_category(term[0]) for term in self.terms if len(term) == 1 and self.text)
        return list(dict.fromkeys(column for column in found if column is not None))

    def omitted_with(self, column: str) -> list[str]:
        """The absorbed terms that read a column."""

        def reads(name: str) -> bool:
            return any(_column(node) == column for node in ast.walk(syntax(self.code(name))))

        return [":".join(term) for term in self.omitted if any(map(reads, term))]

    def omitting(self, names: Collection[str]) -> "Formula":
        """The formula with some terms set aside as absorbed."""
        lost = tuple(term for term in self.terms if ":".join(term) in names)
        terms = tuple(term for term in self.terms if term not in lost)
        return replace(self, terms=terms, omitted=self.omitted + lost)

    def without_entity(self, entity: Any, numeric: bool) -> "Formula":
        """Remove ``C(entity)``: the model always has unit intercepts."""

        def is_entity(name: str) -> bool:
            code = self.code(name)
            return _category(code) == entity or (not numeric and _column(syntax(code)) == entity)

        for term in self.terms:
            if len(term) > 1 and any(map(is_entity, term)):
                raise ValueError(
                    f"Every unit has its own slopes already, so remove {':'.join(term)} and keep "
                    f"the plain term, as in 'y ~ x + C({entity})'."
                )
        return replace(self, terms=tuple(term for term in self.terms if not is_entity(term[0])))


def too_long(code: str) -> LimitError:
    """The error for a variable with more operations than Python can nest."""
    return LimitError(f"{limits.brief(code, 60)} is too long. Make it a column.")


def syntax(code: str) -> ast.expr:
    """The syntax tree of one variable."""
    try:
        return ast.parse(code.strip(), mode="eval").body
    except (RecursionError, MemoryError):
        raise too_long(code) from None
    except (SyntaxError, ValueError):
        code = limits.brief(code)
        raise ValueError(
            f"Cannot read {code!r} in the formula. Write a name that has spaces or symbols, or is "
            f'a Python keyword, as Q("{code}").'
        ) from None


def called(node: ast.AST) -> str | None:
    """The name of the function, if the node calls one by its plain name."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _column(node: Any) -> Any:
    if called(node) == "Q" and node.args and isinstance(node.args[0], ast.Constant):
        return node.args[0].value
    return node.id if isinstance(node, ast.Name) else None


def _category(code: str) -> Any:
    node: Any = syntax(code)
    return _column(node.args[0]) if called(node) == "C" and node.args else None


def _split_at_bars(text: str) -> list[str]:
    """Split at top-level bars, and refuse one inside brackets that only group terms."""
    text = re.sub(r"[\r\n]", " ", text)
    masked = _QUOTED.sub(lambda found: "_" * len(found[0]), text)
    in_call: list[bool] = []
    cuts = [-1]
    for at, character in enumerate(masked):
        if character in "([{":
            in_call.append(bool(re.search(r"[\w)\]]\s*$", masked[max(at - 40, 0) : at])))
            limits.check(len(in_call), limits.MAX_NESTING, "The formula's nesting", "Simplify it.")
        elif character in ")]}" and in_call:
            in_call.pop()
        elif character == "|" and not in_call:
            cuts.append(at)
        elif character == "|" and not any(in_call):
            raise ValueError(
                "Random-effect terms such as (1|id) are not needed: every unit has its own "
                f"intercept and slopes. Name the unit with entity= or C(), as in {_EXAMPLE!r}."
            )
        elif character == "`":
            raise ValueError('A formula cannot hold backticks. Write such a name as Q("real gdp").')
        elif character == "#":
            raise ValueError("A formula cannot hold '#'. Write such a name as Q(\"a#b\").")
    return [text[start + 1 : stop] for start, stop in zip(cuts, [*cuts[1:], None], strict=True)]


def _drivers(text: str) -> tuple[str, ...]:
    text = text.strip()
    node: Any = syntax(text) if re.fullmatch(r"factor\s*\(.*\)", text) else None
    if called(node) != "factor" or node.keywords:
        raise ValueError(
            f"Only factor(...) may follow the bar, not {text!r}. Name the unit with entity= or "
            f"C(), as in {_EXAMPLE!r}, and other effects with absorb=. '| factor()' has no drivers."
        )
    if any(isinstance(argument, ast.BinOp | ast.Starred) for argument in node.args):
        raise ValueError(
            "Separate the drivers with commas, as in '| factor(oil, rstar)', and put arithmetic "
            "inside I()."
        )
    names = [patsy.EvalFactor(ast.get_source_segment(text, a)).name() for a in node.args]
    return tuple(dict.fromkeys(names))


def _count_terms(node: Any) -> int:
    """An upper bound, since expanding a*b*c*... first would take exponential time."""
    if not node.args:
        return 1
    sizes = [_count_terms(argument) for argument in node.args]
    if node.type == "**":
        power = node.args[1].token.extra if node.args[1].type in ("ONE", "NUMBER") else ""
        if sizes[0] == 1:
            raise ValueError("In a formula, x**2 is x crossed with itself. Write I(x**2).")
        order = min(int(power), sizes[0]) if power.isdigit() else 1
        size = sum(math.comb(sizes[0], k) for k in range(1, order + 1))
    else:
        size = {":": math.prod(sizes), "*": math.prod(sizes) + sum(sizes)}.get(
            node.type, sum(sizes)
        )
    most = 5 * limits.MAX_COEFFICIENTS
    limits.check(size, most, "The number of terms before merging", "Use fewer interactions.")
    return size


def parse(text: str) -> Formula:
    """Read ``outcome ~ terms | factor(drivers)``."""
    if not isinstance(text, str):
        raise TypeError(f"formula must be text such as {_EXAMPLE!r}, not {type(text).__name__}.")
    limits.check(len(text), limits.MAX_FORMULA_LENGTH, "The formula's length", "Shorten it.")
    main, *after = _split_at_bars(text)
    if len(after) > 1:
        raise ValueError(f"A formula has at most one bar, before factor(...), as in {_EXAMPLE!r}.")
    drivers = _drivers(after[0]) if after else None
    try:
        tree = parse_formula(main)
        _count_terms(tree)
        model = patsy.ModelDesc.from_formula(tree)
    except patsy.PatsyError as error:
        raise ValueError(f"Cannot read the formula: {error}\nAn example: {_EXAMPLE!r}.") from None
    except (AssertionError, IndexError, SyntaxError, TokenError):
        # patsy's tokenizer fails in these ways on a stray symbol or an open quote.
        raise ValueError(
            f"Cannot read the formula {limits.brief(text)!r}. Look for a stray symbol or an "
            f"unclosed quote. An example: {_EXAMPLE!r}."
        ) from None
    except RecursionError:
        raise LimitError("The formula has too many terms. Use fewer.") from None
    left = model.lhs_termlist
    if len(left) != 1 or len(left[0].factors) != 1 or tree.args[0].args:
        raise ValueError(
            f"The formula needs one outcome to the left of '~', as in {_EXAMPLE!r}. Put "
            "arithmetic inside I()."
        )
    if patsy.INTERCEPT not in model.rhs_termlist:
        raise ValueError(
            "A quantile model always has an intercept, so remove '- 1' or '+ 0', as in "
            f"{_EXAMPLE!r}."
        )
    terms = tuple(tuple(f.name() for f in term.factors) for term in model.rhs_termlist)
    formula = Formula(text, left[0].factors[0].name(), tuple(filter(None, terms)), drivers)
    for name in formula.regressors:
        node = syntax(name)
        if called(node) == "factor":
            raise ValueError(
                f"factor(...) goes after a bar, and a categorical term is C(...): {_EXAMPLE!r}."
            )
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
            raise ValueError(f"Write a power as I(x**2), not {name}.")
    return formula


class _Remembering(Evaluator):
    """patsy's expansion of a formula's parts into terms, made once for each part."""

    def __init__(self) -> None:
        super().__init__()
        self.eval = cache(super().eval)


def operations(text: str) -> Iterator[tuple[str, Terms, Terms]]:
    """Each ``*``, ``:``, ``/`` and ``-`` of a parsed formula, with the terms on its two sides.

    A power of one term is given as that term crossed with itself.
    """
    evaluator = _Remembering()

    def terms(node: Any) -> Terms:
        found = evaluator.eval(node).terms
        return [tuple(sorted(factor.name() for factor in term.factors)) for term in found]

    nodes = [parse_formula(_split_at_bars(text)[0])]
    for node in nodes:
        nodes.extend(node.args)
    for node in reversed(nodes):
        if node.type in ("*", ":", "/", "-") and len(node.args) == 2:
            yield node.type, terms(node.args[0]), terms(node.args[1])
        elif node.type == "**" and len(base := terms(node.args[0])) == 1:
            yield ":", base, base

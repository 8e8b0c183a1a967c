"""JMT's load-dependent service as `speeds`: ranges of the queue length n, each with a
distribution, and with a formula in n for its mean."""

import ast
import math
import operator
from collections.abc import Callable
from typing import NamedTuple
from xml.etree.ElementTree import Element

from rareq._formats.importers.draft import reject
from rareq._formats.importers.jmt.distributions import times
from rareq._formats.importers.jmt.parameters import number, parts, text
from rareq._formats.importers.laws import Fields, Times
from rareq._model import limits
from rareq._model.base import show

NOTE = (
    "load-dependent service became speeds, which follow the queue's length at once; JMT's "
    "simulator sets each job's time when its service starts, so its results differ"
)
_LONGEST_FORMULA = 200
_OPERATORS: dict[type[ast.AST], Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
}


class _Range(NamedTuple):
    start: float
    law: Times
    formula: str

    def rate(self, length: int) -> float:
        return 1 / _mean(self.formula, length) if self.formula else self.law.rate


def read(strategy: Element, servers: float, capacity: float | None) -> Fields:
    ranges = sorted(
        map(_range, strategy.iterfind("subParameter/subParameter")), key=lambda r: r.start
    )
    if not ranges:
        reject("its LoadDependentStrategy has no ranges", "missing_field")
    if any(each.law.shape for each in ranges):
        reject("its LoadDependentStrategy is accepted only with exponential times")
    longest = capacity or math.inf
    if "n" not in ranges[-1].formula:
        longest = min(longest, max(ranges[-1].start, servers, 1))
    if longest > limits.VALUES:
        detail = f"its service depends on the load beyond {limits.VALUES:,} jobs"
        reject(f"{detail}; give it a capacity, or a last range with a constant mean")
    rates = []
    for length in range(1, int(max(longest, 1)) + 1):
        within = next((each for each in reversed(ranges) if each.start <= length), ranges[0])
        rates.append(within.rate(length) * min(length, servers))
    if min(rates) <= 0:
        reject("its load-dependent service needs positive rates and servers", "out_of_range")
    return {"service_rate": rates[0], "speeds": [rate / rates[0] for rate in rates]}


def _range(element: Element) -> _Range:
    given = parts(element)
    if len(given) not in (3, 4):
        reject("a range of its LoadDependentStrategy lacks its distribution", "missing_field")
    formula = text(given[3]).lower() if len(given) == 4 else ""
    return _Range(number(given[0]), times(given[1:3], "service time"), formula.replace("null", ""))


def _mean(formula: str, length: int) -> float:
    def value(part: ast.AST) -> float:
        match part:
            case ast.Constant(int() | float() as constant):
                return float(constant)
            case ast.Name("n"):
                return length
            case ast.BinOp(left, sign, right):
                return _OPERATORS[type(sign)](value(left), value(right))
            case ast.UnaryOp(sign, operand):
                return _OPERATORS[type(sign)](value(operand))
        raise KeyError(part)

    try:
        if len(formula) > _LONGEST_FORMULA or set(formula) - set("0123456789.en+-*/^() "):
            raise KeyError(formula)
        mean = value(ast.parse(formula.replace("^", "**"), mode="eval").body)
    except (KeyError, SyntaxError):
        reject(f"its mean service time is {show(formula)}; accepted: numbers, n and + - * / ^")
    except (ArithmeticError, ValueError):
        mean = math.nan
    if not 0 < mean < math.inf:
        reject(f"its mean service time {show(formula)} is not positive at n = {length}")
    return mean

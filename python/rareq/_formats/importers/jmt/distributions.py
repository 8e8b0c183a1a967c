"""JMT's distributions as a node's fields. Like JMT, this takes their parameters by position."""

from collections.abc import Callable
from xml.etree.ElementTree import Element

import numpy as np

from rareq._formats.importers import laws
from rareq._formats.importers.draft import reject
from rareq._formats.importers.jmt.parameters import class_of, matrix, number, parts
from rareq._formats.importers.laws import Fields, Times


def _coxian(first: float, second: float, ends_early: float) -> Times:
    return laws.phase_type([1.0, 0.0], [[-first, (1 - ends_early) * first], [0.0, -second]])


def _hyperexponential(share: float, first: float, second: float) -> Times:
    return laws.phase_type([share, 1 - share], [[-first, 0.0], [0.0, -second]])


# Each class of JMT's, without "Distr", with the number of its parameters.
_TIMES: dict[str, tuple[int, Callable[..., Times]]] = {
    "Exponential": (1, Times),
    "Deterministic": (1, laws.deterministic),
    "Erlang": (2, lambda rate, stages: laws.erlang(stages, rate)),
    "Gamma": (2, laws.gamma),
    "Lognormal": (2, laws.lognormal),
    "Weibull": (2, laws.weibull),
    "HyperExp": (3, _hyperexponential),
    "Coxian": (3, _coxian),
    "Cox2": (3, _coxian),
}


def _law(pair: list[Element]) -> tuple[str, list[Element]]:
    return class_of(pair[0]).removesuffix("Distr"), parts(pair[1])


def times(pair: list[Element], what: str, also: str = "") -> Times:
    """From a distribution and its parameters."""
    name, parameters = _law(pair)
    if name == "PhaseType" and len(parameters) == 2:
        initial = [share for row in matrix(parameters[0]) for share in row]
        return laws.phase_type(initial, matrix(parameters[1]))
    if name == "Pareto" and parameters and number(parameters[0]) <= 1:
        reject(f"its {what} is Pareto with alpha {number(parameters[0]):g}, which has no mean")
    if name not in _TIMES:
        reject(f"its {what} is {name}; accepted: {', '.join(_TIMES)}, PhaseType{also}")
    count, make = _TIMES[name]
    if len(parameters) != count:
        reject(f"its {name} law has {len(parameters)} parameters, not {count}", "wrong_shape")
    return make(*map(number, parameters))


def distribution(strategy: Element, what: str) -> list[Element]:
    if class_of(strategy) != "ServiceTimeStrategy" or len(parts(strategy)) != 2:
        reject(f"its {what} is given by a {class_of(strategy)}, which has no distribution")
    return parts(strategy)


def arrivals(strategy: Element) -> Fields:
    pair = distribution(strategy, "interarrival time")
    match _law(pair):
        case "MAP", [silent, arriving]:
            return _map(matrix(silent), matrix(arriving))
        case "HyperExp", [_, _, _] as given:
            return laws.interrupted_poisson(*map(number, given))
        case "MMPP2", [_, _, _, _] as given:
            first, second, onward, back = map(number, given)
            return laws.modulated([first, second], [[0.0, onward], [back, 0.0]])
    return times(pair, "interarrival time", also=", MMPP2, MAP").as_arrivals()


def _map(silent: list[list[float]], arriving: list[list[float]]) -> Fields:
    """One that changes no phase on an arrival is an MMPP, which more methods take."""
    if {len(arriving), *map(len, silent + arriving)} != {len(silent)} or not silent:
        reject("the two matrices of its MAP must be square, and of one size", "wrong_shape")
    rates = np.diag(arriving)
    if np.count_nonzero(arriving - np.diag(rates)):
        return {"arrivals": {"kind": "map", "d0": silent, "d1": arriving}}
    return laws.modulated(rates.tolist(), (silent - np.diag(np.diag(silent))).tolist())

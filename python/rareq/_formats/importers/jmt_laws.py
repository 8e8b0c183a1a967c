"""JMT's distributions as a node's fields. Like JMT, this takes their parameters by position."""

from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from rareq._formats.importers.draft import (
    Source,
    erlang,
    gamma,
    interrupted_poisson,
    phase_type,
    reject,
)
from rareq._formats.importers.numerals import read_number

_SERVICES = "Exponential, Erlang, Gamma of whole shape, Hyperexponential, Coxian, Phase-Type"
_ARRIVALS = "Exponential, Hyperexponential, MMPP2, a MAP that is an MMPP"


def class_of(element: Element) -> str:
    return element.get("classPath", "").rpartition(".")[2]


def number(element: Element) -> float:
    return read_number(element.findtext("value") or "")


def is_null(element: Element) -> bool:
    return (element.findtext("value") or "").strip() == "null"


def _law(strategy: Element) -> tuple[str, list[Element]]:
    """The distribution's class and parameters; or the strategy's class, if it has none."""
    parts = strategy.findall("subParameter")
    if class_of(strategy) != "ServiceTimeStrategy" or len(parts) != 2:
        return class_of(strategy), []
    return class_of(parts[0]).removesuffix("Distr"), parts[1].findall("subParameter")


def _matrix(element: Element) -> list[list[float]]:
    return [[number(entry) for entry in row] for row in element]


def service(strategy: Element) -> dict[str, Any]:
    name, parameters = _law(strategy)
    if name == "PhaseType" and len(parameters) == 2:
        initial = [share for row in _matrix(parameters[0]) for share in row]
        return phase_type(initial, _matrix(parameters[1]))
    is_known = name in ("Exponential", "Erlang", "Gamma", "HyperExp", "Coxian")
    match name, [number(each) for each in parameters if is_known]:
        case "Exponential", [rate]:
            return {"service_rate": rate}
        case "Erlang", [stage_rate, stages]:
            return erlang(stages, stage_rate)
        case "Gamma", [shape, scale]:
            return gamma(shape, scale)
        case "HyperExp", [share, first, second]:
            return phase_type([share, 1 - share], [[-first, 0.0], [0.0, -second]])
        case "Coxian", [first, second, ends_early]:
            return phase_type([1.0, 0.0], [[-first, (1 - ends_early) * first], [0.0, -second]])
    reject(f"its service time is {name}; accepted: {_SERVICES}")


def arrivals(strategy: Element) -> Source:
    name, parameters = _law(strategy)
    if name == "MAP" and len(parameters) == 2:
        return _modulated(*map(_matrix, parameters))
    is_known = name in ("Exponential", "HyperExp", "MMPP2")
    match name, [number(each) for each in parameters if is_known]:
        case "HyperExp", [share, first, second]:
            return interrupted_poisson(share, first, second)
        case "Exponential", [rate]:
            return [rate], [[0.0]]
        case "MMPP2", [first, second, onward, back]:
            return [first, second], [[0.0, onward], [back, 0.0]]
    reject(f"its interarrival time is {name}; accepted: {_ARRIVALS}")


def _modulated(silent: list[list[float]], arriving: list[list[float]]) -> Source:
    if {len(arriving), *map(len, silent + arriving)} != {len(silent)} or not silent:
        reject("the two matrices of its MAP must be square, and of one size", "wrong_shape")
    rates = np.diag(arriving)
    if np.count_nonzero(arriving - np.diag(rates)):
        reject("its MAP changes phase on an arrival; only one with a diagonal D1 is accepted")
    return rates.tolist(), (silent - np.diag(np.diag(silent))).tolist()

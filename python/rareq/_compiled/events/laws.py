"""The shapes of times, with the parameters that give each a mean of 1."""

import math
from typing import Any

import numpy as np

from rareq._model import laws

Spec = dict[str, Any]


def law_spec(shape: laws.Shape) -> Spec:
    match shape:
        case laws.Exponential() | laws.Deterministic():
            return {"kind": shape.kind}
        case laws.Erlang():
            return {"kind": "gamma", "shape": float(shape.stages)}
        case laws.Gamma():
            return {"kind": "gamma", "shape": 1 / shape.scv}
        case laws.Lognormal():
            return {"kind": "lognormal", "sigma": math.sqrt(math.log1p(shape.scv))}
        case laws.Weibull():
            power = _weibull_shape(shape.scv)
            return {"kind": "weibull", "shape": power, "scale": 1 / math.gamma(1 + 1 / power)}
        case laws.Empirical():
            table = shape.law()
            values = (np.array(table.values) / table.mean).tolist()
            return {"kind": "empirical", "table": (values, table.probabilities)}
    initial, generator = shape.phases()
    moves = np.column_stack([generator.clip(0), laws.exit_rates(generator)])
    return {
        "kind": "phase_type",
        "initial": initial.tolist(),
        "rates": moves.tolist(),
        "occupation": np.linalg.solve(-generator.T, initial).clip(0).tolist(),
    }


def _weibull_shape(scv: float) -> float:
    """Solves 1 + scv = Γ(1 + 2/k) / Γ(1 + 1/k)², which falls with k, by bisection."""
    low, high = 1e-2, 1e4
    while high > low * (1 + 1e-14):
        middle = math.sqrt(low * high)
        spread = math.lgamma(1 + 2 / middle) - 2 * math.lgamma(1 + 1 / middle)
        low, high = (middle, high) if spread > math.log1p(scv) else (low, middle)
    return low

"""The user's own piecewise affine function: the parameter `pieces` of several methods."""

from typing import Annotated

import numpy as np
from pydantic import Discriminator, Field, Tag

from rareq._arrays import Array
from rareq._compiled.problem import Problem
from rareq._errors import InvalidJob
from rareq._methods.papers.potential import Fan, Zone
from rareq._model import limits
from rareq._model.base import Model, Name, Number, show, suggest

# A steeper piece would tilt a rate by more than e¹⁰⁰.
_Slope = Annotated[Number, Field(ge=-200, le=200)]


class Piece(Model):
    """offset + gradient · lengths / level. The gradient is a list in the order of the nodes, or
    maps names to slopes, 0 where left out."""

    offset: Number = Field(ge=-1e6, le=1e6)
    gradient: Annotated[
        Annotated[list[_Slope], Field(max_length=limits.NODES), Tag("<list>")]
        | Annotated[dict[Name, _Slope], Tag("<names>")],
        Discriminator(lambda given: "<names>" if isinstance(given, dict) else "<list>"),
    ]


Pieces = Annotated[list[Piece], Field(min_length=1, max_length=64)]


def rows_of(pieces: list[Piece], problem: Problem) -> Array:
    """One row of (offset, *gradient) per piece. Raises InvalidJob unless they fit the network."""
    rows = []
    for at, piece in enumerate(pieces):
        where, gradient = ("method", "pieces", at, "gradient"), piece.gradient
        if isinstance(gradient, dict):
            for name in (name for name in gradient if name not in problem.network.index):
                detail = f"no node is named {show(name)}; {suggest(name, problem.network.names)}"
                raise InvalidJob.at((*where, name), "unknown_node", detail)
            gradient = [gradient.get(name, 0.0) for name in problem.network.names]
        if len(gradient) != problem.network.size:
            detail = (
                f"gradient needs {problem.network.size} slopes, one per node; got {len(gradient)}"
            )
            raise InvalidJob.at(where, "wrong_shape", detail)
        rows.append([piece.offset, *gradient])
    return np.array(rows, dtype=np.float64)


def zone_of(rows: Array) -> Zone:
    return Zone({str(at): [Fan.envelope([row])] for at, row in enumerate(rows)})

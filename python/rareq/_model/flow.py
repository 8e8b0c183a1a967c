"""A flow: traffic that follows a path."""

from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from rareq._model import limits
from rareq._model.arrivals import Arrivals, Batch, Mmpp, Trace, check_source
from rareq._model.base import Model, Name, Whole, refuse
from rareq._model.laws import VALUES, Discrete, Weighted
from rareq._model.units import DataRate, PositiveSize, Rate

_IMIX = Discrete((64.0, 576.0, 1500.0), (7 / 12, 4 / 12, 1 / 12))


class Sizes(Weighted):
    """The sizes of packets, each drawn independently."""

    values: Annotated[list[PositiveSize], VALUES]


def _form_of(size: Any) -> str:
    if isinstance(size, Mapping | Sizes):
        return "<table>"
    return "<name>" if isinstance(size, str) and size[:1].isalpha() else "<size>"


_Size = Annotated[
    Annotated[PositiveSize, Tag("<size>")]
    | Annotated[Sizes, Tag("<table>")]
    | Annotated[Literal["imix"], Tag("<name>")],
    Discriminator(_form_of),
]


class Flow(Model):
    """Packets or jobs that visit the nodes of `path` in order, and then leave."""

    name: Name
    path: list[Name] = Field(min_length=1, max_length=limits.PATH)
    arrival_rate: Rate | None = Field(None, description="Poisson, in packets per time.")
    rate: DataRate | None = Field(None, description="Poisson, in size per time.")
    arrivals: Arrivals | None = None
    count: Annotated[int, Field(strict=True, ge=1, le=limits.COPIES), Whole] = Field(
        1, description="Independent copies of this source."
    )
    size: _Size | None = Field(None, description="Of a packet; needed to cross a link.")
    priority: Annotated[int, Field(strict=True, ge=0, lt=limits.PRIORITIES), Whole] = Field(
        0, description="0 is served first."
    )
    batch: Batch | None = Field(None, description="Packets per arrival.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        sources = ("arrival_rate", "rate", "arrivals")
        given = [name for name in sources if getattr(self, name) is not None]
        if len(given) != 1:
            detail = "give exactly one of arrival_rate, rate, arrivals"
            refuse(
                (given[-1] if given else "rate",), "conflict" if given else "missing_field", detail
            )
        if self.rate is not None and self.size is None:
            detail = "rate is in size per time, so it needs a size; arrival_rate counts packets"
            refuse(("size",), "missing_field", detail)
        trace = self.arrivals if isinstance(self.arrivals, Trace) else None
        if trace and trace.sizes and self.size is not None:
            refuse(("size",), "conflict", "give size or the sizes of the trace, not both")
        if trace and self.count > 1:
            refuse(("count",), "conflict", "a trace has no independent copies; leave out count")
        is_sized = self.size is not None or bool(trace and trace.sizes)
        check_source(self.arrivals, self.batch, is_sized=is_sized)
        return self

    @property
    def is_silent(self) -> bool:
        """It sends nothing, like an empty cell of a demand matrix, and no method sees it."""
        if isinstance(self.arrivals, Mmpp):
            return not any(self.arrivals.rates)
        return not (self.arrival_rate or self.rate or self.arrivals)

    def sizes(self) -> Discrete | None:
        """The law of a packet's size; for a trace with sizes, how often each occurs."""
        if isinstance(self.arrivals, Trace) and self.arrivals.sizes:
            counts = Counter(self.arrivals.sizes)
            return Sizes.model_construct(values=list(counts), weights=list(counts.values())).law()
        if isinstance(self.size, float):
            return Discrete((float(self.size),), (1.0,))
        if isinstance(self.size, Sizes):
            return self.size.law()
        return _IMIX if self.size else None

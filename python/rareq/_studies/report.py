"""`report`: every node's load, needed buffer and loss, and the named flows' loss and delay.

Each figure is a job of its own, on the part of the network that can affect it.
"""

import math
from collections.abc import Generator, Iterator, Mapping
from typing import Any, NamedTuple

from rareq._compiled.network import Network
from rareq._compiled.pruning import causes, restricted
from rareq._estimation.plan import Solution
from rareq._estimation.results import result_of, solved
from rareq._graphs import reachable
from rareq._model.faults import parse
from rareq._model.job import Job
from rareq._model.question import Report
from rareq._model.result import FlowRow, NodeRow, Result
from rareq._studies import report_rows
from rareq._studies.likeness import likeness
from rareq._studies.parts import account_of, part_of, stop_at, stopped_by
from rareq._studies.procedure import Answer, Document, Procedure, Reply, Round
from rareq._theory.flow_stability import node_loads

# For a loss, where the job names no relative error; and the loosest for the probability behind
# a size or a time, whose interval at 1e-9 is then under 3% wide.
_LOOSE_ERROR = 0.1


class _Figure(NamedTuple):
    # "nodes" or "flows", and the field of the row.
    table: str
    name: str
    field: str


class NetworkReport:
    def __init__(self, job: Job, question: Report) -> None:
        self._job, self._at_most = job, question.at_most
        self._network = network = Network(job.network)
        self._causes = causes(network)
        self._pools = {at: pool.name for pool in network.pools for at in pool.nodes}
        names = question.nodes or network.names
        # The busiest first, so that the rows that matter most come soonest.
        self._nodes = sorted(names, key=lambda name: -network.loads[network.index[name]])
        self._flows = list(network.flows) if question.flows == "all" else question.flows or []
        self._reaching = node_loads(network)
        self._answers: dict[_Figure, Answer] = {}
        # The node whose figures a node shares; itself, unless an earlier one is just like it.
        self._like: dict[str, str] = {}
        seen: dict[object, str] = {}
        for name in self._nodes:
            key = None if job.explain else likeness(network, name, self._part("nodes", name))
            self._like[name] = seen.setdefault(key or name, name)

    def procedure(self) -> Procedure:
        figures = list(self._first_figures())
        for figure in figures:
            if figure.table == "nodes" and self._is_idle(figure.name):
                self._answers[figure] = self._idle(figure)
        halted = yield from self._ask([each for each in figures if each not in self._answers])
        if not halted and (limits := list(self._limits())):
            halted = yield from self._ask(limits)
        rows = self._rows(self._answers)
        doubts, notes = report_rows.remarks(rows["nodes"], rows["flows"])
        account = account_of(self._job, "figure")
        account.notes = notes
        account.details = {"at_most": self._at_most}
        parts = list(report_rows.figures([*rows["nodes"], *rows["flows"]]))
        return result_of(
            self._job,
            account,
            doubts,
            stopped_by=stopped_by(parts, halted),
            target_met=not (halted or doubts),
            **rows,
        )

    def _ask(self, figures: list[_Figure]) -> Generator[Round, Reply, str | None]:
        reply = yield self._round(figures)
        self._answers |= dict(zip(figures, reply.answers, strict=True))
        return reply.halted

    def _is_idle(self, name: str) -> bool:
        return not self._network.throughputs[self._network.index[name]]

    def _idle(self, figure: _Figure) -> Result:
        """A node that no traffic reaches loses nothing, and never holds one job or byte."""
        job = parse(Job, self._document(figure))
        value = int(figure.field == "needed")
        account = {"method": "exact", "reason": "no traffic reaches the node"}
        return solved(job, Solution.of(value, value, value, **account), 0.0)

    def _first_figures(self) -> Iterator[_Figure]:
        for name in (name for name in self._nodes if self._like[name] == name):
            yield _Figure("nodes", name, "needed")
            if self._has_limit(name):
                yield _Figure("nodes", name, "loss")
        for name in self._flows:
            yield _Figure("flows", name, "loss")
            yield _Figure("flows", name, "delay")

    def _limits(self) -> Iterator[_Figure]:
        """Where the loss is too high, and a larger memory can mend that."""
        for figure, answer in self._answers.items():
            is_loss = (figure.table, figure.field) == ("nodes", "loss")
            if is_loss and report_rows.log10_of(answer) > math.log10(self._at_most):
                at = self._network.index[figure.name]
                node = self._network.nodes[at]
                # On a link, `size_buffer` would leave a capacity as it is.
                is_sized = not node.is_link or node.capacity is None
                if self._reaching[at].load < 1 and is_sized:
                    yield figure._replace(field="limit")

    def _has_limit(self, name: str) -> bool:
        at = self._network.index[name]
        node = self._network.nodes[at]
        return node.capacity is not None or node.buffer is not None or at in self._pools

    def _round(self, figures: list[_Figure]) -> Round:
        def preview(answers: Mapping[int, Answer]) -> dict[str, Any]:
            waiting = {figure[:2] for at, figure in enumerate(figures) if at not in answers}
            waiting -= {figure[:2] for figure in self._answers}
            known = self._answers | {figures[at]: answer for at, answer in answers.items()}
            return self._rows({key: known[key] for key in known if key[:2] not in waiting})

        return Round(len(figures), lambda at: self._document(figures[at]), "reporting", preview)

    def _part(self, table: str, name: str) -> set[int]:
        network = self._network
        observed = [network.index[name]] if table == "nodes" else network.flows[name].path
        return reachable(self._causes, observed)

    def _document(self, figure: _Figure) -> Document:
        table, name, field = figure
        question: dict[str, Any] = {"kind": "loss", table: [name]}
        error = self._job.stop.relative_error or _LOOSE_ERROR
        if field != "loss":
            question |= {"kind": "size_buffer", "at_most": self._at_most}
            # A size or a time moves about ln(1 / at_most) times less than its probability.
            error = max(min(-error * math.log(self._at_most) / 4, _LOOSE_ERROR), error)
        if field == "delay":
            question["kind"] = "delay_quantile"
        elif field != "loss":
            question["measure"] = "tail" if field == "needed" else "loss"
        if field == "limit":
            at = self._network.index[name]
            if (self._network.nodes[at].capacity, self._network.nodes[at].buffer) == (None, None):
                question["pool"] = self._pools[at]
        network = restricted(self._network, self._part(table, name))
        stop = stop_at(self._job.stop, error)
        return part_of(self._job, tuple(figure), network=network, question=question, stop=stop)

    def _rows(self, answers: Mapping[_Figure, Answer]) -> dict[str, Any]:
        by_row: dict[tuple[str, str], dict[str, Answer]] = {}
        for figure, answer in answers.items():
            by_row.setdefault(figure[:2], {})[figure.field] = answer
        nodes: list[NodeRow] = []
        for name, like in self._like.items():
            if found := by_row.get(("nodes", like)):
                at = self._network.index[name]
                load = float(self._network.loads[at])
                row = report_rows.node_row(name, load, self._reaching[at].stable, found)
                nodes.append(row if like == name else row.model_copy(update={"same_as": like}))
        flows: list[FlowRow] = [
            report_rows.flow_row(name, found)
            for name in self._flows
            if (found := by_row.get(("flows", name)))
        ]
        return {
            "nodes": report_rows.worst_first(nodes, self._at_most),
            "flows": report_rows.worst_first(flows, self._at_most),
        }

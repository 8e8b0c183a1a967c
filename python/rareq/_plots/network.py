"""The network, in layers from left to right, with each node coloured by its load."""

from statistics import fmean

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch
from matplotlib.text import Text

from rareq._compiled.network import Network as ResolvedNetwork
from rareq._model.coherence import has_units
from rareq._plots.canvas import ALERT, INK, MUTED
from rareq._plots.letters import short

Place = tuple[float, float]
_INCHES_PER_LAYER, _INCHES_PER_ROW, _MOST_INCHES = 2.5, 1.35, 30.0


def draw(axes: Axes, resolved: ResolvedNetwork, targets: list[str], may_resize: bool) -> None:
    places = _layout(resolved)
    right, top = max(x for x, _ in places), max(y for _, y in places)
    size = np.array([(right + 1.5) * _INCHES_PER_LAYER, (2 * top + 1.6) * _INCHES_PER_ROW])
    scale = min(_MOST_INCHES / size.max(), 1.0)
    if may_resize:
        axes.figure.figure.set_size_inches(*np.maximum(size * scale, 1.5))
    axes.set(xlim=(-0.85, right + 0.65), ylim=(-top - 0.8, top + 0.8))
    axes.set_axis_off()
    sketch = _Sketch(axes, resolved, places, targets, font=max(9 * scale, 1.0))
    for at in range(resolved.size):
        sketch.connect(at)


def _layout(resolved: ResolvedNetwork) -> list[Place]:
    """Longest-path layers, less the routes that close a loop; rows follow their feeders."""
    entries = {source.path[0] for source in resolved.sources}
    waiting = sorted(range(resolved.size), key=lambda at: at not in entries)
    links = np.zeros((resolved.size, resolved.size), dtype=bool)
    for at, successors in enumerate(resolved.successors):
        links[at, list(successors - {at})] = True
    unplaced = links.sum(axis=0)
    layers: dict[int, int] = {}
    while waiting:
        ready = (at for at in waiting if not unplaced[at])
        reached = (at for at in waiting if unplaced[at] < links[:, at].sum())
        at = next(ready, next(reached, waiting[0]) if layers else waiting[0])
        waiting.remove(at)
        layers[at] = (
            max((layers.get(int(i), -1) for i in links[:, at].nonzero()[0]), default=-1) + 1
        )
        unplaced -= links[at]
    places: dict[int, Place] = {}

    def pull(at: int) -> float:
        return -fmean(
            [places[i][1] for i in links[:, at].nonzero()[0].tolist() if i in places] or [0]
        )

    for layer in range(max(layers.values()) + 1):
        members = sorted((at for at in layers if layers[at] == layer), key=pull)
        places |= {at: (layer, (len(members) - 1) / 2 - row) for row, at in enumerate(members)}
    return [places[at] for at in range(resolved.size)]


def _amount(value: float) -> str:
    """As the job wrote it, if that was with a unit."""
    return short(getattr(value, "text", None) or f"{value:.5g}")


class _Sketch:
    def __init__(
        self,
        axes: Axes,
        resolved: ResolvedNetwork,
        places: list[Place],
        targets: list[str],
        font: float,
    ) -> None:
        self._axes, self._resolved, self._places, self._font = axes, resolved, places, font
        self._last_hops = {flow.path[-1] for flow in resolved.flows.values()}
        self._boxes = [self._box(at, name in targets) for at, name in enumerate(resolved.names)]

    def _box(self, at: int, is_target: bool) -> Text:
        node, load = self._resolved.nodes[at], float(self._resolved.loads[at])
        if node.bandwidth:
            speed = f"bandwidth {_amount(node.bandwidth)}"
        else:
            servers = {1: "", "infinite": "∞ × "}.get(node.servers, f"{node.servers} × ")
            speed = f"rate {servers}{_amount(node.service_rate or 0)}"
        lines = [short(node.name), speed, f"load {load:.3g}"]
        lines += [] if node.capacity is None else [f"capacity {node.capacity}"]
        lines += [] if node.buffer is None else [f"buffer {_amount(node.buffer)}"]
        lines += [f"pool {short(pool.name)}" for pool in self._resolved.pools if at in pool.nodes]
        style = {
            "boxstyle": f"{'square' if node.is_link else 'round'},pad=0.55",
            "facecolor": matplotlib.colormaps["YlOrRd"](0.6 * min(load, 1.0) ** 2),
            "edgecolor": INK,
            "linewidth": (2.4 if is_target else 0.8) * self._font / 9,
        }
        return self._text(self._places[at], "\n".join(lines), INK, style)

    def _text(self, place: Place, text: str, colour: str, box: object = None) -> Text:
        backing = box or {"facecolor": "white", "edgecolor": "none", "pad": 1}
        size = self._font * (1 if box else 0.9)
        return self._axes.text(
            *place, text, ha="center", va="center", size=size, color=colour, bbox=backing, zorder=3
        )

    def connect(self, at: int) -> None:
        """Draw all that enters or leaves a node, and the rules that slow it."""
        resolved, (x, y) = self._resolved, self._places[at]
        node = resolved.nodes[at]
        if text := self._entering(at):
            # Past the first layer it comes from above, between the arcs that land on the corners.
            start = (x - 0.08, y + 0.52) if x else (x - 0.62, y)
            self._arrow(start, at)
            self._text((start[0] + (0 if x else 0.08), start[1] + 0.1), text, INK)
        for to in sorted(resolved.successors[at]):
            # A step that only flows take has no probability.
            share = f"{resolved.routing[at, to]:.3g}" if 0 < resolved.routing[at, to] < 1 else ""
            if to == at:
                self._text((x + 0.1, y + 0.44), f"↺ {share}", MUTED)
            else:
                self._arrow(at, to, 0 if self._places[to][0] == x + 1 else -0.5, share)
        is_routed = resolved.routed_throughputs[at] or not resolved.flows
        if (is_routed and resolved.exits[at]) or at in self._last_hops:
            end = (
                (x + 0.55, y)
                if not resolved.successors[at] and x == max(self._places)[0]
                else (x + 0.35, y - 0.5)
            )
            self._arrow(at, end)
        for _, rule in node.rules():
            fraction = rule.threshold_fraction
            threshold = rule.threshold if fraction is None else f"{fraction:g} × level"
            text = f"≥ {threshold}: rate {_amount(rule.service_rate)}"
            text += "" if rule.resume_threshold is None else f" until {rule.resume_threshold}"
            if rule.watch == node.name:
                self._text((x, y - 0.44), text, ALERT)
            else:
                self._arrow(resolved.index[rule.watch], at, 0.5, text, ALERT)
        for _, pause in node.pauses():
            text = f"≥ {_amount(pause.xoff)}: pause until {_amount(pause.xon)}"
            self._arrow(resolved.index[pause.watch], at, 0.5, text, ALERT)

    def _entering(self, at: int) -> str:
        """The rate of a node's own arrivals, and the flows that begin at it."""
        resolved = self._resolved
        flows = [name for name, flow in resolved.flows.items() if flow.path[0] == at]
        parts = [f"{len(flows)} flows"] if len(flows) > 2 else list(map(short, flows))
        if rate := resolved.arrival_rates[at]:
            unit = "/s" if has_units(resolved.document) else ""
            parts.append(f"{rate:.5g}{unit}{' bursty' if resolved.nodes[at].arrivals else ''}")
        return ", ".join(parts)

    def _arrow(
        self,
        tail: int | Place,
        head: int | Place,
        bend: float = 0,
        text: str = "",
        colour: str = MUTED,
    ) -> None:
        ends = tail, head
        start, end = (self._places[each] if isinstance(each, int) else each for each in ends)
        boxes = [
            self._boxes[each].get_bbox_patch() if isinstance(each, int) else None for each in ends
        ]
        # Bend a long arc no further than a short one.
        bend /= max(abs(end[0] - start[0]), 1)
        arrow = FancyArrowPatch(
            start,
            end,
            patchA=boxes[0],
            patchB=boxes[1],
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bend}",
            mutation_scale=1.5 * self._font,
            linewidth=self._font / 8,
            linestyle="--" if colour == ALERT else "-",
            color=colour,
            # After the boxes, whose outlines are known only once they have been drawn.
            zorder=4,
        )
        self._axes.add_patch(arrow)
        if text:
            aspect = _INCHES_PER_LAYER / _INCHES_PER_ROW
            x = (start[0] + end[0] + bend * (end[1] - start[1]) / aspect) / 2
            y = (start[1] + end[1] - bend * (end[0] - start[0]) * aspect) / 2
            self._text((x, y), text, colour).set_zorder(5)

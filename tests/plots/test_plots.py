"""Plots of packet networks and of the results about them. Any warning is an error."""

import math
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_hex

import rareq
from rareq._plots.layout import router_places

pytestmark = pytest.mark.filterwarnings("error")

EXAMPLES = Path(__file__).parents[2] / "examples"
QUEUE = {"nodes": [{"name": "q", "arrival_rate": "1/ms", "service_rate": "2/ms"}]}
LINKS = {
    "nodes": [
        {
            "name": "nic",
            "bandwidth": "25 Gb/s",
            "pause": {"watch": "port", "xoff": "9 kB", "xon": "6 kB"},
        },
        {"name": "port", "bandwidth": "10 Gb/s", "buffer": "2 MB"},
    ],
    "flows": [{"name": "disk", "path": ["nic", "port"], "rate": "5 Gb/s", "size": "imix"}],
}


def plot(subject, kind=None):
    figure = rareq.plot(subject, kind, threads=1)
    figure.draw_without_rendering()
    return figure.axes[0]


def texts(labels):
    return [label.get_text() for label in labels]


def three_routers(buffer=None):
    """Poisson packets of one size, at loads of 0.2, 0.7 and 1.1."""
    nodes = [
        {"name": f"{a}>{b}", "ends": [a, b], "bandwidth": 10, "buffer": buffer}
        for a, b in ("ab", "ba", "bc")
    ]
    flows = [
        {"name": node["name"], "path": [node["name"]], "rate": rate, "size": 1}
        for node, rate in zip(nodes, (2, 7, 11), strict=True)
    ]
    question, stop = {"kind": "report", "at_most": 1e-4}, {"relative_error": 0.1, "max_seconds": 60}
    return {"network": {"nodes": nodes, "flows": flows}, "question": question, "stop": stop}


@pytest.mark.parametrize("method", ["auto", "monte_carlo"])
def test_a_delay_is_drawn_on_a_log_scale_in_its_unit(method):
    question = {"kind": "delay", "nodes": ["q"], "exceeds": "5 ms"}
    stop = {"relative_error": 0.03}
    axes = plot({"network": QUEUE, "question": question, "method": method, "stop": stop, "seed": 1})
    times, heights = np.array(axes.lines[0].get_data())
    shown = times <= 5e-3
    assert shown.sum() >= 5
    # The time in an M/M/1 queue is exponential; 0.06 is 4.5 errors of 3%.
    assert heights[shown] == pytest.approx(-1000 * times[shown] / math.log(10), abs=0.06)
    assert "4 ms" in texts(axes.get_xticklabels())


def test_links_show_their_flows_and_pauses():
    assert set(texts(plot(LINKS).texts)) == {
        "nic\nbandwidth 25 Gb/s\nload 0.2",
        "port\nbandwidth 10 Gb/s\nload 0.5\nbuffer 2 MB",
        "disk",
        "≥ 9 kB: pause until 6 kB",
    }


def test_a_report_ranks_its_nodes():
    result = rareq.run(three_routers() | {"seed": 1}, threads=1)
    axes = plot(result)
    assert texts(axes.get_yticklabels()) == ["b>c", "b>a", "a>b"]
    needed = [row.needed.estimate for row in result.nodes[1:]]
    assert [bar.get_width() for bar in axes.patches] == [0, *needed]
    assert axes.texts[0].get_text() == "load 110%, overloaded"


@pytest.mark.parametrize("buffer", [None, 6])
def test_a_map_is_warmest_where_the_risk_is(buffer):
    axes = plot(three_routers(buffer) | {"seed": 1})
    calm, risky, overloaded = (arrow.get_edgecolor() for arrow in axes.patches)
    assert calm[2] > calm[0]
    assert risky[0] > risky[2]
    assert to_hex(overloaded) == to_hex(axes.get_legend().get_lines()[0].get_color())
    assert sorted(texts(axes.texts)) == ["a", "b", "c"]


def test_the_names_on_a_map_do_not_overlap():
    links, demands = (EXAMPLES / f"backbone-{part}.csv" for part in ("links", "demands"))
    names = plot(rareq.import_network(links, demands=demands)).texts
    assert len(names) == 7
    boxes = [name.get_window_extent() for name in names]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_routers_that_are_near_are_placed_near():
    ring = [(str(at), str((at + 1) % 12)) for at in range(12)]
    places = router_places([*ring, ("x", "y"), ("z", "z")])
    distances = {pair: math.dist(*map(places.get, pair)) for pair in combinations(places, 2)}
    assert min(distances.values()) > 0.3
    assert max(math.dist(places[a], places[b]) for a, b in ring) < distances["0", "6"] / 2


def test_sensitivities_are_bars_on_either_side():
    job = {"network": QUEUE, "question": {"kind": "tail", "nodes": ["q"], "level": 20}}
    axes = plot(job, "sensitivities")
    widths = (bar.get_width() for bar in axes.patches)
    bars = dict(zip(texts(axes.get_yticklabels()), widths, strict=True))
    assert bars == pytest.approx({"q arrival rate": 20, "q service rate": -20}, rel=1e-3)


def test_a_sweep_runs_along_quantities_and_takes_its_labels():
    sweep = [
        {"path": ["network", "nodes", "q", "service_rate"], "values": ["4/ms", "2000/s"]},
        {"path": ["question", "level"], "values": [5, 9], "labels": ["small", "large"]},
    ]
    question = {"kind": "tail", "nodes": ["q"], "level": 5}
    axes = plot({"network": QUEUE, "question": question, "sweep": sweep})
    assert list(axes.lines[0].get_xdata()) == [2000, 4000]
    assert texts(axes.get_legend().get_texts()) == ["level = small", "level = large"]


def test_a_letter_gets_a_font_that_has_it_or_is_spelled_out(tmp_path):
    # Of Matplotlib's own fonts only STIX has the first; the second is assigned to no script.
    name = "𝒜\u0378端口👨\u200d💻"
    figure = rareq.plot({"nodes": [QUEUE["nodes"][0] | {"name": name}]}, file=tmp_path / "n.png")
    label = figure.axes[0].texts[0]
    assert label.get_text().startswith("𝒜")
    assert "\u0378" not in label.get_text()
    assert "端口" in label.get_text() or "[U+7AEF][U+53E3]" in label.get_text()
    figure.savefig(tmp_path / "later.pdf")


@pytest.mark.parametrize("kind", ["distribution", "report", "map"])
def test_a_plot_of_another_question_is_refused(kind):
    with pytest.raises(rareq.InvalidJob, match=kind):
        plot({"network": QUEUE, "question": {"kind": "stability"}}, kind)

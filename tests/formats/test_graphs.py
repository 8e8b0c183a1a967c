"""NetworkX graphs, and GraphML as NetworkX and yEd write it."""

import io
import json

import networkx as nx
import numpy as np
import pytest

import rareq
from rareq._formats.importers import import_bytes
from tests.formats.damage import assert_survives_damage

RULE = {"watch": "2", "threshold": 5, "service_rate": 0}
NODES = [
    {"name": "<a>", "service_rate": 3, "arrival_rate": 1, "routes": {"2": 1}, "slowdown": RULE},
    {"name": "2", "service_rate": 2, "capacity": 9, "routes": {"<a>": 0.25, "2": 0.5}},
]


def graph(kind=nx.DiGraph):
    made = kind(load_factor=0.5)
    made.add_node("<a>", service_rate=3, arrival_rate=1.0, slowdown=json.dumps(RULE), color="red")
    made.add_node(2, **{"Service Rate": np.float32(2), "capacity": np.int64(9)})
    made.add_edges_from([("<a>", 2), (2, "<a>", {"probability": 0.25}), (2, 2, {"weight": 0.5})])
    return made


def graphml(made):
    nx.write_graphml(made, saved := io.BytesIO())
    return saved.getvalue()


def through_graphml(made):
    return import_bytes(graphml(made))["network"]


READERS = pytest.mark.parametrize("read", [rareq.import_network, through_graphml])


@READERS
def test_attributes_become_fields(read):
    assert read(graph()) == {"nodes": NODES, "load_factor": 0.5}


@READERS
def test_parallel_edges_add_up(read):
    made = graph(nx.MultiDiGraph)
    made.add_edge(2, "<a>", probability=0.125)
    assert read(made)["nodes"][1]["routes"]["<a>"] == 0.375


@READERS
@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda made: made.nodes[2].update(capcity=3), 'node "2": unknown attribute "capcity"'),
        (lambda made: made.edges[2, 2].update(delay=3), 'unknown attribute "delay"'),
        (lambda made: made.edges[2, 2].clear(), 'from "2" to "2": .* needs a probability'),
        (lambda made: made.edges[2, 2].update(weight=7), "between 0 and 1; got 7"),
        (lambda made: made.add_node("c"), 'node "c": the field "service_rate" is required'),
    ],
)
def test_a_doubtful_attribute_is_named(read, change, expected):
    change(made := graph())
    with pytest.raises(rareq.InvalidJob, match=expected):
        read(made)


@READERS
def test_an_undirected_graph_is_refused(read):
    with pytest.raises(rareq.InvalidJob, match="undirected"):
        read(graph(nx.Graph))


def test_defaults_and_drawn_labels():
    text = b"""<graphml xmlns:y="urn:drawing">
      <key id="r" for="node" attr.name="service_rate"><default>4</default></key>
      <key id="a" for="node" attr.name="arrival_rate"/><key id="g" for="node"/>
      <graph edgedefault="directed"><node id="n0"><data key="a">1</data>
        <data key="g"><y:ShapeNode><y:NodeLabel>port</y:NodeLabel></y:ShapeNode></data>
      </node></graph></graphml>"""
    expected = [{"name": "port", "service_rate": 4, "arrival_rate": 1}]
    assert import_bytes(text)["network"]["nodes"] == expected


def test_no_damaged_graph_crashes():
    assert_survives_damage(import_bytes, graphml(graph()), 1000)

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


def drawn(label, probability=""):
    return import_bytes(
        f"""<graphml xmlns:y="urn:drawing"><key id="g" for="edge"/>
        <key id="r" for="node" attr.name="service_rate"><default>4</default></key>
        <key id="a" for="node" attr.name="arrival_rate"><default>1</default></key>
        <key id="p" for="edge" attr.name="probability"/>
        <graph edgedefault="directed"><node id="a"/><node id="b"/><edge source="a" target="b">
          <data key="p">{probability}</data><data key="g"><y:Edge>{label}</y:Edge></data>
        </edge></graph></graphml>""".encode()
    )["network"]["nodes"][0]["routes"]["b"]


@pytest.mark.parametrize(
    ("label", "share"),
    [
        *((f"<y:EdgeLabel>{text}</y:EdgeLabel>", 0.25) for text in ("0.25", "0,25", "25 %", "1/4")),
        ('<y:Label Text="0.25"/>', 0.25),
        ("<y:EdgeLabel>uplink 2</y:EdgeLabel>", 1),
    ],
)
def test_a_share_drawn_on_an_edge_is_its_probability(label, share):
    assert drawn(label) == share


@pytest.mark.parametrize(
    ("text", "probability", "expected"),
    [
        ("p = 0.3", "", "may be a share of the jobs"),
        ("30", "", "may be a share of the jobs"),
        ("0", "", "may be a share of the jobs"),
        ("0.3", "0.5", "the probability 0.5, but the label 0.3"),
    ],
)
def test_a_doubtful_label_is_refused(text, probability, expected):
    with pytest.raises(rareq.InvalidJob, match=f'from "a" to "b": .*{expected}'):
        drawn(f"<y:EdgeLabel>{text}</y:EdgeLabel>", probability)


def test_what_means_nothing_to_a_queue_is_passed_over_with_a_note(caplog):
    made = graph()
    made.nodes[2].update(Latitude=48.1, City="Ulm", zOrder=3)
    made.edges[2, 2].update(LinkLabel="10G")
    imported = import_bytes(graphml(made))
    assert imported["network"] == rareq.import_network(made) == {"nodes": NODES, "load_factor": 0.5}
    for name in ("Latitude", "City", "zOrder", "LinkLabel"):
        assert f'"{name}"' in imported["notes"][0]
        assert f'"{name}"' in caplog.text


@pytest.mark.parametrize("name", ["mu", "num_servers", "Buffer Size", "service_time"])
def test_what_may_be_meant_for_a_queue_is_not_passed_over(name):
    (made := graph()).nodes[2][name] = 3
    with pytest.raises(rareq.InvalidJob, match=f'unknown attribute "{name}"'):
        rareq.import_network(made)


def test_gml_holds_queues_too():
    text = """graph [ directed 1
      node [ id 0 name "a" service_rate "3/ms" arrival_rate "1/ms" graphics [ x 1.0 ] ]
      node [ id 1 name "b" service_rate "2/ms" servers "infinite" ]
      edge [ source 0 target 1 label "0.5" ] ]"""
    first, second = import_bytes(text.encode(), "net.gml")["network"]["nodes"]
    assert (first["service_rate"], first["routes"]) == ("3 /ms", {"b": 0.5})
    assert second["servers"] == "infinite"


def test_broken_xml_names_its_line():
    with pytest.raises(rareq.InvalidJob, match="line 2: not valid XML"):
        import_bytes(b"<graphml>\n<graph></graphml>")


def test_no_damaged_graph_crashes():
    assert_survives_damage(import_bytes, graphml(graph()), 1000)

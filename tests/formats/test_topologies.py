"""Topologies with demands: every format gives the same network, routed as routers would."""

import io
import json
import random

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import rareq
from rareq._cli import main
from rareq._compiled.network import Network as ResolvedNetwork
from rareq._formats.importers import import_bytes
from rareq._model.network import Network
from tests.formats.damage import assert_survives_damage

# A square, with a costly diagonal. Speeds and demands are in Mb/s.
ROUTERS = ["Oslo", "Köln", "Bern", "Graz"]
EDGES = [(0, 1, 1000, 1), (0, 2, 2500, 1), (1, 3, 1000, 1), (2, 3, 1000, 1), (0, 3, 1000, 3)]
DEMANDS = [(0, 3, 800), (3, 1, 250)]
LOADS = {
    **{("Oslo", "Köln"): 0.4, ("Köln", "Graz"): 0.4, ("Oslo", "Bern"): 0.16, ("Bern", "Graz"): 0.4},
    ("Graz", "Köln"): 0.25,
}
NAMED_EDGES = [(ROUTERS[a], ROUTERS[b], *rest) for a, b, *rest in EDGES]
NAMED_DEMANDS = [(ROUTERS[a], ROUTERS[b], rate) for a, b, rate in DEMANDS]


def lines(form, rows):
    return "".join(form.format(*row, at=at) + "\n" for at, row in enumerate(rows))


BOTH_WAYS = [way for a, b, *rest in EDGES for way in ((a, b, *rest), (b, a, *rest))]
REPETITA = (
    f"NODES 4\nlabel x y\n{lines('{} 0 0', zip(ROUTERS))}\n"
    f"EDGES 10\nlabel src dest weight bw delay\n{lines('e{at} {0} {1} {3} {2}000 150', BOTH_WAYS)}"
)
REPETITA_DEMANDS = f"DEMANDS 2\nlabel src dest bw\n{lines('d{at} {} {} {}000', DEMANDS)}"
SNDLIB = f"""?SNDlib native format; type: network; version: 1.0
META (
  unit = MBITPERSEC
)
NODES ( # four
{lines("  {} ( 1.0 2.0 )", zip(ROUTERS))})
LINKS (
{lines("  L{at} ( {} {} ) {}.00 0.00 {} 0.00 ( 40000.00 9.00 )", NAMED_EDGES)})
DEMANDS (
  D0 ( Oslo Graz ) 1 800.00 UNLIMITED
  D1 ( Graz Köln ) 5 50.00 UNLIMITED
)
ADMISSIBLE_PATHS (
)"""
ENDS = "<source>{}</source><target>{}</target>"
MODULE = "<preInstalledModule><capacity>{}</capacity></preInstalledModule>"
SNDLIB_XML = f"""<network xmlns="http://sndlib.zib.de/network"><meta><unit>MBITSPERSEC</unit></meta>
<networkStructure><nodes>{lines('<node id="{}"/>', zip(ROUTERS))}</nodes><links>
{lines('<link id="L{at}">' + ENDS + MODULE + "<routingCost>{}</routingCost></link>", NAMED_EDGES)}
</links></networkStructure><demands>
{lines('<demand id="D{at}">' + ENDS + "<demandValue>{}</demandValue></demand>", NAMED_DEMANDS)}
</demands></network>"""
GML = f"""graph [
{lines('node [ id {at} label "{}" Country "?" ]', zip(ROUTERS)).replace("ö", "&#246;")}
{lines("edge [ source {} target {} LinkSpeedRaw {}000000.0 weight {} ]", EDGES)}]"""
LINKS = "from,to,bandwidth (Mb/s),weight\n" + lines("{},{},{},{}", NAMED_EDGES)
LISTED = "source,destination,rate\n" + lines("{},{},{} Mb/s", NAMED_DEMANDS)
MATRIX = (
    "Mb/s,Oslo,Köln,Bern,Graz,Total\nOslo,-,0,,800,800\nGraz,,250,,-,250\nTotal,,250,,800,1050\n"
)


def graph(kind=nx.Graph):
    made = kind()
    made.add_nodes_from(ROUTERS)
    for source, target, speed, weight in NAMED_EDGES:
        made.add_edge(source, target, capacity_mbps=speed, weight=weight)
    return made


def graphml(made):
    nx.write_graphml(made, saved := io.BytesIO())
    return saved.getvalue()


def workbook(**tables):
    book = openpyxl.Workbook()
    for title, text in tables.items():
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append([int(cell) if cell.isdigit() else cell for cell in line.split(",")])
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def imported(topology, demands=None, **options):
    topology, demands = (
        each.encode() if isinstance(each, str) else each for each in (topology, demands)
    )
    return import_bytes(topology, demands=demands and (demands, "in/traffic"), **options)


def loads(network):
    resolved = ResolvedNetwork(Network.model_validate(network))
    pairs = zip(network["nodes"], resolved.loads, strict=True)
    return {tuple(link["ends"]): load for link, load in pairs if load}


FILES = {
    "REPETITA": (REPETITA, REPETITA_DEMANDS),
    "REPETITA with named demands": (REPETITA.replace("\n", "\r\n"), LISTED),
    "SNDlib": (SNDLIB, None),
    "SNDlib XML": (SNDLIB_XML, None),
    "GML": (GML, REPETITA_DEMANDS),
    "GML with demands by id": (GML, "from,to,demand_gbps\n0,3,0.8\n3,1,0.25"),
    "GraphML": (graphml(graph()), SNDLIB_XML),
    "two lists": (LINKS, LISTED),
    "a matrix": (LINKS, MATRIX),
    "decimal commas": (
        "Plan B\nA end;Z end;Speed;IGP metric\n" + lines("{};{};{}M;{}", NAMED_EDGES),
        "From;To;Traffic [Gbps]\nOSLO;graz;0,8\nGraz;Köln;0,25\n",
    ),
    "typed abroad": (
        LINKS.replace("(Mb/s)", "（Mb/s）").replace("Köln", "Ko\u0308ln", 1),
        "Graz,Köln,in Mbit/s,Notes\n800,,Oslo,new\n,250,Graz,\n",
    ),
    "one workbook": (workbook(links=LINKS, matrix=MATRIX), None),
    "two workbooks": (workbook(links=LINKS), workbook(Sheet1=LISTED.replace("rate", "bandwidth"))),
}


@pytest.mark.parametrize("files", FILES)
def test_every_format_gives_the_same_loads(files):
    network = imported(*FILES[files])["network"]
    assert (len(network["nodes"]), len(network["flows"])) == (10, 3)
    assert loads(network) == pytest.approx(LOADS)


SQUARE = np.zeros((4, 4))
SQUARE[0, 3], SQUARE[3, 1] = 800, 250


@pytest.mark.parametrize(
    "demands",
    [
        {("Oslo", "Graz"): 800, ("Graz", "Köln"): "0.25 Gb/s"},
        {"Oslo": {"Graz": 800}, "Graz": {"Köln": 250}},
        SQUARE,
        pd.DataFrame(SQUARE, ROUTERS, ROUTERS).iloc[::-1],
    ],
    ids=["pairs", "nested", "array", "frame"],
)
def test_a_graph_takes_a_demand_matrix(demands):
    assert loads(rareq.import_network(graph(), demands=demands, unit="Mb/s")) == pytest.approx(
        LOADS
    )


def test_a_graph_s_demands_go_by_its_keys_before_its_labels():
    made = nx.path_graph(3)
    nx.set_node_attributes(made, {key: str(key + 1) for key in made}, "label")
    (flow,) = rareq.import_network(made, demands={(1, 2): 1}, bandwidth=9)["flows"]
    assert flow["path"] == ["2>3"]


def test_a_directed_link_keeps_its_name():
    first = imported(REPETITA)["network"]["nodes"][0]
    ends = ["Oslo", "Köln"]
    assert first == {"name": "e0", "bandwidth": "1000000 kb/s", "delay": "150 us", "ends": ends}
    table = "name,from,to,speed\nup,a,b,1G\ndown,b,a,10G\n"
    assert [link["name"] for link in imported(table)["network"]["nodes"]] == ["up", "down"]
    table = "name,from,to,speed,directed\nup,a,b,1G,yes\nx,b,c,1G,no\ny,b,c,1G,\n"
    names = [link["name"] for link in imported(table)["network"]["nodes"]]
    assert names == ["up", "b>c", "c>b", "b>c#2", "c>b#2"]


def test_sndlib_links_that_are_listed_both_ways_are_directed():
    both = "  up ( a b ) 5 0 0 0 ( )\n  down ( b a ) 9 0 0 0 ( )\n"
    links = imported(f"NODES (\n a\n b\n)\nLINKS (\n{both})")["network"]["nodes"]
    assert [(link["name"], link["bandwidth"]) for link in links] == [("up", 5), ("down", 9)]


def test_without_demands_there_are_no_flows():
    assert "flows" not in imported(LINKS)["network"]


def test_a_listed_demand_of_zero_is_a_silent_flow():
    network = imported(LINKS, LISTED + "Bern,Oslo,0\n")["network"]
    assert (network["flows"][-1]["name"], loads(network)) == ("Bern>Oslo", pytest.approx(LOADS))


def test_traffic_splits_at_each_router_and_not_over_whole_paths():
    made = nx.DiGraph(["sa", "sb", "ac", "ad", "be", "ct", "dt", "et"])
    flows = rareq.import_network(made, demands={("s", "t"): 8}, bandwidth=10)["flows"]
    assert [(flow["name"], flow["path"][1], flow["rate"]) for flow in flows] == [
        ("s>t/0", "a>c", 2),
        ("s>t/1", "a>d", 2),
        ("s>t/2", "b>e", 4),
    ]


@pytest.mark.parametrize("seed", range(10))
def test_the_paths_are_those_of_networkx(seed):
    generator, made = random.Random(seed), nx.connected_watts_strogatz_graph(9, 4, 0.5, seed=seed)
    for edge in made.edges.values():
        edge["tenths"] = generator.randint(1, 3)
        edge["weight"] = edge["tenths"] / 10
    flows = rareq.import_network(made, demands=1 - np.eye(9), bandwidth=99)["flows"]
    shortest = (nx.all_shortest_paths(made, a, b, "tenths") for a in made for b in made if a != b)
    expected = [
        [f"{a}>{b}" for a, b in nx.utils.pairwise(path)] for ways in shortest for path in ways
    ]
    assert sorted(flow["path"] for flow in flows) == sorted(expected)
    assert sum(flow["rate"] for flow in flows) == pytest.approx(72)


def test_a_bandwidth_fills_only_the_gaps():
    text = GML.replace("LinkSpeedRaw 1000000000.0", 'LinkLabel "Lit fibre"')
    with pytest.raises(
        rareq.InvalidJob, match=r'"Oslo" to "Köln": .*no speed.*"Lit fibre".*3 more'
    ):
        imported(text)
    result = imported(text, LISTED, bandwidth="1 Gb/s")
    assert loads(result["network"]) == pytest.approx(LOADS)
    assert "8 of the 10 links" in result["notes"][0]


def test_repeated_labels_parallel_links_and_loops():
    text = """graph [ node [ id 7 label "?" ] node [ id 8 label "?" ] edge [ source 7 target 8 ]
      edge [ source 7 target 8 LinkSpeed "2.5" LinkSpeedUnits "G" ] edge [ source 8 target 8 ] ]"""
    result = imported(text, "from,to,rate\n7,8,1 Gb/s\n7,7,1 Gb/s", bandwidth="1G")
    assert [(flow["path"], flow["rate"]) for flow in result["network"]["flows"]] == [
        (["? (7)>? (8)"], "0.5 Gb/s"),
        (["? (7)>? (8)#2"], "0.5 Gb/s"),
    ]
    assert sum("from a router to itself" in note for note in result["notes"]) == 2


@pytest.mark.parametrize(
    ("size", "unit", "expected"),
    [
        (None, "Mb/s", "imix"),
        ("1500", "Mb/s", "1500 B"),
        ("9 kB", None, 9000),
        ("IMIX", None, "imix"),
    ],
)
def test_a_size_suits_the_units_of_the_job(size, unit, expected):
    network = imported("from,to,capacity\na,b,5", "from,to,rate\na,b,1", size=size, unit=unit)
    job = {"network": network["network"], "question": {"kind": "report", "at_most": 1e-9}}
    assert rareq.Job.model_validate(job).to_dict()["network"]["flows"][0]["size"] == expected


@pytest.mark.parametrize(
    ("topology", "demands", "expected"),
    [
        (LINKS + "Nice,Pisa,5,1", LISTED + "Oslo,Pisa,1 Mb/s", 'traffic: row 4: no path .* "Pisa"'),
        (LINKS, LISTED.replace("Köln", "Kölln"), 'traffic: row 3: .* did you mean "Köln"'),
        (LINKS, LISTED.replace(" Mb/s", ""), "traffic: row 2: the rate 800 has no unit"),
        (LINKS, LISTED.replace("800 Mb/s", "800 ms"), 'traffic: cell C2: "ms" is a time'),
        (LINKS, LISTED.replace("800 Mb/s", "-8"), "cell C2: .* 0 or more"),
        (LINKS, LISTED.replace("800 Mb/s", ""), "row 2: it has no rate"),
        (LINKS, LISTED.replace("800 Mb/s", "80%"), "cell C2: .* is a share"),
        (LINKS, MATRIX.replace("800,800", "n/a,800"), 'cell E2: "n/a" is not a number'),
        (
            LINKS,
            MATRIX.replace("Mb/s,", "").replace(",Total", "").replace(",", " "),
            "needs a cell",
        ),
        (LINKS, "from,to,rate", "traffic: it holds no demands"),
        (LINKS, "1,2\n3,4", 'traffic: no row has the headings "from", "to" and "rate"'),
        (LINKS.replace("2500", ""), None, "row 3: this link has no speed"),
        (LINKS.replace("2500", "0"), None, "row 3: bandwidth must be greater than 0"),
        (LINKS.replace("2500", '"2,500"'), None, "cell C3: .* may mean 2.5 or 2500"),
        (LINKS.replace("Mb/s", "MBPS"), None, "cell C1: .* b is a bit and B a byte"),
        (LINKS.replace("weight", "weigth"), None, 'cell D1: .* did you mean "weight"'),
        (LINKS.replace("weight", "Duplex"), None, 'cell D1: .* a column "directed"'),
        (LINKS.replace("weight", "delay"), None, "row 2: the delay 1 has no unit"),
        (LINKS.replace("weight", "capacity"), None, "cell D1: .* say the same"),
        (LINKS.replace(",3\n", ",0\n"), None, "cell D6: a routing weight must be above 0"),
        (LINKS + "Graz,Oslo,1000,3", None, "row 2: this link is listed one way, but .* row 6"),
        (LINKS + "oslo,Nice,1000,3", None, 'row 7: "oslo" and "Oslo" may be one router'),
        (LINKS + "Oslo,,1000,3", None, "row 7: it needs the routers at both ends"),
        (LISTED, None, "this table holds demands; give it as --demands"),
        (REPETITA_DEMANDS, None, "only demands; give it as --demands"),
        (REPETITA[:-24], None, "line 8: EDGES announces 10 rows, but .* cut off"),
        (REPETITA.replace("e9 3", "e9 4"), None, "line 19: the routers are numbered 0 to 3"),
        (REPETITA.replace("weight bw", "bw weight"), None, "line 9: the columns must come in"),
        (REPETITA, REPETITA_DEMANDS.replace("d1 3", "d1 9"), "traffic: line 4: the routers are"),
        (SNDLIB[: SNDLIB.index("  D1")], None, "line 18: the section DEMANDS never ends"),
        (SNDLIB.replace("Oslo Köln", "Oslo Ulm"), None, 'line 12: no router is named "Ulm"'),
        (SNDLIB.replace("2500.00 ", ""), None, "line 13: a line of LINKS has the form"),
        (SNDLIB.replace("2500.00", "0.00"), None, "line 13: this link has no speed"),
        (SNDLIB.replace("MBITPERSEC", "CALLS"), None, 'the unit "CALLS" is not known'),
        (SNDLIB_XML.replace(">800<", ">many<"), None, 'demand "D0": "many" is not a number'),
        (GML[:-1], None, "line 1: this bracket is never closed"),
        (GML.replace("source 2 ", ""), None, "line 10: this edge has no source"),
        (GML.replace("weight", "bandwith"), None, 'did you mean "bandwidth"'),
        ("name,service_rate,arrival_rate\nq,2,1", LISTED, "this is a network of servers"),
    ],
    ids=lambda value: (value or "")[-25:],
)
def test_bad_input_names_the_place_and_the_cause(topology, demands, expected):
    with pytest.raises(rareq.InvalidJob, match=expected):
        imported(topology, demands)


def test_too_many_paths_are_refused_before_they_are_listed():
    made = nx.convert_node_labels_to_integers(nx.grid_2d_graph(15, 15))
    with pytest.raises(rareq.InvalidJob, match=r'"0" to "224": .* more than 100,000'):
        rareq.import_network(made, demands={(0, 224): 1}, bandwidth=10)


def test_the_shell_prints_the_network_and_keeps_notes_apart(tmp_path, capsys):
    (topology := tmp_path / "net.gml").write_text(GML, "utf-8")
    (demands := tmp_path / "demands.csv").write_text(MATRIX, "utf-8")
    assert main(["import", str(topology), "--demands", str(demands), "--size", "1500 B"]) == 0
    output, notes = capsys.readouterr()
    network = rareq.import_network(topology, demands=demands, size=1500)
    assert json.loads(output) == {"network": network}
    assert notes.startswith('rareq: note: passed over the attributes: "Country"')


@pytest.mark.parametrize(
    "files", ["REPETITA", "SNDlib", "SNDlib XML", "GML", "two lists", "a matrix"]
)
def test_no_damaged_file_crashes(files):
    topology, demands = FILES[files]
    assert_survives_damage(lambda data: imported(data, demands), topology.encode(), 200)
    if demands:
        assert_survives_damage(lambda data: imported(topology, data), demands.encode(), 150)

"""A table as people really save it gives the clean file's network, or names the cell."""

import csv
import datetime
import io
import re
import zipfile

import openpyxl
import pytest

import rareq
from rareq._formats.importers import import_bytes
from tests.formats.damage import assert_survives_damage

CLEAN = """name,service_rate,arrival_rate,servers,capacity,café,core
café,1500,0.5,2,,0.07,0.25
core,2.5,,1,10,,
"""
NODES = [
    {
        **{"name": "café", "service_rate": 1500, "arrival_rate": 0.5, "servers": 2},
        "routes": {"café": 0.07, "core": 0.25},
    },
    {"name": "core", "service_rate": 2.5, "servers": 1, "capacity": 10},
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
HEADER, *BODY = CLEAN.splitlines()
VARIANTS = {
    "clean": CLEAN,
    "semicolons and decimal commas": GERMAN,
    "thousands with points": GERMAN.replace("1500", "1.500"),
    "thousands with commas": CLEAN.replace("1500", '"1,500"'),
    "thousands with spaces": GERMAN.replace("1500", "1\u202f500,0"),
    "tabs": CLEAN.replace(",", "\t"),
    "a separator hint": "sep=;\n" + GERMAN,
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "other headings": "\n".join(
        [" Name ,Service Rate,arrivalRate,SERVERS,Capacity,CAFÉ, Core", *BODY]
    ),
    "a title": 'The 19" rack, as built;\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,,,\n\n"),
    "percentages": CLEAN.replace("0.07", "7%").replace("0.25", "25 %"),
    "fractions": CLEAN.replace("0.25", "1/4"),
    "words for nothing": CLEAN.replace("2,,", "2,unlimited,").replace("10,,", "10,-,0"),
    "an index and remarks": f",{HEADER},Notes\n0,{BODY[0]},new\n1,{BODY[1]},\n",
    "totals": CLEAN + "Total,1502.5,0.5,3,10,0.07,0.25\n",
}


def nodes_of(data, sheet=None):
    data = data.encode() if isinstance(data, str) else data
    return import_bytes(data, sheet=sheet)["network"]["nodes"]


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_saved_file_gives_the_clean_network(variant):
    assert nodes_of(VARIANTS[variant]) == NODES


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("name;service_rate;arrival_rate\na;1.500;1", 'cell B2: "1.500" may mean 1.5 or 1500'),
        ('name,service_rate,arrival_rate\na,"1,500",0.5\nb,"0,5"', "cell B2: .* may mean"),
        ("name\tservice_rate\tarrival_rate\na\t1,500\t1", "cell B2: .* may mean 1.5 or 1500"),
        ('name,service_rate,arrival_rate\na,"1,500",1', "cell B2: .* may mean 1.5 or 1500"),
        ("name,service_rate,arrival_rate,b\na,2,1,1\n,2,,", "^cell A3: it is empty, but"),
        (CLEAN.replace("2.5", "2,5"), "row 3 has 8 cells and the header 7"),
        (CLEAN.replace("2.5", "fast"), 'cell B3: "fast" is not a number'),
        (CLEAN.replace("2.5", "10³"), "cell B3: .* is not a number"),
        (CLEAN.replace("2.5", ""), "cell B3: it is empty"),
        (CLEAN.replace("2.5", "−2.5"), "cell B3: service_rate must be greater than 0; got -2.5"),
        (CLEAN.replace("0.5", "NaN"), "cell C2: .* is not a number"),
        (CLEAN.replace("0.25", "25"), "cell G2: .* less than or equal to 1"),
        (CLEAN.replace("0.25", "0.99"), 'row 2: the routes of "café" add up to 1.06'),
        (CLEAN.replace("servers", "severs"), 'cell D1: "severs" is neither .* mean "servers"'),
        (CLEAN.replace("servers", ""), "cell D1: this column has values but no heading"),
        (CLEAN.replace("servers", "Capacity"), 'cell E1: a second column for "capacity"'),
        (CLEAN + "core,1\n", 'cell A4: two nodes are named "core"'),
        ("name,service_rate,arrival_rate,servers\na,2,1,1\nservers,2,,", "both a field and a node"),
        ("node,rate\na,1", 'no row has the headings "name" and "service_rate"'),
        (HEADER, "0 rows"),
    ],
)
def test_a_doubtful_cell_is_named(text, expected):
    with pytest.raises(rareq.InvalidJob, match=expected):
        nodes_of(text)


def test_names_stay_text():
    names = ["<script>", "=1+1", "007", "Name", "a", "A", "Total"]
    rows = [f"{name},9,1,{',' * at}0.5" for at, name in enumerate(names)]
    nodes = nodes_of("\n".join([f"name,service_rate,arrival_rate,{','.join(names)}", *rows]))
    assert [(node["name"], node["routes"]) for node in nodes] == [(n, {n: 0.5}) for n in names]


def workbook(change=None):
    book = openpyxl.Workbook()
    book.active.title = "Read me"
    sheet = book.create_sheet("Network")
    sheet.append(["The network"])
    sheet.merge_cells("A1:G1")
    for row in csv.reader(io.StringIO(CLEAN)):
        sheet.append([float(cell) if cell[:1].isdigit() else cell or None for cell in row])
    sheet["G3"].number_format, sheet["B4"] = "0%", "2,5"
    if change:
        change(sheet)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_a_workbook_gives_the_clean_network(tmp_path):
    (path := tmp_path / "network.xlsx").write_bytes(workbook())
    assert rareq.import_network(path) == {"nodes": NODES}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda sheet: sheet.cell(3, 3, "=1/2"), "cell C3: its formula was never computed"),
        (lambda sheet: sheet.cell(3, 3, "#DIV/0!"), "cell C3: it holds the error"),
        (lambda sheet: sheet.cell(4, 2, datetime.date(2024, 5, 2)), "cell B4: .* the date"),
        (lambda sheet: sheet.merge_cells("D3:D4"), "cell D3: it is merged over rows"),
        (lambda sheet: sheet.merge_cells("F3:G3"), "cell F3: it is merged over columns"),
    ],
)
def test_a_cell_with_no_usable_value_is_named(change, expected):
    with pytest.raises(rareq.InvalidJob, match=expected):
        nodes_of(workbook(change))


def with_saved_value(formula, value, *, is_computed):
    """As a library saves a formula, or as a spreadsheet that has computed it."""
    data, saved = workbook(lambda sheet: sheet.cell(3, 7, formula)), io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(saved, "w") as new:
        for name in old.namelist():
            text = re.sub("</f><v ?(/>|></v>)", f"</f><v>{value}</v>", old.read(name).decode())
            new.writestr(name, text.replace('fullCalcOnLoad="1"', "") if is_computed else text)
    return saved.getvalue()


@pytest.mark.parametrize(("formula", "is_computed"), [("=F3*2", False), ("=1/4", True)])
def test_a_zero_that_stands_in_for_a_formula_is_refused(formula, is_computed):
    with pytest.raises(rareq.InvalidJob, match="cell G3: its formula was never computed"):
        nodes_of(with_saved_value(formula, 0, is_computed=is_computed))


def test_a_computed_formula_counts_as_its_value():
    assert nodes_of(with_saved_value("=1/4", 0.25, is_computed=False)) == NODES
    first, _ = nodes_of(with_saved_value("=F3-0.07", 0, is_computed=True))
    assert first["routes"] == {"café": 0.07}


def test_rates_may_have_units():
    text = "name;service_rate;arrival_rate;servers\nport;2,5 Mpps;200/ms;unlimited\n"
    expected = {"service_rate": "2.5 Mpps", "arrival_rate": "200 /ms", "servers": "infinite"}
    assert nodes_of(text) == [{"name": "port", **expected}]


def test_one_of_two_networks_must_be_chosen():
    data = workbook(lambda sheet: sheet.parent.copy_worksheet(sheet).cell(4, 5, 99))
    with pytest.raises(rareq.InvalidJob, match='"Network", "Network Copy" each hold a network'):
        nodes_of(data)
    assert nodes_of(data, sheet="Network Copy")[1]["capacity"] == 99


def test_no_damaged_table_crashes():
    assert_survives_damage(nodes_of, CLEAN.encode(), 700)
    assert_survives_damage(nodes_of, workbook(), 60)

"""Results as text, HTML, CSV and plots. Users' names stay text in all of them."""

import csv
import io
import math
import sys
from xml.etree import ElementTree

import pytest

import rareq
from rareq._model.render.display import number

NAMES = ["<script>alert(1)</script>", "=1+1", "$\\bad{$", "_\x1b[2J"]
QUEUE = rareq.Network().add_node("q", service_rate=2, arrival_rate=1)


def ruin(level):
    """log10 of the overflow probability of QUEUE, 1 / (2^level − 1)."""
    return -math.log10(2**level - 1)


@pytest.fixture(scope="module")
def awkward():
    network = rareq.Network()
    for name in NAMES:
        network.add_node(name, service_rate=2, arrival_rate=1)
    sweep = [
        {"path": ["question", "nodes", 0], "values": [*NAMES, "@nowhere"]},
        {"path": ["question", "level"], "values": [5, 10]},
    ]
    job = network.tail(NAMES[0], level=5, sweep=sweep)
    return job, rareq.run(job, threads=1)


@pytest.mark.parametrize(
    ("plain", "log10", "expected"),
    [(86, None, "86"), (3.55e-32, -31.45, "3.55e-32"), (None, -400.000001, "1.000e-400")],
)
def test_numbers(plain, log10, expected):
    assert number(plain, log10) == expected


def test_a_value_below_the_smallest_double_is_shown():
    result = rareq.run(QUEUE.overflow("q", level=1500), threads=1)
    assert str(result).startswith("Overflow probability: 2.851061e-452\n")
    assert "2.851061e-452" in result._repr_html_()


def test_no_hits_is_never_shown_as_zero():
    job = QUEUE.overflow("q", level=100, method="monte_carlo", stop={"runs": 1000}, seed=1)
    text = str(rareq.run(job, threads=1))
    assert all(
        part in text for part in ("unknown (no hits)", "0 to 0.00368\n", "NO", "warning no_hits")
    )


def test_names_stay_text(awkward):
    _, result = awkward
    assert "\x1b" not in str(result)
    cells = [cell.text for cell in ElementTree.fromstring(result._repr_html_()).iter("td")]
    assert NAMES[0] in cells
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert [row["nodes.0"] for row in rows[::2]] == [NAMES[0], "'=1+1", *NAMES[2:], "'@nowhere"]


def test_tables_hold_every_point(awkward, tmp_path):
    _, result = awkward
    frame = result.to_pandas()
    assert list(frame["nodes.0"][:8:2]) == NAMES
    assert list(frame["estimate"][:2]) == pytest.approx([2**-5, 2**-10])
    assert "no node is named" in frame["error"][9]
    text = result.to_csv(tmp_path / "sweep.csv")
    assert (tmp_path / "sweep.csv").read_bytes() == text.encode()
    assert next(csv.DictReader(io.StringIO(text)))["log10_estimate"].startswith("-1.505")


def test_plots_keep_names_as_text(awkward, tmp_path):
    job, result = awkward
    for subject, kind in ((job, "network"), (result, None)):
        figure = rareq.plot(subject, kind, file=tmp_path / "plot.svg")
        tags = {element.tag for element in ElementTree.parse(tmp_path / "plot.svg").iter()}
        assert not any(tag.endswith("script") for tag in tags)
    assert len(figure.axes[0].get_legend().get_texts()) == len(NAMES)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_curve_goes_below_the_smallest_double():
    line = rareq.plot(QUEUE.overflow("q", level=1500), "curve", threads=1).axes[0].lines[0]
    assert list(line.get_xdata()) == list(range(150, 1501, 150))
    assert list(line.get_ydata()) == pytest.approx([ruin(level) for level in range(150, 1501, 150)])


def test_the_network_plot_shows_loads():
    network = rareq.Network().add_node("a", service_rate=4, arrival_rate=1, routes={"a": 0.5})
    assert "a\nrate 4\nload 0.5" in [text.get_text() for text in rareq.plot(network).axes[0].texts]


def test_the_path_plot_reaches_the_level():
    (line,) = rareq.plot(QUEUE.overflow("q", level=50), "path", threads=1).axes[0].lines
    # Arrivals and services trade rates, so the queue grows at rate 2 − 1.
    assert line.get_xydata()[-1] == pytest.approx([1, 1], rel=1e-4)


def test_without_a_decay_rate_the_path_plot_shows_the_typical_way():
    erlang = {"kind": "erlang", "stages": 2}
    network = rareq.Network().add_node("q", service_rate=2, arrival_rate=1, service=erlang)
    axes = rareq.plot(network.overflow("q", level=12, seed=1), "path", threads=1).axes[0]
    assert axes.get_title("left") == "Typical way to overflow"
    levels, lengths = axes.lines[0].get_data()
    assert list(lengths) == pytest.approx(list(levels))
    assert levels[-1] == 12


def test_convergence_ends_at_the_result():
    job = QUEUE.overflow("q", level=5, method="monte_carlo", stop={"runs": 2_000_000}, seed=1)
    line = rareq.plot(job, "convergence", threads=1).axes[0].lines[0]
    assert list(line.get_xydata()[-1]) == [2e6, rareq.run(job, threads=1).log10_estimate]


def test_a_plot_without_its_data_is_refused():
    with pytest.raises(rareq.InvalidJob, match="one number"):
        rareq.plot(rareq.run(QUEUE.tail("q", level=3), threads=1))
    with pytest.raises(rareq.InvalidJob, match=r'"\.svg"'):
        rareq.plot(QUEUE, file="network.doc")


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        rareq.plot(QUEUE)

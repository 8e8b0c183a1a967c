"""The web page, in a real browser, on a server with keys."""

import json
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest
from selenium.webdriver.common.action_chains import ActionChains
from selenium.webdriver.common.keys import Keys

import rareq
from rareq._model.flow import Flow
from rareq._model.network import Pool
from rareq._model.node import Node
from rareq._model.question import Question
from tests.service.browser import Page, at, chromium
from tests.service.deployment import PATIENCE, environment, eventually
from tests.service.jobs import digits, endless, local, small

EXAMPLES = json.loads((Path(__file__).parents[2] / "api/web/examples.json").read_text())
KINDS = [
    get_args(model.model_fields["kind"].annotation)[0] for model in get_args(get_args(Question)[0])
]


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    return tmp_path_factory.mktemp("downloads")


@pytest.fixture(scope="module")
def driver(downloads):
    with chromium(downloads) as browser:
        yield browser


@pytest.fixture
def page(driver, embedded):
    page = Page(driver)
    page.open(embedded.url, embedded.key)
    yield page
    assert page.script_errors() == []


def newest(server):
    return server.http.get("/v1/jobs").json()["jobs"][0]


def test_from_an_empty_page_to_a_sized_buffer_and_its_curve(page, embedded, downloads):
    page.choose("#examples", "One queue, to build on")
    page.act(at("/network/nodes/+"), lambda button: button.send_keys(Keys.ENTER) or True)
    page.type(at("/network/nodes/1/name"), "port" + Keys.TAB)
    page.text("#drawing", "port")
    page.press(Keys.TAB, "0.8")
    page.click(at("/network/nodes/0"))
    page.click(at("/network/nodes/0/routes/+/+"))
    assert page.focus() == "/network/nodes/0/routes/port"
    page.text("#drawing", "load 62.5%")
    page.choose(at("/question/kind"), "size_buffer")
    page.press(Keys.TAB, Keys.SPACE, Keys.TAB, Keys.SPACE)
    page.type(at("/question/at_most"), "1e-12")
    assert page.run() == "reliable"

    # By Burke's theorem the port is an M/M/1/K queue with load ρ.
    rho = 0.5 / 0.8
    size = next(k for k in range(999) if (1 - rho) * rho**k / (1 - rho ** (k + 1)) <= 1e-12)
    assert page.text("#headline") == str(size)
    assert f"buffer size {size}" in page.text("#result figure", "target 1e-12")
    job = newest(embedded)
    assert page.count("#result circle") == len(job["result"]["curve"]) > 1

    page.click("#save-json")
    page.click("#save-csv")
    saved = [downloads / f"rareq-{job['id']}.{suffix}" for suffix in ("json", "csv")]
    eventually(lambda: all(path.exists() and path.stat().st_size for path in saved))
    assert json.loads(saved[0].read_text()) == job["result"]
    assert saved[1].read_bytes().decode() == rareq.Result(**job["result"]).to_csv()

    page.driver.refresh()
    assert page.text("#headline") == str(size)
    assert page.value(at("/network/nodes/1/name")) == "port"


def test_every_question_can_be_asked(page, embedded):
    page.choose("#examples", "Where to put a slowdown threshold")
    page.type(at("/network/nodes/1/capacity"), "60")
    page.click("#settings summary")
    page.type(at("/stop/relative_error"), "0.1")
    for kind in [kind for kind in KINDS if kind != "decay"] + ["decay"]:
        if kind == "decay":
            page.type(at("/network/nodes/1/capacity"), Keys.DELETE)
        page.choose(at("/question/kind"), kind)
        # Delays are simulated, which is quicker where they are not rare.
        if kind == "delay_quantile":
            page.type(at("/question/at_most"), "1e-3")
        if kind == "size_servers":
            page.choose(at("/question/measure"), "loss")
        assert page.run() == "reliable", kind
        result = newest(embedded)["result"]
        assert result["kind"] == kind
        if kind == "report":
            assert page.count("#result .node") == len(result["nodes"]) == 2
            continue
        assert float(page.text("#headline")) == pytest.approx(result["estimate"], rel=0.01)
        assert page.count("#result figure") >= bool(result.get("curve") or result.get("path"))


def test_from_a_topology_and_its_demands_to_the_map_of_risks(page, embedded, tmp_path):
    hub = "<img src=x>"
    links = f"from,to\nOslo,{hub}\n{hub},Rome\n"
    demands = f"from,to,rate (Gb/s)\nOslo,{hub},8\n{hub},Oslo,1\nRome,{hub},12\n{hub},Rome,4\n"
    page.upload("#file", tmp_path / "links.csv", links.encode())
    page.text("#topology-faults", "bandwidth")
    page.upload("#demands-file", tmp_path / "demands.csv", demands.encode())
    page.type("#topology-bandwidth", "10 Gb/s" + Keys.ENTER)
    page.text("#drawing", "Oslo")
    for link, buffer in ((f"Oslo>{hub}", 10), (f"{hub}>Oslo", 10), (f"{hub}>Rome", 20)):
        page.type(f"[aria-label={json.dumps(f'Buffer of {link}')}]", f"{buffer} kB")
    page.type(at("/question/at_most"), "1e-6")
    page.run()

    rows = newest(embedded)["result"]["nodes"]
    assert [row["name"] for row in rows] == page.all("#result .named button")
    assert [row["name"] for row in rows[:2]] == [f"Rome>{hub}", f"Oslo>{hub}"]
    assert page.text("#headline") == "2 of 4 nodes at risk"
    page.text("#result .picture", "load 120%")
    assert sorted(page.all("#result .router-name")) == [hub, "Oslo", "Rome"]
    # The worst link is drawn last, on top.
    grades = page.all("#result .link", "each.classList[1]")
    assert grades == ["risk-0", "risk-0", "risk-2", "risk-over"]
    assert not page.count("main img")

    page.click(at("nodes/Load"))
    page.click(at("nodes/Load"))
    assert page.all("#result .figures td:nth-child(2)") == ["10%", "40%", "80%", "120%"]
    page.click("#result .link.risk-2 .head")
    caption = page.text("#result .caption", f"Oslo>{hub}")
    shown = float(caption.partition("Loss ")[2].split()[0].rstrip("."))
    assert shown == pytest.approx(rows[1]["loss"]["estimate"], rel=0.01)

    def routers():
        return sorted(page.all("#result .router", "each.cx.baseVal.value"))

    left, _, right = routers()
    page.click('#result [aria-label="Zoom in"]')
    zoomed = routers()
    assert zoomed[-1] - zoomed[0] == pytest.approx(1.5 * (right - left))
    canvas = page.act("#result .picture svg", lambda element: element)
    ActionChains(page.driver).drag_and_drop_by_offset(canvas, 40, 0).perform()
    assert routers() == pytest.approx([x + 40 for x in zoomed], abs=0.1)
    page.press("0")
    assert routers()[0] == pytest.approx(left)


def test_a_delay_in_units_with_its_curve_and_sensitivities(page, embedded):
    page.choose("#examples", "Voice beside storage bursts: how late?")
    page.type(at("/question/exceeds"), "0.02")
    page.click("#run")
    page.text("#faults", "has no unit")
    assert page.focus() == "/question/exceeds"
    page.type(at("/question/exceeds"), "10 us")
    page.click("#settings summary")
    page.click(at("/sensitivity"))
    page.run()
    page.text("#result figure", "delay (µs)")
    rates = newest(embedded)["result"]["sensitivities"]
    assert page.count("#result .meter") == len(rates) > 2
    assert page.all("#result figure td")[0] == "port bandwidth"


@pytest.mark.parametrize("unit", [None, "/s"])
def test_the_forms_reach_every_field_and_each_choice_is_valid(page, unit):
    rates = [f"{rate}{unit}" if unit else rate for rate in (1, 9)]
    node = {"name": "server", "arrival_rate": rates[0], "service_rate": rates[1]}
    page.enter({"network": {"nodes": [node]}, "question": {"kind": "stability"}})
    reached = set()

    def try_each(*menus):
        for job, places in page.choose_each(*menus):
            rareq.Job.model_validate(job)
            reached.update(tuple(place.split("/")[2:5:2]) for place in places)

    page.click(at("/network/nodes/+link"))
    page.click(at("/network/flows/+"))
    try_each("/network/flows/0/size/+", "/network/flows/0/arrivals")
    page.click(at("/network/pools/+"))
    page.click(at("/network/pools/0/nodes/+/1"))
    page.click(at("/network/nodes/1"))
    page.click(at("/network/nodes/1/pause/+"))
    page.choose(at("/network/nodes/1/pause/watch"), "server")
    try_each("/network/nodes/1/discipline")
    page.click(at("/network/nodes/0"))
    try_each("/network/nodes/0/arrivals")
    for field in ("batch", "breakdown", "slowdown"):
        page.click(at(f"/network/nodes/0/{field}/+"))
    try_each("/network/nodes/0/service")
    page.click(at("/network/pools/0"))
    page.type(at("/network/nodes/1/name"), "u")
    try_each("/question/kind", "/question/measure", "/question/about")
    models = {"nodes": Node, "flows": Flow, "pools": Pool}
    fields = {(name, field) for name, model in models.items() for field in model.model_fields}
    assert fields - reached == {("nodes", "ends")}


def test_a_long_list_is_filtered_and_set_at_once(page):
    nodes = [{"name": f"{side} {n}", "bandwidth": 9} for side in ("up", "down") for n in range(30)]
    flows = [{"name": "f", "path": ["up 0"], "rate": 1, "size": 1}]
    page.enter({"network": {"nodes": nodes, "flows": flows}, "question": {"kind": "stability"}})
    page.type(at("Link"), "down")
    page.type(at("Link/buffer"), "50" + Keys.ENTER)
    assert page.value(at("/network/nodes/59/buffer")) == "50"
    assert [node.get("buffer") for node in page.job()["network"]["nodes"]] == [None] * 30 + [
        50
    ] * 30


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_gives_a_reliable_answer(embedded, name):
    assert embedded.submit(EXAMPLES[name] | {"seed": 1}, PATIENCE)["result"]["reliable"]


def test_a_running_job_is_drawn_cancelled_and_found_again(page, embedded):
    page.enter(endless())
    page.click("#run")
    page.text("#result figure", "as the runs add up")
    page.click("#cancel")
    page.text("#status", "cancelled")
    partial = page.text("#headline")

    page.enter(small())
    page.click("#settings summary")
    page.click(at("/sweep"))
    page.type(at("/sweep/0/values"), "2, 4, 0")
    assert page.run() == "not reliable"
    assert "level must be" in page.text("#result", "failed points: 1 of 3")
    assert page.count("#result circle") == 2

    page.click("#history tbody tr:last-child button")
    page.text("#headline", partial)


def test_a_fault_leads_to_its_field(page):
    page.click(at("/network/nodes/0"))
    page.type(at("/network/nodes/0/slowdown/threshold"), "many")
    page.click(at("/network/nodes/0"))
    page.click("#run")
    assert '"many"' in page.text("#faults")
    assert page.focus() == "/network/nodes/0/slowdown/threshold"


def test_files_load_and_names_stay_text(page, embedded, tmp_path):
    page.upload(
        "#file", tmp_path / "bad.yaml", b"network:\n  nodes:\n    - {name: a, service_rate: -1}\n"
    )
    page.text("#faults", "line 3")
    name = "<img src=x>'é"
    rows = f"name;service_rate;arrival_rate;__proto__\n{name};2,5;1;1\n__proto__;2;;\n"
    page.upload("#file", tmp_path / "net.csv", rows.encode("cp1252"))
    page.text("#drawing", name)
    page.click(at("/network/nodes/0"))
    page.type(at("/network/nodes/0/routes/__proto__"), "0.9")
    page.click("#settings summary")
    page.type(at("/seed"), "5")
    assert page.run() == "reliable"
    assert not page.count("main img")
    job = newest(embedded)["job"]
    assert job["network"]["nodes"][0]["routes"] == {"__proto__": 0.9}

    env = environment({"RAREQ_API_KEY": embedded.key})
    for button, command in (("#as-curl", ["sh", "-c"]), ("#as-python", [sys.executable, "-c"])):
        before = newest(embedded)["id"]
        page.click(button)
        call = page.value("#text-dialog[open] #text")
        page.press(Keys.ESCAPE)
        assert embedded.key not in call
        subprocess.run([*command, call], env=env, check=True, capture_output=True, timeout=PATIENCE)
        assert newest(embedded)["id"] != before
        assert digits(newest(embedded)["result"]) == local(job)


def test_it_fits_a_phone(page, embedded):
    phone = {"width": 375, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    page.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        page.open(embedded.url, embedded.key)
        page.choose("#examples", "Where to put a slowdown threshold")
        assert page.run() == "reliable"
        assert page.driver.execute_script("return document.documentElement.scrollWidth") <= 375
        assert page.act("#result svg text", lambda label: label.size["height"]) >= 11
    finally:
        page.driver.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_a_wrong_key_is_asked_for_again(page, embedded):
    page.click("#change-key")
    page.type("#key", "wrong" + Keys.ENTER)
    page.text("#key-fault", "does not accept")
    page.type("#key", embedded.key + Keys.ENTER)
    page.enter(small())
    assert page.run() == "reliable"


def test_the_api_browser_needs_no_outside_host(page):
    page.click("header a")
    page.text("#swagger-ui", "/events")

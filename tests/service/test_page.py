"""The web page, in a real browser, on a server with keys."""

import json
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys

import rareq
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


def upload(page, path, content):
    path.write_bytes(content)
    page.driver.find_element(By.ID, "file").send_keys(str(path))


def enter(page, job):
    page.click("#edit-json")
    page.driver.execute_script(
        "document.getElementById('text').value = arguments[0]", json.dumps(job)
    )
    page.click("#apply")
    eventually(lambda: not page.count("dialog[open]"))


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
    for kind in [kind for kind in KINDS if kind != "decay"] + ["decay"]:
        if kind == "decay":
            page.type(at("/network/nodes/1/capacity"), Keys.DELETE)
        page.choose(at("/question/kind"), kind)
        assert page.run() == "reliable", kind
        result = newest(embedded)["result"]
        assert result["kind"] == kind
        assert float(page.text("#headline")) == pytest.approx(result["estimate"], rel=0.01)
        assert page.count("#result figure") >= bool(result.get("curve") or result.get("path"))


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_gives_a_reliable_answer(embedded, name):
    assert embedded.submit(EXAMPLES[name] | {"seed": 1}, PATIENCE)["result"]["reliable"]


def test_a_running_job_is_drawn_cancelled_and_found_again(page, embedded):
    enter(page, endless())
    page.click("#run")
    page.text("#result figure", "as the runs add up")
    page.click("#cancel")
    page.text("#status", "cancelled")
    partial = page.text("#headline")

    enter(page, small())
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
    upload(page, tmp_path / "bad.yaml", b"network:\n  nodes:\n    - {name: a, service_rate: -1}\n")
    page.text("#faults", "line 3")
    name = "<img src=x>'é"
    rows = f"name;service_rate;arrival_rate;__proto__\n{name};2,5;1;1\n__proto__;2;;\n"
    upload(page, tmp_path / "net.csv", rows.encode("cp1252"))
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
    enter(page, small())
    assert page.run() == "reliable"


def test_the_api_browser_needs_no_outside_host(page):
    page.click("header a")
    page.text("#swagger-ui", "/events")

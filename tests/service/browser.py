"""The web page in Debian's chromium, used as a person would use it."""

import json
import shutil
from contextlib import suppress

from selenium import webdriver
from selenium.common.exceptions import NoSuchElementException, StaleElementReferenceException
from selenium.webdriver.common.action_chains import ActionChains
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

from tests.service.deployment import eventually

_CHOOSE_EACH = """
return import("./web/editor.js").then(({ form }) => {
  const find = (pointer) => document.querySelector(`[data-at="${pointer}"]`);
  function* states([first, ...rest]) {
    if (!first) {
      const places = [...document.querySelectorAll("[data-at]")].map((each) => each.dataset.at);
      return yield [JSON.parse(JSON.stringify(form.job)), places];
    }
    if (!find(first)) yield* states(rest);
    for (let at = find(first)?.length - 1; at >= 0; at -= 1) {
      find(first).selectedIndex = at;
      find(first).dispatchEvent(new Event("change"));
      yield* states(rest);
    }
  }
  return [...states(arguments[0])];
});
"""


def chromium(downloads):
    """It can resolve no host name, so a page that needs an outside host fails."""
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for argument in (
        "--headless=new",
        "--no-sandbox",
        "--disable-dev-shm-usage",
        "--no-proxy-server",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--window-size=1360,1000",
    ):
        options.add_argument(argument)
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def at(pointer):
    return f"[data-at={json.dumps(pointer)}]"


class Page:
    def __init__(self, driver):
        self.driver = driver

    def open(self, url, key=None):
        """As on a first visit: no key is remembered."""
        if self.driver.current_url.startswith(url):
            self.driver.execute_script("sessionStorage.clear()")
        self.driver.get(url)
        if key:
            self.type("#key", key + Keys.ENTER)
        self.text("#history", "None yet")

    def act(self, selector, action):
        """The page redraws as it goes, so an element may be gone before it is used."""

        def attempt():
            with suppress(NoSuchElementException, StaleElementReferenceException):
                element = self.driver.find_element(By.CSS_SELECTOR, selector)
                return element.is_displayed() and action(element)
            return None

        return eventually(attempt)

    def click(self, selector):
        def scroll_and_click(element):
            self.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
            return element.click() or True

        self.act(selector, scroll_and_click)

    def type(self, selector, text):
        self.act(selector, lambda element: element.send_keys(Keys.CONTROL, "a") or True)
        self.press(text)

    def choose(self, selector, value):
        self.act(selector, lambda element: Select(element).select_by_value(value) or True)

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def text(self, selector, containing=""):
        return self.act(selector, lambda e: containing in (text := e.text) and text)

    def value(self, selector):
        return self.act(selector, lambda element: element.get_property("value"))

    def count(self, selector):
        return len(self.driver.find_elements(By.CSS_SELECTOR, selector))

    def all(self, selector, script="each.textContent"):
        """`script` of each element that matches, all at one moment."""
        found = f"return [...document.querySelectorAll(arguments[0])].map((each) => {script})"
        return self.driver.execute_script(found, selector)

    def upload(self, selector, path, content):
        path.write_bytes(content)
        self.driver.find_element(By.CSS_SELECTOR, selector).send_keys(str(path))

    def enter(self, job):
        self.click("#edit-json")
        script = "document.getElementById('text').value = arguments[0]"
        self.driver.execute_script(script, json.dumps(job))
        self.click("#apply")
        eventually(lambda: not self.count("dialog[open]"))

    def job(self):
        """What Run would send."""
        script = "return import('./web/editor.js').then(({ form }) => JSON.stringify(form.job))"
        return json.loads(self.driver.execute_script(script))

    def choose_each(self, *pointers):
        """The job and the places of the controls, after each combination of these menus' choices.

        It runs in the page, since a round trip for each choice would take minutes.
        """
        return self.driver.execute_script(_CHOOSE_EACH, pointers)

    def focus(self):
        return self.driver.switch_to.active_element.get_attribute("data-at")

    def run(self):
        """Press Ctrl+Enter; the badge of the finished job."""
        before = self.driver.current_url
        chord = ActionChains(self.driver).key_down(Keys.CONTROL).send_keys(Keys.ENTER)
        chord.key_up(Keys.CONTROL).perform()
        eventually(lambda: self.driver.current_url != before or self.count("#faults p"))
        assert not self.count("#faults p"), self.text("#faults")
        return self.text("#status:not(.busy)")

    def script_errors(self):
        """Refused requests are left out: the page provokes and handles those."""
        log = self.driver.get_log("browser")
        return [entry for entry in log if "responded with a status of 4" not in entry["message"]]

"""Headless Chromium, worked with the mouse and the keyboard."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --disable-dev-shm-usage --window-size=900,800"""


def start_chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    return webdriver.Chrome(options, webdriver.ChromeService(DRIVER))


class Page:
    def __init__(self, driver, path):
        self.driver = driver
        driver.get(path.as_uri())

    def __getitem__(self, element_id):
        return self.driver.find_element("id", element_id)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
        return self.driver.execute_script(script, selector)

    def rows(self, table):
        names, values = (self.texts(f"#{table} td:nth-child({k})") for k in (1, 2))
        return dict(zip(names, values, strict=True))

    def wait_for(self, element_id, text):
        WebDriverWait(self.driver, 10, 0.02).until(lambda _: self[element_id].text == text)

    def choose(self, menu, index):
        Select(self[menu]).select_by_index(index)

    def mouse(self, chart, x, y, *, click=False):
        """Move to where these values are drawn."""
        script = """const [chart, x, y] = arguments;
            chart.scrollIntoView({block: "nearest"});
            const box = chart.getBoundingClientRect(), {xaxis, yaxis} = chart._fullLayout;
            return [box.x + xaxis._offset + xaxis.l2p(x), box.y + yaxis._offset + yaxis.l2p(y)];"""
        place = self.driver.execute_script(script, self[chart], float(x), float(y))
        actions = ActionBuilder(self.driver, duration=0)
        actions.pointer_action.move_to_location(*map(round, place))
        if click:
            actions.pointer_action.pause(0.1).click()
        actions.perform()

    def drawn(self, chart, trace):
        script = "return arguments[0].data.find(t => t.name === arguments[1])?.x"
        return self.driver.execute_script(script, self[chart], trace)

"""Opens the report of a run and that of a comparison, with the network off."""

import sys
from pathlib import Path

from chromium import Browser


def open_offline(browser, path, name):
    browser.call("Network.enable")
    browser.call("Network.emulateNetworkConditions", offline=True, latency=0, downloadThroughput=0, uploadThroughput=0)
    url = Path(path).resolve().as_uri()
    browser.call("Page.navigate", url=url)
    browser.wait(f"location.href === {url!r} && document.readyState === 'complete'")
    assert browser.value("document.querySelector('h1').textContent") == name
    assert browser.value("document.title").startswith(name)
    assert browser.value("document.querySelectorAll('script, [src], [href]').length") == 0
    assert browser.value("performance.getEntriesByType('resource').length") == 0

    browser.wait_for_text(".expectation.broken", f"{name} fires at least every 2s")
    browser.wait_for_text(".expectation.broken", "fault: partition")
    browser.wait_for_text(".expectation.held", "always a + b = 1")
    browser.wait_for_text("#latencies", name)
    browser.wait_for_text("#faults", "partition: n0")
    browser.wait_for_text("#timeline", name)
    browser.wait_for_text("#command", "sly.net --pace 50ms")
    box = browser.value("['.band', '.breach'].map(one => document.querySelector(one).getBoundingClientRect().toJSON())")
    band, breach = box
    assert band["left"] < breach["left"] < band["right"], box
    assert browser.value("document.querySelector('.throughput').getBoundingClientRect().height") > 50
    assert browser.value("document.querySelectorAll('.action').length") == 4


def main(one, many, name):
    with Browser() as browser:
        open_offline(browser, one, name)
        browser.wait_for_text("#headline", "1 of 2 expectations broke")
        browser.wait_for_text("#command", "--seed ")
        open_offline(browser, many, name)
        assert browser.value("document.querySelectorAll('#throughputs .bar').length") == 2
        assert browser.value("document.querySelectorAll('#comparison tr').length") == 3
        browser.call("Emulation.setDeviceMetricsOverride", width=420, height=800, deviceScaleFactor=1, mobile=False)
        assert browser.value("document.documentElement.scrollWidth") <= 420
        assert not browser.errors, browser.errors


if __name__ == "__main__":
    main(*sys.argv[1:])

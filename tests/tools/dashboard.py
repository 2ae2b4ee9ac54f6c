"""Uses the dashboard as a person would: dashboard.py tour|large URL TOKEN NAME."""

import sys

from chromium import Browser

MARKED = "[...document.querySelectorAll('.place:has(.token) title')].map((title) => title.textContent)"


def tour(browser, url, token, markup):
    browser.call("Page.navigate", url=url)
    browser.wait_for_text("#net-name", markup)
    for place in ("there", "<b>here</b>", "there"):
        browser.wait(f"{MARKED}.includes('{place}')")
    browser.wait("!!document.querySelector('.moving')")
    browser.wait("!!document.querySelector('#timeline .message')")
    assert browser.value("[...document.querySelectorAll('button.control')].every((button) => button.disabled)")
    browser.submit("#token", token)

    browser.click(".transition:last-child .frame")
    browser.wait_for_text("#why", "waits for you")
    browser.wait_for_text("#manual button", markup)
    browser.click("#manual button")
    browser.wait(f"{MARKED}.includes('used')")
    browser.wait_for_text("#why", "lacks tokens in ticket")
    browser.click("#manual button")
    browser.wait_for_text("#toast", "ticket")

    browser.click("#nodes li:first-child button")
    browser.wait_for_text("#nodes li:first-child .health", "down")
    browser.wait_for_text("#nodes li:first-child .facts", "1 restart")
    browser.wait("document.querySelector('#nodes .health').textContent === 'up'")
    firings = browser.value("document.getElementById('firings').textContent")
    browser.wait(f"document.getElementById('firings').textContent > {firings} + 1")

    browser.click("#pause")
    browser.wait_for_text("#state", "paused")
    browser.click("#show-components")
    browser.wait("document.querySelectorAll('.component').length === 3")
    browser.wait_for_text("#components", "</svg><script>go")
    assert browser.value("document.querySelectorAll('img, b, body script').length") == 0
    assert browser.value("document.title") == f"{markup} · lsga"


def large(browser, url, token, transition):
    browser.call("Page.navigate", url=f"{url}/#token={token}")
    browser.wait_for_text("#stage-note", "of 5,000 transitions")
    browser.wait("document.getElementById('firings').textContent.length > 6")
    browser.submit("#query", transition)
    browser.wait_for_text(".transition.chosen", transition)
    browser.click("#show-components")
    browser.wait_for_text("#stage-note", "collapsed")
    browser.click("#pause")
    browser.wait_for_text("#state", "paused")
    assert browser.value("document.querySelectorAll('*').length") < 1500
    assert token not in browser.value("location.href")


with Browser() as chromium:
    {"tour": tour, "large": large}[sys.argv[1]](chromium, *sys.argv[2:])
    assert not chromium.errors, chromium.errors

"""Uses the dashboard as a person would: dashboard.py tour|large|cases URL TOKEN NAME."""

import sys

from chromium import Browser

MARKED = "[...document.querySelectorAll('.place:has(.token) title')].map((title) => title.textContent)"
HISTORY = "[...document.querySelectorAll('#case-history li > :first-child')].map((step) => step.textContent).join()"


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


def submit_case(browser, key, data):
    browser.click("#new-case summary")
    browser.type("#submit-data", data)
    browser.submit("#submit-key", key)
    browser.wait_for_text("#case-key", key)
    browser.wait_for_text("#case-waiting", "expire may fire in")


def cases(browser, url, token, markup):
    key = f"a/b?#{markup}"
    browser.call("Page.navigate", url=url)
    browser.wait_for_text("#state", "waiting for cases")
    assert browser.value("document.getElementById('cases-locked').checkVisibility()")
    browser.submit("#token", token)
    submit_case(browser, key, '{"id": 18446744073709551615, "data": {"note": "<script>\\"}"}}')
    browser.wait_for_text("#case-data", '"id": 18446744073709551615')
    browser.wait_for_text("#case-data", '"note": "<script>\\"}"')
    submit_case(browser, "second", "")
    browser.wait_for_text("#case-states [data-state=open]", "2open")

    browser.submit("#find-key", "nobody")
    browser.wait_for_text("#toast", "no case")
    browser.submit("#find-key", key)
    browser.wait_for_text("#case-key", key)
    browser.wait(f"{MARKED}.join() === 'review' && document.querySelectorAll('.token').length === 1")
    browser.click(".transition:last-child .frame")
    browser.wait_for_text("#why", f"For the case {key}: it lacks tokens in approved")
    browser.type("#approve-data", '{"by": ')
    browser.click("#approve-buttons button")
    browser.wait_for_text("#toast", "not JSON")
    browser.type("#approve-data", '{"by": -9007199254740993}')
    browser.type("#approve-request", "once")
    browser.click("#approve-buttons button")
    browser.wait_for_text("#case-state", "failed")
    browser.wait_for_text("#why", "ship has failed")
    browser.click("#case-retry")
    browser.wait_for_text("#case-state", "done")
    browser.wait_for_text("#case-data", '"by": -9007199254740993')
    browser.wait(f"{HISTORY} === 'take,approve,ship'")

    browser.wait("document.getElementById('case-list').textContent === 'second'")
    browser.click("#case-list button")
    browser.wait_for_text("#case-key", "second")
    browser.value("window.confirm = () => true")
    browser.click("#case-cancel")
    browser.wait_for_text("#case-state", "cancelled")
    browser.wait(f"{HISTORY} === 'take,cancelled in review'")
    browser.click("#case-states [data-state=done]")
    browser.wait_for_text("#case-list", key)
    browser.click("#case-close")
    browser.wait(f"{MARKED}.join() === 'clerk,shipped'")
    assert browser.value("document.querySelectorAll('img, b, body script').length") == 0


with Browser() as chromium:
    {"tour": tour, "large": large, "cases": cases}[sys.argv[1]](chromium, *sys.argv[2:])
    assert not chromium.errors, chromium.errors

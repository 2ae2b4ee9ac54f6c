"""Uses the dashboard as a person would: dashboard.py SCENE URL TOKEN [NAME].

With $LSGA_SCREENSHOTS, it leaves pictures in that folder.
"""

import json
import os
import sys
import urllib.request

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
    browser.click(".component circle")
    browser.wait("document.querySelector('#detail[open] img')?.naturalWidth > 50")


def picture(browser: Browser, name: str) -> None:
    if folder := os.environ.get("LSGA_SCREENSHOTS"):
        browser.screenshot(f"{folder}/{name}.png")


def post(url: str, token: str, route: str, body: str) -> None:
    request = urllib.request.Request(f"{url}/api/{route}", body.encode(), {"Authorization": f"Bearer {token}"})
    urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).close()


def titles(selector: str) -> str:
    return f"[...document.querySelectorAll('{selector} > title')].map((title) => title.textContent).join()"


def faults(browser: Browser, url: str, token: str) -> None:
    """Prints the firings and the marking that the page shows after the end."""
    browser.call("Page.navigate", url=f"{url}/#token={token}")
    browser.wait("document.getElementById('firings').textContent > 4")
    post(url, token, "faults", "[[fault]]\nkind = 'kill'\nnodes = ['n0']\nfor = '5s'\n")
    browser.wait_for_text("#banner", "n0 is down")
    browser.wait(f"{titles('.transition.out')} === '<script>go'")
    browser.wait_for_text("#timeline .fault.injected", "kill n0")
    browser.wait_for_text("#timeline .fault.down", "n0 is down")
    picture(browser, "kill")
    browser.wait("document.getElementById('state').textContent === 'running' && !document.querySelector('.out')")
    browser.wait("!document.querySelector('#timeline .fault.down')")

    post(url, token, "faults", "[[fault]]\nkind = 'partition'\nnodes = ['n1']\nfor = '1h'\n")
    browser.wait_for_text("#banner", "Nothing fires. The link is cut between n0 and n1.")
    browser.wait_for_text("#state", "stalled")
    browser.wait("document.querySelectorAll('.arc.cut').length === 2 && !document.querySelector('.out')")
    browser.wait_for_text("#timeline .fault.cut", "the link between n0 and n1 is cut")
    picture(browser, "partition")
    while not browser.value("!!document.querySelector('#timeline .fault.down')"):
        before = browser.value("document.getElementById('timeline').innerHTML")
        browser.click("#earlier-fault")
        browser.wait(f"document.getElementById('timeline').innerHTML !== {json.dumps(before)}")
    browser.click("#to-now")
    browser.wait("!!document.querySelector('#timeline .fault.cut')")

    browser.resize(420, 900)
    browser.click("#manual button")
    browser.wait(f"{MARKED}.includes('<b>closed</b>')")
    assert browser.value("document.documentElement.scrollWidth") <= 420
    right_edges = "[...document.querySelectorAll('button, input, .card')].map((e) => e.getBoundingClientRect().right)"
    assert browser.value(f"Math.max(...{right_edges})") <= 420
    browser.value("scrollTo(0, 0)")
    picture(browser, "phone")
    browser.resize(1400, 860)

    post(url, token, "stop", "")
    browser.wait_for_text("#state", "finished")
    browser.wait_for_text("#banner", "It was stopped. Final marking: <b>closed</b>, ")
    assert browser.value("document.querySelectorAll('.arc.cut, .out').length") == 0
    picture(browser, "end")
    assert browser.value("document.querySelectorAll('b, body script').length") == 0
    firings = int(browser.value("document.getElementById('firings').textContent").replace(",", ""))
    print(json.dumps({"firings": firings, "marking": dict.fromkeys(browser.value(MARKED), 1)}))


def inhibitor(browser: Browser, url: str, token: str) -> None:
    browser.call("Page.navigate", url=f"{url}/#token={token}")
    browser.wait(f"{titles('.transition.enabled')} === 'unlock'")
    browser.wait_for_text(".arc.inhibitor", "2")
    assert browser.value("document.querySelectorAll('.arc.reset [marker-end*=reset]').length") == 1
    browser.click(".transition:last-child .frame")
    browser.wait_for_text("#why", "inhibited by lock (it holds 2, and must hold fewer than 2)")
    browser.wait_for_text("#neighbours", "Emptiesfree")
    picture(browser, "inhibitor")
    post(url, token, "fire", '{"label": "unlock"}')
    browser.wait(f"{titles('.transition.enabled')} === 'unlock,work'")
    post(url, token, "fire", '{"label": "unlock"}')

    # A hidden tab does not poll, so only the request that waits for the end can tell of it.
    browser.value("Object.defineProperty(document, 'hidden', {value: true, configurable: true})")
    post(url, token, "fire", '{"label": "work"}')
    browser.wait_for_text("#banner", "Nothing more can fire. Final marking: done.")
    assert browser.value(MARKED) == ["done"]
    assert browser.value("document.querySelectorAll('#timeline .event').length") == 3
    assert browser.value("document.getElementById('state').textContent") == "finished"


def large(browser, url, token, transition):
    browser.call("Page.navigate", url=f"{url}/#token={token}")
    browser.wait_for_text("#stage-note", "of 5,000 transitions")
    browser.wait("document.getElementById('firings').textContent.length > 6")
    browser.submit("#query", transition)
    browser.wait_for_text(".transition.chosen", transition)
    assert browser.value("document.querySelector('.chosen .caption').getBoundingClientRect().height") >= 10
    picture(browser, "large")
    for shape, name in [("place", "p4322"), ("transition", "t4322"), ("place", "p4323")]:
        browser.wait_for_text("#neighbours", name)
        browser.value(f"[...document.querySelectorAll('#neighbours button')].find((b) => b.title === '{name}').click()")
        browser.wait_for_text(f".{shape}.chosen", name)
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
    browser.wait_for_text("#case-list", "None to list")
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
    scenes = {"tour": tour, "faults": faults, "inhibitor": inhibitor, "large": large, "cases": cases}
    scenes[sys.argv[1]](chromium, *sys.argv[2:])
    assert not chromium.errors, chromium.errors

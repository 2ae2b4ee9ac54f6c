// The cases of a run: their counts, a list by state, a search by key, and a form for a new one.

import { call, hasToken } from "./api.js";
import { CasePanel } from "./case.js";
import { brief, byId, fieldById, html, onSubmit } from "./dom.js";
import { bodyWithData } from "./json.js";

/** @typedef {"open" | "failed" | "done" | "cancelled"} State */

/** @type {State[]} */
const STATES = ["open", "failed", "done", "cancelled"];
const PAGE_CASES = 12;

export class CasesView {
  /** @param {(message: unknown) => void} toast */
  constructor(toast) {
    this.toast = toast;
    this.panel = new CasePanel(toast);
    /** @type {State} */
    this.state = "open";
    /** The `after` of each page up to the shown one. */
    this.pages = [0];
    /** @type {?number} */
    this.next = null;
    this.shownList = "";
    this.tabs = STATES.map((state) => {
      const count = html("strong", "");
      const button = html("button", "", count, state);
      button.dataset.state = state;
      button.addEventListener("click", () => this.turnTo(state, [0]));
      return { state, button, count };
    });
    byId("case-states").replaceChildren(...this.tabs.map(({ button }) => button));
    byId("cases-earlier").addEventListener("click", () => this.pages.length > 1 && this.turnTo(this.state, this.pages.slice(0, -1)));
    byId("cases-later").addEventListener("click", () => this.next !== null && this.turnTo(this.state, [...this.pages, this.next]));
    onSubmit("find-case", "find-key", (key) => key && this.panel.choose(key).catch(toast));
    onSubmit("submit-case", "submit-key", (key) => this.submit(key).catch(toast));
  }

  /**
   * @param {State} state
   * @param {number[]} pages
   */
  turnTo(state, pages) {
    this.state = state;
    this.pages = pages;
    this.next = null;
    this.list().catch(this.toast);
  }

  /** @param {import("./api.js").Status} status */
  update({ cases }) {
    byId("cases").hidden = !cases;
    byId("cases-locked").hidden = hasToken();
    byId("cases-unlocked").hidden = !hasToken();
    if (!cases || !hasToken()) this.panel.close();
    if (!cases) return;
    byId("cases-total").textContent = `${cases.submitted.toLocaleString("en")} submitted`;
    for (const { state, button, count } of this.tabs) {
      count.textContent = brief(cases[state]);
      button.setAttribute("aria-pressed", String(state === this.state));
    }
  }

  async refresh() {
    if (!byId("cases").hidden) await Promise.all([this.list(), this.panel.refresh()]);
  }

  async list() {
    if (!hasToken()) return;
    const { state, pages } = this;
    /** @type {{cases: import("./api.js").Case[], next: ?number}} */
    const page = await call(`api/cases?state=${state}&after=${pages[pages.length - 1]}&limit=${PAGE_CASES}`);
    if (pages !== this.pages) return;
    this.next = page.next;
    byId("cases-earlier").hidden = pages.length === 1;
    byId("cases-later").hidden = page.next === null;
    const keys = page.cases.map((result) => result.case);
    if (this.shownList === JSON.stringify(keys)) return;
    this.shownList = JSON.stringify(keys);
    const buttons = keys.map((key) => {
      const button = html("button", "", key);
      button.title = key;
      button.addEventListener("click", () => this.panel.choose(key).catch(this.toast));
      return button;
    });
    byId("case-list").replaceChildren(...(keys.length > 0 ? buttons : [html("span", "hint", "None to list.")]));
  }

  /** @param {string} key Empty for a fresh one. */
  async submit(key) {
    /** @type {import("./api.js").Case} */
    const submitted = await call("api/cases", bodyWithData({ case: key }, fieldById("submit-data").value));
    for (const id of ["submit-key", "submit-data"]) fieldById(id).value = "";
    byId("new-case").removeAttribute("open");
    await this.panel.choose(submitted.case);
  }
}

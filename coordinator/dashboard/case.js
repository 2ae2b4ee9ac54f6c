// The chosen case: what it waits for, its data and history, and the buttons that steer it.

import { ApiError, call, callForText } from "./api.js";
import { byId, control, fieldById } from "./dom.js";
import { CaseHistory } from "./history.js";
import { bodyWithData, prettyField } from "./json.js";

/** @typedef {import("./api.js").Case} Case */

const MOST_DATA_CHARACTERS = 20000;

export class CasePanel {
  /** @param {(message: unknown) => void} toast */
  constructor(toast) {
    this.toast = toast;
    /** @type {Case | undefined} */
    this.shown = undefined;
    /** @type {CaseHistory | undefined} */
    this.history = undefined;
    this.shownLabels = "";
    /** Counts the choices, so that a late answer about an earlier one is dropped. */
    this.choice = 0;
    byId("case-close").addEventListener("click", () => this.close());
    byId("case-retry").addEventListener("click", () => this.retry().catch(toast));
    byId("case-cancel").addEventListener("click", () => this.cancel().catch(toast));
  }

  /** @param {string} key */
  async choose(key) {
    this.choice += 1;
    const { choice } = this;
    const text = await fetchCase(key);
    if (choice !== this.choice) return;
    this.close();
    this.history = new CaseHistory(key);
    this.draw(text);
  }

  close() {
    this.choice += 1;
    this.shown = undefined;
    this.history = undefined;
    byId("case-card").hidden = true;
    for (const id of ["case-data", "case-history", "case-history-note"]) byId(id).replaceChildren();
    for (const id of ["approve-data", "approve-request"]) fieldById(id).value = "";
  }

  async refresh() {
    const { shown, history } = this;
    if (!shown || !history) return;
    try {
      const text = hasEnded(shown) ? undefined : await fetchCase(shown.case);
      if (history !== this.history) return;
      const { state } = text === undefined ? shown : this.draw(text);
      await history.advance(state);
      if (history === this.history) history.draw(state);
    } catch (problem) {
      if (!(problem instanceof ApiError && problem.status === 404)) throw problem;
      if (history === this.history) this.close();
      this.toast(problem);
    }
  }

  /** @param {string} text The answer about the case. */
  draw(text) {
    /** @type {Case} */
    const shown = JSON.parse(text);
    const waiting = shown.waiting ?? [];
    this.shown = shown;
    byId("case-card").hidden = false;
    setText("case-key", shown.case);
    setText("case-state", shown.state);
    byId("case-state").dataset.state = shown.state;
    setText("case-error", shown.error ?? "");
    setText("case-waiting", waiting.map((wait) => wait.text).join("\n"));
    setText("case-data", prettyField(text, "data", MOST_DATA_CHARACTERS));
    byId("case-retry").hidden = shown.state !== "failed";
    byId("case-cancel").hidden = hasEnded(shown);

    const labels = [...new Set(waiting.flatMap((wait) => (wait.for === "request" && wait.label) || []))];
    byId("approve").hidden = labels.length === 0;
    if (this.shownLabels !== JSON.stringify(labels)) {
      this.shownLabels = JSON.stringify(labels);
      const button = (/** @type {string} */ label) => control(label, `Fire ${label} for this case`, () => this.approve(label).catch(this.toast));
      byId("approve-buttons").replaceChildren(...labels.map(button));
    }
    return shown;
  }

  /** @param {string} label */
  async approve(label) {
    if (!this.shown) return;
    const data = fieldById("approve-data");
    const id = fieldById("approve-request");
    // The id stays in its field while the outcome is unknown, so that a second click cannot fire twice.
    const typed = id.value;
    const request = typed || crypto.getRandomValues(new Uint32Array(4)).join("-");
    const body = bodyWithData({ label, case: this.shown.case, request }, data.value);
    id.value = request;
    try {
      await call("api/fire", body);
    } catch (problem) {
      if (problem instanceof ApiError && problem.status < 500) id.value = typed;
      throw problem;
    }
    data.value = "";
    id.value = "";
  }

  async retry() {
    if (this.shown) await call("api/retry", JSON.stringify({ case: this.shown.case }));
  }

  async cancel() {
    const key = this.shown?.case;
    if (key === undefined || !confirm(`Cancel the case ${key}? This cannot be undone.`)) return;
    /** @type {{not_returned: string[]}} */
    const answer = await call("api/cancel", JSON.stringify({ case: key }));
    if (answer.not_returned.length > 0) this.toast(`Nothing went back to ${answer.not_returned.join(", ")}: no invariant says what a case holds.`);
  }
}

/** @param {Case} shown */
function hasEnded({ state }) {
  return state === "done" || state === "cancelled";
}

/** @param {string} key */
function fetchCase(key) {
  // A browser takes these for steps in a path, however they are escaped.
  if (key === "." || key === "..") throw new Error(`A browser cannot ask for this key: use \`lsga cases ${key}\`.`);
  return callForText(`api/cases/${encodeURIComponent(key)}`);
}

/**
 * Leaves text that has not changed alone, so that it can be selected.
 * @param {string} id
 * @param {string} text
 */
function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

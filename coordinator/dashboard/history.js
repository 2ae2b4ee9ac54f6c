// The history of one case, which is searched for in the kept trace a page at a time.

import { call } from "./api.js";
import { byId, html } from "./dom.js";

/**
 * @typedef {{time: string, node: string, name: string, cancels: boolean}} Step
 * @typedef {{steps: Step[], omitted: number, cursor: number, has_more: boolean, is_cut: boolean,
 *   own_tokens: number, inner_tokens: number}} Page
 */

const MOST_STEPS = 200;
/** After this long, the rest of the case's panel gets its turn. */
const SEARCH_MS = 1000;

export class CaseHistory {
  /** @param {string} key */
  constructor(key) {
    this.key = key;
    /** @type {Step[]} */
    this.steps = [];
    this.omitted = 0;
    /** @type {number | undefined} */
    this.cursor = undefined;
    this.hasMore = true;
    this.isCut = false;
    this.tokens = { own: 0, inner: 0 };
    this.shown = "";
  }

  /**
   * Whether the steps so far lead to the case's end, so that the rest of the trace has no more.
   * @param {string} state
   */
  isComplete(state) {
    if (this.cursor === undefined || this.isCut) return false;
    return (state === "done" && this.tokens.inner === 0) || (state === "cancelled" && this.tokens.own === 0);
  }

  /** @param {string} state The case's. */
  async advance(state) {
    const deadline = performance.now() + SEARCH_MS;
    while (!this.isComplete(state) && performance.now() < deadline) {
      const from = this.cursor === undefined ? "" : `&from=${this.cursor}`;
      /** @type {Page} */
      const page = await call(`ui/history?case=${encodeURIComponent(this.key)}${from}`);
      this.steps.push(...page.steps);
      this.omitted += page.omitted + this.steps.splice(0, this.steps.length - MOST_STEPS).length;
      this.cursor = page.cursor;
      this.hasMore = page.has_more;
      this.isCut = this.isCut || page.is_cut;
      this.tokens.own += page.own_tokens;
      this.tokens.inner += page.inner_tokens;
      if (!page.has_more) return;
    }
  }

  /** @param {string} state The case's. */
  draw(state) {
    const notes = [];
    if (this.isCut) notes.push("The trace is no longer kept from this case's start, so steps may be missing.");
    if (this.omitted > 0) notes.push(`${this.omitted.toLocaleString("en")} earlier steps are not listed.`);
    if (this.hasMore && !this.isComplete(state)) notes.push("Searching the trace…");
    if (notes.length + this.steps.length === 0) notes.push("Nothing has fired for it yet.");
    const shown = `${notes} ${this.steps.length}`;
    if (shown === this.shown) return;
    this.shown = shown;
    byId("case-history-note").textContent = notes.join(" ");
    byId("case-history").replaceChildren(...this.steps.map(row));
  }
}

/** @param {Step} step */
function row({ time, node, name, cancels }) {
  const when = new Date(time);
  const isToday = when.toDateString() === new Date().toDateString();
  const clock = isToday ? when.toLocaleTimeString("en-GB") : when.toLocaleString("en-GB");
  const item = html("li", "", html("span", "", cancels ? `cancelled in ${name}` : name), html("span", "hint", `${node} · ${clock}`));
  item.title = time;
  return item;
}

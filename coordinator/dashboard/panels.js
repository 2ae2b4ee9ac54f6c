// The side panels. Rows are made once and then updated, so that a button never moves under the pointer.

import { brief, byId, control, html, tinted } from "./dom.js";

/**
 * @typedef {import("./api.js").Status} Status
 * @typedef {(route: string, body?: string) => void} Send
 */

export class Panels {
  /**
   * @param {Status} status
   * @param {Send} send
   * @param {(node: number) => void} showNode
   */
  constructor(status, send, showNode) {
    this.send = send;
    this.shownFailures = "";
    this.rows = status.nodes.map(({ name }, index) => {
      const health = html("span", "health");
      const facts = html("span", "facts hint");
      const buttons = html("span", "buttons");
      /** @type {(kind: string, lasts: string) => void} */
      const inject = (kind, lasts) => send("faults", `[[fault]]\nkind = "${kind}"\nnodes = ["${name}"]\nfor = "${lasts}"\n`);
      if (status.faults_allowed) {
        buttons.append(control("Kill", `Kill ${name}; it restarts from its journal`, () => inject("kill", "2s")));
        if (status.nodes.length > 1) buttons.append(control("Partition", `Cut ${name} off from the other nodes for 5 s`, () => inject("partition", "5s")));
      }
      const link = html("a", "", name);
      link.href = "#net";
      link.title = `Go to ${name} in the net`;
      link.addEventListener("click", (event) => {
        event.preventDefault();
        showNode(index);
      });
      const row = tinted(index, html("li", "", html("span", "dot"), html("span", "name", link, health), buttons, facts));
      return { row, health, facts };
    });
    this.manual = status.manual.map(({ label }) => control(label, `Fire ${label}${status.cases ? " for the case that has waited longest" : ""}`, () => send("fire", JSON.stringify({ label }))));
    byId("nodes").replaceChildren(...this.rows.map(({ row }) => row));
    byId("manual").replaceChildren(...this.manual);
  }

  /**
   * @param {import("./api.js").View} view
   * @param {number[]} rates Firings a second, by node.
   */
  update({ status, is_over }, rates) {
    const cutOff = new Set(status.links.filter((link) => link.health === "cut").flatMap((link) => [link.from, link.to]));
    status.nodes.forEach((node, index) => {
      const { row, health, facts } = this.rows[index];
      health.textContent = is_over ? "ended" : describeHealth(node, cutOff.has(node.name));
      row.dataset.health = health.textContent;
      const restarts = node.restarts > 0 ? [`${node.restarts} restart${node.restarts === 1 ? "" : "s"}`] : [];
      facts.textContent = [`${brief(node.firings)} firings`, `${brief(rates[index])}/s`, ...restarts, ...node.running.slice(0, 1)].join(" · ");
    });
    status.manual.forEach(({ enabled }, index) => this.manual[index].classList.toggle("ready", enabled));
    byId("faults").replaceChildren(...status.active_faults.slice(0, 6).map((fault) => html("p", "", `Fault: ${fault}`)));
    byId("actions-card").hidden = status.manual.length + status.failed.length === 0;
    this.showFailures(status.failed.slice(0, 5));
  }

  /** @param {import("./api.js").Failure[]} failures */
  showFailures(failures) {
    if (this.shownFailures === JSON.stringify(failures)) return;
    this.shownFailures = JSON.stringify(failures);
    const parts = failures.flatMap(({ label, node, attempts, error, given_up }) => [
      html("p", "", `${label} on ${node}, attempt ${attempts}: ${error}`),
      ...(given_up ? [control("Retry", `Run ${label} again, wherever it has failed`, () => this.send("retry", JSON.stringify({ label })))] : []),
    ]);
    byId("failed").replaceChildren(...parts);
  }
}

/**
 * @param {import("./api.js").NodeStatus} node
 * @param {boolean} hasCutLink
 */
function describeHealth(node, hasCutLink) {
  if (node.health !== "up") return node.health;
  if (node.backlog_full) return "backlogged";
  return hasCutLink ? "link cut" : "up";
}

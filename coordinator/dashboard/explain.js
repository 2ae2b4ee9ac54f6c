// Says why a transition is not firing.

import { tokensIn } from "./api.js";
import { outages } from "./health.js";

/**
 * @typedef {import("./api.js").Transition} Transition
 * @typedef {import("./api.js").Status} Status
 * @typedef {import("./api.js").Case} Case
 */

const HALTED = ["pausing", "paused", "stopping", "stopped"];

/**
 * The first reason that applies.
 * @param {Transition} transition
 * @param {Status} status
 * @param {import("./api.js").Firing[]} fresh The firings since the last update.
 * @param {Case | undefined} chosen
 */
export function explain(transition, status, fresh, chosen) {
  const isPerCase = transition.needs.some(([, , isOwn]) => isOwn);
  if (transition.on_failure) return "It is a failure branch: it fires only when another action has run out of retries.";
  if (isPerCase && chosen) return explainForCase(transition, status, chosen);

  const nodes = transition.nodes.map((node) => status.nodes[node]);
  if (nodes.length > 0 && nodes.every((node) => node.health !== "up")) {
    return `It fires on ${nodes.map(({ name, health }) => `${name}, which is ${health}`).join(", or on ")}.`;
  }
  const forCase = isPerCase ? " for a case" : "";
  const failure = status.failed.find(({ label }) => label === transition.label);
  if (failure) {
    const next = failure.given_up ? "It holds its tokens until you retry it." : "It will be tried again.";
    return `Its action failed${forCase} on ${failure.node}: ${failure.error}. ${next}`;
  }
  const worker = nodes.find((node) => node.health === "up" && node.running.some((label) => label === transition.label));
  if (worker) return `It is under way${forCase} on ${worker.name}, and posts its tokens when the action ends.`;
  if (fresh.some((firing) => firing.transition === transition.id)) return "It is firing.";

  const absent = status.nodes.filter((node) => node.health !== "up").map((node) => node.name).join(", ");
  const staleness = absent && ` There is no word from ${absent}, so the marking may be out of date.`;
  const lacks = transition.needs.flatMap(([place, weight]) => {
    const held = tokensIn(status.held, place);
    const free = Math.max(tokensIn(status.marking, place) - held, 0);
    return free < weight ? [`${place} (${free} of ${weight}${held ? `; running actions hold ${held}` : ""})`] : [];
  });
  if (lacks.length > 0) return `It lacks tokens in ${lacks.slice(0, 12).join(", ")}.${staleness}`;
  const barred = inhibiting(transition, status).map(([place, weight]) => `${place} (it holds ${tokensIn(status.marking, place)}, and must hold ${weight > 1 ? `fewer than ${weight}` : "none"})`);
  if (barred.length > 0) return `It is inhibited by ${barred.slice(0, 12).join(", ")}.${staleness}`;
  const isManual = status.manual.some(({ label }) => label === transition.label);
  if (isPerCase) return `${explainForAnyCase(transition, isManual)}${haltNote(status)}${staleness} Choose a case to see what it waits for.`;
  if (HALTED.includes(status.state)) return `It is enabled, but the run is ${status.state}.`;
  if (absent) return `It is enabled.${staleness}`;
  const wrong = outages(status);
  if (wrong.length > 0 && !isManual) return `It is enabled, but its tokens may not get through. ${wrong.join(" ")}`;
  if (isManual) return "It is enabled, and manual: it waits for you to fire it.";
  if (transition.timed) return "It is enabled, and has a timer: it fires once it has been enabled for long enough.";
  if (status.active_faults.length > 0) return `It is enabled, but a fault may hold its tokens up: ${status.active_faults[0]}.`;
  const busy = nodes.find((node) => node.running.length > 0);
  if (busy) return `It is enabled. Its tokens are on their way, or its component is busy: ${busy.name} is running ${busy.running[0]}.`;
  return "It is enabled. Its tokens are on their way, or a rival may take them first.";
}

/**
 * @param {import("./api.js").Place} place
 * @param {Status} status
 */
export function describePlace({ id, nodes }, status) {
  const tokens = tokensIn(status.marking, id);
  const held = tokensIn(status.held, id);
  const where = nodes.length > 0 ? ` on ${nodes.map((node) => status.nodes[node].name).join(" and ")}` : "";
  return `A place${where}, with ${tokens.toLocaleString("en")} token${tokens === 1 ? "" : "s"}.${held > 0 ? ` Running actions hold ${held}.` : ""}`;
}

/**
 * The inhibitor arcs that disable it. A running action has not fired yet, so the tokens that it holds count.
 * @param {Transition} transition
 * @param {Status} status
 */
export function inhibiting(transition, status) {
  return transition.barred_by.filter(([place, weight]) => tokensIn(status.marking, place) >= weight);
}

/**
 * Whether enough tokens in the sum over all cases mean that one case has them.
 * @param {Transition} transition
 */
export function sumDecides(transition) {
  return transition.needs.reduce((sum, [, weight, isOwn]) => sum + (isOwn ? weight : 0), 0) <= 1;
}

/** @param {Status} status */
function haltNote({ state }) {
  return HALTED.includes(state) ? ` The run is ${state}.` : "";
}

/**
 * @param {Transition} transition
 * @param {boolean} isManual
 */
function explainForAnyCase(transition, isManual) {
  const reasons = [sumDecides(transition) ? "A case has its tokens." : "Its places have tokens, but one case must have them all."];
  if (transition.guarded) reasons.push("Its guard must hold for that case.");
  if (transition.timed) reasons.push("Its timer must run out.");
  if (isManual) reasons.push("It is manual: it waits for you to fire it.");
  return reasons.join(" ");
}

/**
 * @param {Transition} transition
 * @param {Status} status
 * @param {Case} chosen
 */
function explainForCase(transition, status, chosen) {
  if (!chosen.waiting) return `The case ${chosen.case} is ${chosen.state}.`;
  const lacks = transition.needs.filter(([place, weight, isOwn]) => isOwn && tokensIn(chosen.marking, place) < weight);
  const unsure = chosen.waiting.filter((wait) => wait.label === null).map((wait) => wait.text);
  // Waits go by label, so they may be those of a namesake that has its tokens.
  const waits = chosen.waiting.filter((wait) => wait.label === (transition.label ?? transition.id)).map((wait) => wait.text);
  const reasons = lacks.length > 0 ? [`it lacks tokens in ${lacks.slice(0, 12).map(([place]) => place).join(", ")}`] : waits;
  const all = [...reasons, ...unsure].join("; ") || "its tokens are on their way, or a rival's action holds them";
  return `For the case ${chosen.case}: ${all}.${haltNote(status)}`;
}

// Says why a transition is not firing.

import { tokensIn } from "./api.js";

/**
 * The first reason that applies.
 * @param {import("./api.js").Transition} transition
 * @param {import("./api.js").Status} status
 * @param {import("./api.js").Firing[]} fresh The firings since the last update.
 */
export function explain(transition, status, fresh) {
  const nodes = transition.nodes.map((node) => status.nodes[node]);
  const failure = status.failed.find(({ label }) => label === transition.label);
  if (failure) {
    const next = failure.given_up ? "It holds its tokens until you retry it." : "It will be tried again.";
    return `Its action failed on ${failure.node}: ${failure.error}. ${next}`;
  }
  const worker = nodes.find((node) => node.running.some((label) => label === transition.label));
  if (worker) return `It is under way on ${worker.name}, and posts its tokens when the action ends.`;
  if (fresh.some((firing) => firing.transition === transition.id)) return "It is firing.";

  const absent = status.nodes.filter((node) => !node.connected).map((node) => node.name).join(", ");
  const staleness = absent && ` There is no word from ${absent}, so the marking may be out of date.`;
  const lacks = transition.needs.flatMap(([place, weight]) => {
    const held = tokensIn(status.held, place);
    const free = Math.max(tokensIn(status.marking, place) - held, 0);
    return free < weight ? [`${place} (${free} of ${weight}${held ? `; running actions hold ${held}` : ""})`] : [];
  });
  if (lacks.length > 0) return `It lacks tokens in ${lacks.slice(0, 12).join(", ")}.${staleness}`;
  if (["paused", "stopping", "stopped"].includes(status.state)) return `It is enabled, but the run is ${status.state}.`;
  if (absent) return `It is enabled.${staleness}`;
  if (status.manual.some(({ label }) => label === transition.label)) return "It is enabled, and manual: it waits for you to fire it.";
  if (status.active_faults.length > 0) return `It is enabled, but a fault may hold its tokens up: ${status.active_faults[0]}.`;
  const busy = nodes.find((node) => node.running.length > 0);
  if (busy) return `It is enabled. Its tokens are on their way, or its component is busy: ${busy.name} is running ${busy.running[0]}.`;
  return "It is enabled. Its tokens are on their way, or a rival may take them first.";
}

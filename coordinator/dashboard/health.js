// What is wrong with a run, or how it ended, in words.

/** @typedef {import("./api.js").Status} Status */

const MOST_NAMED = 6;
const MOST_PLACES = 24;
/** @type {Record<string, string>} */
const OUTCOMES = {
  quiescent: "Nothing more can fire",
  limit: "It has reached its limit",
  interrupted: "It was stopped",
  blocked: "Only failed actions or stuck cases are left",
};

/**
 * @param {string[]} items
 * @param {number} most
 */
function someOf(items, most) {
  return items.slice(0, most).join(", ") + (items.length > most ? ` and ${items.length - most} more` : "");
}

/**
 * Tells of two nodes, by their numbers, whether their link is cut.
 * @param {Status} status
 * @returns {(one: number, other: number) => boolean}
 */
export function cutTest({ links, nodes }) {
  const cut = new Set(links.filter((link) => link.health === "cut").flatMap(({ from, to }) => [`${from} ${to}`, `${to} ${from}`]));
  return (one, other) => cut.has(`${nodes[one].name} ${nodes[other].name}`);
}

/**
 * A sentence for each kind of outage that there is.
 * @param {Status} status
 */
export function outages(status) {
  if (status.state === "starting") return [];
  const sentences = ["down", "silent"].flatMap((health) => {
    const names = status.nodes.filter((node) => node.health === health).map((node) => node.name);
    return names.length > 0 ? [`${someOf(names, MOST_NAMED)} ${names.length > 1 ? "are" : "is"} ${health}.`] : [];
  });
  const cut = [...new Set(status.links.filter((link) => link.health === "cut").map(({ from, to }) => [from, to].sort().join(" and ")))];
  if (cut.length > 0) sentences.push(`${cut.length > 1 ? "Links are" : "The link is"} cut between ${someOf(cut, MOST_NAMED)}.`);
  return sentences;
}

/**
 * How a run that is over has ended.
 * @param {Status} status
 */
export function ending({ outcome, marking }) {
  const places = Object.entries(marking).map(([place, tokens]) => (tokens === 1 ? place : `${place} (${tokens})`));
  return `${OUTCOMES[outcome ?? "interrupted"]}. Final marking: ${someOf(places, MOST_PLACES) || "no tokens"}.`;
}

// The space-time diagram: a lane for each node, the latest firings in order, and arrows for remote tokens.

import { arrowhead, clip, curve, svg, tinted } from "./dom.js";

const MOST_LANES = 8;
const LANE_HEIGHT = 40;
const NAMES_WIDTH = 104;
const SPACING = 92;

/**
 * Returns a note on what is shown.
 * @param {HTMLElement} element
 * @param {import("./api.js").Firing[]} recent
 * @param {string[]} names Of all nodes.
 */
export function drawTimeline(element, recent, names) {
  const width = element.clientWidth;
  const firings = recent.slice(-Math.max(Math.floor((width - NAMES_WIDTH) / SPACING), 2));
  const activeNodes = () => [...new Set(firings.map((firing) => firing.node))];
  while (activeNodes().length > MOST_LANES) firings.shift();
  const lanes = names.length <= MOST_LANES ? names.map((_, node) => node) : activeNodes().sort((a, b) => a - b);
  const laneHeight = names.length > 5 ? LANE_HEIGHT * 0.7 : LANE_HEIGHT;
  /** @param {number} node */
  const height = (node) => (lanes.indexOf(node) + 0.75) * laneHeight;
  const points = new Map(firings.map(({ seq, node }, index) => [seq, { node, x: NAMES_WIDTH + (index + 0.5) * SPACING, y: height(node) }]));

  const parts = lanes.flatMap((node) => [
    svg("line", { x1: NAMES_WIDTH, x2: width - 16, y1: height(node), y2: height(node), class: "lane" }),
    tinted(node, svg("text", { x: NAMES_WIDTH - 12, y: height(node), class: "lane-name" }, clip(names[node], 12))),
  ]);
  const events = firings.flatMap((firing, index) => {
    const to = { x: NAMES_WIDTH + (index + 0.5) * SPACING, y: height(firing.node) };
    for (const from of [...new Set(firing.after)].flatMap((seq) => points.get(seq) ?? [])) {
      // A long arrow bows, so that it does not run through the firings between its ends.
      const { d } = curve(from, to, to.x - from.x > SPACING ? -22 : 0, () => 8);
      if (from.node !== firing.node) parts.push(tinted(from.node, svg("path", { d, class: "message", "marker-end": "url(#time-arrow)" })));
    }
    const name = firing.label ?? firing.transition;
    const dot = svg("circle", { cx: to.x, cy: to.y, r: 6.5, class: "event" }, svg("title", {}, `${firing.seq}: ${name}${firing.case === null ? "" : `, case ${firing.case}`}`));
    return [tinted(firing.node, dot), svg("text", { x: to.x, y: to.y - 14, class: "caption" }, clip(name, 15))];
  });
  element.setAttribute("height", String((Math.min(names.length, MOST_LANES) + 0.3) * laneHeight));
  element.replaceChildren(arrowhead("time-arrow"), ...parts, ...events);

  if (firings.length === 0) return "No firings yet.";
  const first = firings[0];
  const last = firings[firings.length - 1];
  const span = last.time - first.time;
  const time = span < 1000 ? `${span.toFixed(span < 10 ? 2 : 0)} ms` : `${(span / 1000).toFixed(1)} s`;
  return `Firings ${first.seq.toLocaleString("en")} to ${last.seq.toLocaleString("en")}, over ${time}. An arrow is a token from another node.`;
}

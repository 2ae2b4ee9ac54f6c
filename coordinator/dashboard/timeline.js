// The space-time diagram: a lane for each node, firings in order, arrows for remote tokens, and faults.
// It follows the run until it is scrolled back. Only what is in view is drawn.

import { arrowhead, brief, byId, clip, curve, svg, tinted } from "./dom.js";
import { SKIP_WIDTH, SPACING, Track } from "./track.js";

/**
 * @typedef {import("./track.js").Span} Span
 * @typedef {import("./track.js").Stop} Stop
 */

const MOST_LANES = 8;
const LANE_HEIGHT = 40;
/** Above the lanes, for the names of injected faults. */
const TITLE_HEIGHT = 18;
const CHARACTER_WIDTH = 7;

export class Timeline {
  constructor() {
    this.scroller = byId("timeline-scroller");
    this.track = new Track();
    /** @type {string[]} */
    this.names = [];
    this.isLive = true;
    /** Firings are put in order only when every node has been heard. */
    this.isHeldUp = false;
    /** Where this last left the scroller, so that any other position is the reader's. */
    this.position = 0;
    this.scroller.addEventListener("scroll", () => this.noteScroll() && this.draw());
    new ResizeObserver(() => this.draw()).observe(this.scroller);
    byId("earlier-fault").addEventListener("click", () => this.showEarlierFault());
    byId("to-now").addEventListener("click", () => {
      this.isLive = true;
      this.draw();
    });
  }

  /** @param {string[]} names Of all nodes. */
  begin(names) {
    this.names = names;
    this.track = new Track();
    this.isLive = true;
  }

  /** @param {import("./api.js").View} view */
  update({ firings, incidents, status }) {
    this.isHeldUp = status.nodes.some((node) => node.health !== "up");
    this.noteScroll();
    this.track.take(firings, incidents, this.isLive);
    this.draw();
  }

  /** Says whether the reader has scrolled. */
  noteScroll() {
    const { scrollLeft, clientWidth, scrollWidth } = this.scroller;
    if (scrollLeft === this.position) return false;
    this.position = scrollLeft;
    this.isLive = scrollLeft + clientWidth >= scrollWidth - 2;
    return true;
  }

  /** The start of the last fault that begins to the left of the view. */
  earlierFault() {
    return Math.max(...this.track.spans.map(({ from }) => from).filter((from) => from < this.position));
  }

  showEarlierFault() {
    this.scroller.scrollLeft = Math.max(this.earlierFault() - SPACING, 0);
  }

  draw() {
    const { names, scroller, track } = this;
    const width = scroller.clientWidth;
    const margin = 26 + CHARACTER_WIDTH * Math.min(Math.max(0, ...names.map((name) => name.length)), 12);
    byId("timeline-strip").style.width = `${margin + track.width + 16}px`;
    if (this.isLive) scroller.scrollLeft = scroller.scrollWidth;
    this.position = scroller.scrollLeft;
    const shift = margin - this.position;
    const stops = track.stops.filter(({ x }) => x + shift > margin - SPACING && x + shift < width + SPACING);
    const spans = track.spans.filter(({ from, to }) => to + shift > margin && from + shift < width);

    const lanes = chooseLanes(names, stops, spans);
    const laneHeight = names.length > 5 ? LANE_HEIGHT * 0.7 : LANE_HEIGHT;
    const height = TITLE_HEIGHT + (Math.min(names.length, MOST_LANES) + 0.2) * laneHeight;
    /** @param {number} node */
    const laneY = (node) => TITLE_HEIGHT + (lanes.indexOf(node) + 0.7) * laneHeight;
    const lines = lanes.map((node) => svg("line", { x1: margin, x2: width, y1: laneY(node), y2: laneY(node), class: "lane" }));
    let titlesEnd = 0;
    const faults = spans.map(({ incident, from, to }) => {
      const left = Math.max(from + shift, margin);
      const right = Math.max(to + shift, left + 2);
      const ys = incident.nodes.map((name) => names.indexOf(name)).filter((node) => lanes.includes(node)).map(laneY);
      const parts = faultShapes(incident.kind, left, right, ys, height);
      if (incident.kind === "injected" && left >= titlesEnd) {
        const title = clip(incident.text, 44);
        const x = Math.max(Math.min(left + 5, width - title.length * CHARACTER_WIDTH), margin, titlesEnd);
        titlesEnd = x + title.length * CHARACTER_WIDTH;
        parts.push(svg("text", { x, y: TITLE_HEIGHT / 2 }, title));
      }
      return svg("g", { class: `fault ${incident.kind}` }, ...parts, svg("title", {}, describeIncident(incident)));
    });
    const shown = stops.filter(({ firing }) => lanes.includes(firing.node));
    const labels = lanes.map((node) => tinted(node, svg("text", { x: margin - 10, y: laneY(node), class: "lane-name" }, clip(names[node], 12))));

    const element = byId("timeline");
    element.setAttribute("width", String(width));
    element.setAttribute("height", String(height));
    const cover = svg("rect", { width: margin, height, class: "margin" });
    element.replaceChildren(arrowhead("time-arrow"), ...lines, ...faults, ...firingShapes(shown, shift, laneY, height), cover, ...labels);
    const hint = this.isHeldUp && this.isLive ? "Later ones show when every node is back." : "An arrow is a token from another node.";
    byId("history-note").textContent = `${describeStops(stops.filter(({ x }) => x + shift > margin && x + shift < width))} ${hint}`;
    byId("earlier-fault").hidden = this.earlierFault() === -Infinity;
    byId("to-now").hidden = this.isLive;
  }
}

/**
 * All nodes if they are few, and else those with a fault or a late firing in view.
 * @param {string[]} names
 * @param {Stop[]} stops
 * @param {Span[]} spans
 */
function chooseLanes(names, stops, spans) {
  if (names.length <= MOST_LANES) return names.map((_, node) => node);
  const struck = spans.flatMap(({ incident }) => incident.nodes.map((name) => names.indexOf(name))).filter((node) => node >= 0);
  const busy = stops.map(({ firing }) => firing.node).reverse();
  return [...new Set([...struck.slice(0, MOST_LANES / 2), ...busy])].slice(0, MOST_LANES).sort((a, b) => a - b);
}

/**
 * A band for an injected fault, a bar on the lane of a node that is out, and a broken tie for a cut link.
 * @param {import("./api.js").Incident["kind"]} kind
 * @param {number} left
 * @param {number} right
 * @param {number[]} ys Of the lanes of its nodes.
 * @param {number} height
 */
function faultShapes(kind, left, right, ys, height) {
  const width = right - left;
  if (kind === "injected") return [svg("rect", { x: left, width, height, rx: 4 })];
  if (kind !== "cut") {
    return ys.flatMap((y) => [svg("rect", { x: left, y: y - 8, width, height: 16, rx: 4 }), svg("text", { x: left + width / 2, y }, width > 34 ? kind : "")]);
  }
  if (ys.length < 2) return [];
  const top = Math.min(...ys);
  const bottom = Math.max(...ys);
  return [
    svg("rect", { x: left, y: top, width, height: bottom - top }),
    svg("path", { d: `M${left} ${top}V${bottom}` }),
    svg("text", { x: left + 16, y: top + 13, class: "caption" }, width > 34 ? "cut" : ""),
  ];
}

/**
 * @param {Stop[]} stops
 * @param {number} shift From the track to the picture.
 * @param {(node: number) => number} laneY
 * @param {number} height
 */
function firingShapes(stops, shift, laneY, height) {
  const points = new Map(stops.map(({ x, firing }) => [firing.seq, { node: firing.node, x: x + shift, y: laneY(firing.node) }]));
  /** @type {SVGElement[]} */
  const arrows = [];
  const events = stops.flatMap(({ x, firing, skipped }) => {
    const to = { x: x + shift, y: laneY(firing.node) };
    for (const from of [...new Set(firing.after)].flatMap((seq) => points.get(seq) ?? [])) {
      // A long arrow bows, so that it does not run through the firings between its ends.
      const { d } = curve(from, to, to.x - from.x > SPACING ? -22 : 0, () => 8);
      if (from.node !== firing.node) arrows.push(tinted(from.node, svg("path", { d, class: "message", "marker-end": "url(#time-arrow)" })));
    }
    const name = firing.label ?? firing.transition;
    const dot = svg("circle", { cx: to.x, cy: to.y, r: 6.5, class: "event" }, svg("title", {}, `${firing.seq}: ${name}${firing.case === null ? "" : `, case ${firing.case}`}`));
    const skip = skipped > 0 ? [svg("text", { x: to.x - (SPACING + SKIP_WIDTH) / 2, y: height / 2, class: "caption soft" }, `${brief(skipped)} more`)] : [];
    return [...skip, tinted(firing.node, dot), svg("text", { x: to.x, y: to.y - 14, class: "caption" }, clip(name, 15))];
  });
  return [...arrows, ...events];
}

/** @param {import("./api.js").Incident} incident */
function describeIncident({ text, began, ended }) {
  const lasted = ended === null ? "" : `, for ${((Date.parse(ended) - Date.parse(began)) / 1000).toFixed(1)} s`;
  return `${text}, from ${new Date(began).toLocaleTimeString("en-GB")}${lasted}`;
}

/** @param {Stop[]} stops */
function describeStops(stops) {
  if (stops.length === 0) return "No firings here.";
  const first = stops[0].firing;
  const last = stops[stops.length - 1].firing;
  const span = last.time - first.time;
  const time = span < 1000 ? `${span.toFixed(span < 10 ? 2 : 0)} ms` : `${(span / 1000).toFixed(1)} s`;
  return `Firings ${first.seq.toLocaleString("en")} to ${last.seq.toLocaleString("en")}, over ${time}.`;
}

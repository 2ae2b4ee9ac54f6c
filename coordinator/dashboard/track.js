// What the space-time diagram can show: the firings that the page has seen, and the faults among them.

/**
 * @typedef {import("./api.js").Firing} Firing
 * @typedef {import("./api.js").Incident} Incident
 * @typedef {{incident: Incident, from: number, to: number}} Span Where a fault begins and ends.
 * @typedef {{x: number, firing: Firing, skipped: number}} Stop `skipped` firings before this one were not seen.
 */

export const SPACING = 92;
export const SKIP_WIDTH = 64;
const EDGE_WIDTH = 36;
/** A fault that lasts reaches this far past the last firing. */
const OPEN_WIDTH = 110;
const MOST_FIRINGS = 3000;
/** This many firings on each side of a fault's edge are never forgotten. */
const KEPT_AT_EDGE = 5;

export class Track {
  constructor() {
    /** @type {Firing[]} */
    this.firings = [];
    /** @type {Stop[]} */
    this.stops = [];
    /** @type {Span[]} */
    this.spans = [];
    this.width = 0;
  }

  /**
   * @param {Firing[]} recent
   * @param {Incident[]} incidents
   * @param {boolean} mayForget Not while someone reads the past, which would move under their eyes.
   */
  take(recent, incidents, mayForget) {
    const lastSeq = this.firings[this.firings.length - 1]?.seq ?? 0;
    if (mayForget || this.firings.length < 2 * MOST_FIRINGS) this.firings.push(...recent.filter(({ seq }) => seq > lastSeq));
    const spans = incidents.map((incident) => ({ incident, from: NaN, to: NaN }));
    const edges = spans.flatMap((span) => {
      const { began, ended } = span.incident;
      return [began, ended].flatMap((time, end) => (time === null ? [] : [{ span, time: Date.parse(time), isEnd: end === 1 }]));
    });
    edges.sort((a, b) => a.time - b.time);
    if (mayForget) this.forget(edges.map(({ time }) => time));

    let x = 0;
    let next = 0;
    /** @param {number} until */
    const placeEdges = (until) => {
      for (; next < edges.length && edges[next].time <= until; next += 1) {
        edges[next].span[edges[next].isEnd ? "to" : "from"] = x + EDGE_WIDTH / 2;
        x += EDGE_WIDTH;
      }
    };
    this.stops = this.firings.map((firing, index) => {
      placeEdges(firing.time);
      const skipped = firing.seq - 1 - (this.firings[index - 1]?.seq ?? 0);
      x += SPACING + (skipped > 0 ? SKIP_WIDTH : 0);
      return { x: x - SPACING / 2, firing, skipped };
    });
    placeEdges(Infinity);
    const open = spans.filter(({ to }) => Number.isNaN(to));
    this.width = x + (open.length > 0 ? OPEN_WIDTH : 0);
    for (const span of open) span.to = this.width;
    this.spans = spans;
  }

  /**
   * Drops the oldest firings that are not near a fault.
   * @param {number[]} edgeTimes In order.
   */
  forget(edgeTimes) {
    const { firings } = this;
    let excess = firings.length - MOST_FIRINGS;
    if (excess <= 0) return;
    let edge = 0;
    this.firings = firings.filter((_, index) => {
      const earlier = firings[index - KEPT_AT_EDGE]?.time ?? firings[0].time;
      while (edgeTimes[edge] < earlier) edge += 1;
      const isNear = edgeTimes[edge] <= (firings[index + KEPT_AT_EDGE]?.time ?? Infinity);
      if (isNear || excess === 0) return true;
      excess -= 1;
      return false;
    });
  }
}

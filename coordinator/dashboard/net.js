// The user's net, with its tokens.

import { tokensIn } from "./api.js";
import { arrowhead, brief, clip, curve, flash, onActivate, svg, tinted } from "./dom.js";
import { inhibiting, sumDecides } from "./explain.js";
import { cutTest } from "./health.js";
import { Viewport } from "./viewport.js";

/**
 * @typedef {import("./api.js").Point} Point
 * @typedef {import("./api.js").Element} Element
 * @typedef {import("./api.js").Place} Place
 * @typedef {import("./api.js").Transition} Transition
 * @typedef {{place: Place, transition: Transition, group: SVGElement, d: string}} Arc
 */

const RADIUS = 16;
const HALF_SIDE = 14;
const CAPTION_DROP = RADIUS + 12;
const CAPTION_CHARACTERS = 22;
/** Of the firings since the last update, only the latest few are animated. */
const ANIMATED_FIRINGS = 6;
const ANIMATED_ARCS = 8;
const MOST_WIDENING = 2;
const TRAVEL_MS = 300;
const TEST_BOW = 44;
/** Where one, two, three or four tokens lie. */
const PIPS = [[], [[0, 0]], [[-6, 0], [6, 0]], [[-6, 4], [6, 4], [0, -6]], [[-5.5, -5.5], [5.5, -5.5], [-5.5, 5.5], [5.5, 5.5]]];

export class NetView {
  /**
   * @param {HTMLElement} element
   * @param {(element: Element) => void} onChoose
   */
  constructor(element, onChoose) {
    this.element = element;
    this.onChoose = onChoose;
    this.viewport = new Viewport(element);
    /** @type {Map<string, {place: Place, group: SVGElement, tokens: SVGElement, shown: string}>} */
    this.places = new Map();
    /** @type {Map<string, {transition: Transition, group: SVGElement, body: SVGElement, paths: string[][]}>} */
    this.transitions = new Map();
    /** @type {Arc[]} */
    this.arcs = [];
    /** @type {Element | undefined} */
    this.choice = undefined;
  }

  /** @param {import("./api.js").Figure} figure */
  draw(figure) {
    widen([...figure.places, ...figure.transitions], this.element);
    const shapes = svg("g", {});
    this.places.clear();
    for (const place of figure.places) {
      const tokens = svg("g", {});
      const name = place.name ?? place.id;
      const ring = place.shared ? [svg("circle", { r: RADIUS + 3.5, class: "ring" })] : [];
      const group = labelled(place, name, "place", "soft", svg("circle", { r: RADIUS }), ...ring, tokens);
      onActivate(group, () => this.onChoose({ kind: "place", id: place.id, name }));
      shapes.append(tinted(place.nodes[0] ?? 0, group));
      this.places.set(place.id, { place, group, tokens, shown: "" });
    }
    this.transitions.clear();
    this.arcs = [];
    for (const transition of figure.transitions) {
      const sides = [true, false].map((isInput) => drawArcs(figure, transition, isInput));
      this.arcs.push(...sides.flat(), ...drawTests(figure, transition));
      const body = transitionBody(transition);
      const name = transition.label ?? transition.id;
      const kind = transition.label === null ? "transition silent" : "transition";
      const group = tinted(transition.nodes[0] ?? 0, labelled(transition, name, kind, "", body));
      onActivate(group, () => this.onChoose({ kind: "transition", id: transition.id, name }));
      shapes.append(group);
      this.transitions.set(transition.id, { transition, group, body, paths: sides.map((side) => side.map(({ d }) => d)) });
    }
    const arcs = svg("g", {}, ...this.arcs.map(({ group }) => group));
    const heads = [arrowhead("net-arrow"), arrowhead("net-inhibitor", "inhibitor"), arrowhead("net-reset", "reset")];
    this.element.replaceChildren(...heads, arcs, shapes);
    // An arc may bow out past the nodes, and needs less room round it than their captions do.
    const { x, y, width, height } = /** @type {SVGGElement} */ (arcs).getBBox();
    const bows = width > 0 ? [{ x: x + 50, y: y + 36 }, { x: x + width - 50, y: y + height - 36 }] : [];
    this.viewport.fit([...figure.places, ...figure.transitions, ...bows], { x: 70, y: 48 });
    const { place, transition } = this.find(figure.centre ?? undefined);
    this.viewport.makeReadable(place ?? transition ?? this.viewport.centre, figure.whole);
  }

  /** @param {Element | undefined} element */
  find(element) {
    return {
      place: element?.kind === "place" ? this.places.get(element.id)?.place : undefined,
      transition: element?.kind === "transition" ? this.transitions.get(element.id)?.transition : undefined,
    };
  }

  chosen() {
    return this.find(this.choice);
  }

  /** @param {Element | undefined} element It is marked, with its arcs, and brought into view. */
  choose(element) {
    this.choice = element;
    const { place, transition } = this.chosen();
    for (const drawn of this.places.values()) drawn.group.classList.toggle("chosen", drawn.place === place);
    for (const drawn of this.transitions.values()) drawn.group.classList.toggle("chosen", drawn.transition === transition);
    for (const arc of this.arcs) arc.group.classList.toggle("lit", arc.place === place || arc.transition === transition);
    const point = place ?? transition;
    if (point) this.viewport.reveal(point);
  }

  /** @param {import("./api.js").Status} status */
  showOutages(status) {
    /** @param {number} node */
    const isOut = (node) => status.nodes[node].health !== "up";
    /** @param {{nodes: number[]}} element */
    const isAllOut = ({ nodes }) => nodes.length > 0 && nodes.every(isOut);
    for (const { place, group } of this.places.values()) group.classList.toggle("out", isAllOut(place));
    for (const { transition, group, body } of this.transitions.values()) {
      group.classList.toggle("out", isAllOut(transition));
      transition.nodes.forEach((node, stripe) => body.children[stripe].classList.toggle("out", isOut(node)));
    }
    const isCut = cutTest(status);
    for (const { place, transition, group } of this.arcs) {
      group.classList.toggle("cut", transition.nodes.some((one) => place.nodes.some((other) => isCut(one, other))));
    }
  }

  /**
   * @param {import("./api.js").Status} status
   * @param {import("./api.js").Case | undefined} chosenCase Its tokens take the place of the sum over all cases.
   */
  update(status, chosenCase) {
    this.showOutages(status);
    /** @type {(place: string, isPerCase: boolean) => {tokens: number, held: number}} */
    const count = (place, isPerCase) => chosenCase && isPerCase
      ? { tokens: tokensIn(chosenCase.marking, place), held: 0 }
      : { tokens: tokensIn(status.marking, place), held: tokensIn(status.held, place) };
    for (const drawn of this.places.values()) {
      const { tokens, held } = count(drawn.place.id, !drawn.place.shared);
      if (drawn.shown === `${tokens} ${held}`) continue;
      drawn.shown = `${tokens} ${held}`;
      const pips = PIPS[tokens]?.map(([cx, cy], index) => svg("circle", { cx, cy, r: 4.5, class: index < held ? "token held" : "token" }));
      drawn.tokens.replaceChildren(...(pips ?? [svg("text", { class: "count" }, brief(tokens))]));
    }
    for (const { transition, group } of this.transitions.values()) {
      const isWorking = chosenCase && transition.needs.some(([, , isPerCase]) => isPerCase)
        ? Boolean(chosenCase.waiting?.some((wait) => wait.for === "work" && wait.label === transition.label))
        : transition.nodes.some((node) => status.nodes[node].running.some((label) => label === transition.label));
      const hasTokens = transition.needs.every(([place, weight, isPerCase]) => {
        const { tokens, held } = count(place, isPerCase);
        return tokens - held >= weight;
      });
      const isEnabled = hasTokens && inhibiting(transition, status).length === 0 && (chosenCase !== undefined || sumDecides(transition));
      group.classList.toggle("working", isWorking);
      group.classList.toggle("enabled", isEnabled);
    }
  }

  /** @param {import("./api.js").Firing[]} firings */
  animate(firings) {
    if (matchMedia("(prefers-reduced-motion: reduce)").matches) return;
    for (const firing of firings.slice(-ANIMATED_FIRINGS)) {
      const drawn = this.transitions.get(firing.transition);
      flash(drawn?.body);
      drawn?.paths.forEach((side, stage) => {
        for (const path of side.slice(0, ANIMATED_ARCS)) this.sendToken(path, firing.node, stage * TRAVEL_MS);
      });
    }
  }

  /**
   * @param {string} path
   * @param {number} node
   * @param {number} delay
   */
  sendToken(path, node, delay) {
    const token = tinted(node, svg("circle", { r: 5, class: "moving", opacity: 0 }));
    token.style.setProperty("offset-path", `path("${path}")`);
    this.element.append(token);
    const steps = ["0%", "100%"].map((offsetDistance) => ({ offsetDistance, opacity: 1 }));
    token.animate(steps, { duration: TRAVEL_MS, delay, easing: "ease-in-out" });
    setTimeout(() => token.remove(), delay + TRAVEL_MS);
  }
}

/**
 * Spreads a tall drawing out sideways, to use a wide window.
 * @param {Point[]} points
 * @param {HTMLElement} element
 */
function widen(points, element) {
  const [width, height] = [points.map(({ x }) => x), points.map(({ y }) => y)].map((all) => Math.max(...all) - Math.min(...all) + 100);
  const factor = Math.min((0.9 * height * element.clientWidth) / (width * element.clientHeight), MOST_WIDENING);
  if (factor > 1) points.forEach((point) => (point.x *= factor));
}

/**
 * @param {Point & {hidden: number}} at `hidden` of its neighbours are not drawn.
 * @param {string} name
 * @param {string} kind
 * @param {string} tone
 * @param {...SVGElement} parts
 */
function labelled(at, name, kind, tone, ...parts) {
  const caption = svg("text", { y: CAPTION_DROP, class: `caption ${tone}` }, clip(name, CAPTION_CHARACTERS));
  const more = at.hidden > 0 ? [svg("text", { x: RADIUS + 6, y: -RADIUS - 4, class: "caption more" }, `+${brief(at.hidden)}`)] : [];
  return svg("g", { class: kind, transform: `translate(${at.x} ${at.y})` }, ...parts, caption, ...more, svg("title", {}, name));
}

/**
 * One stripe for each node that may fire it.
 * @param {Transition} transition
 */
function transitionBody(transition) {
  const side = 2 * HALF_SIDE;
  const corner = -HALF_SIDE;
  const width = side / transition.nodes.length;
  const stripes = transition.nodes.map((node, index) =>
    tinted(node, svg("rect", { x: corner + index * width, y: corner, width, height: side, class: "stripe" })));
  return svg("g", {}, ...stripes, svg("rect", { x: corner, y: corner, width: side, height: side, rx: 2, class: "frame" }));
}

/**
 * One side's arcs.
 * @param {import("./api.js").Figure} figure
 * @param {Transition} transition
 * @param {boolean} isInput
 */
function drawArcs(figure, transition, isInput) {
  const side = isInput ? transition.pre : transition.post;
  const otherSide = isInput ? transition.post : transition.pre;
  return side.map(([index, weight]) => {
    const place = figure.places[index];
    // Two equal arcs in opposite directions share one line.
    const opposite = otherSide.find(([other]) => other === index);
    const bow = opposite && opposite[1] !== weight ? 14 : detour(figure, place, transition) * (isInput ? 1 : -1);
    return drawArc(place, transition, { isInput, weight, bow, head: "arrow" });
  });
}

/**
 * The inhibitor and reset arcs, each clear of the place's other arcs with this transition.
 * @param {import("./api.js").Figure} figure
 * @param {Transition} transition
 */
function drawTests(figure, transition) {
  const { pre, post, inhibitors, resets } = transition;
  /** @type {(index: number, weight: number, head: string, others: [number, number][], aside: number) => Arc} */
  const draw = (index, weight, head, others, aside) => {
    const place = figure.places[index];
    const bow = detour(figure, place, transition) + (others.some(([other]) => other === index) ? aside : 0);
    return drawArc(place, transition, { isInput: true, weight, bow, head });
  };
  return [
    ...inhibitors.map(([index, weight]) => draw(index, weight, "inhibitor", [...pre, ...post], TEST_BOW)),
    ...resets.map((index) => draw(index, 1, "reset", [...pre, ...post, ...inhibitors], -TEST_BOW)),
  ];
}

/**
 * @param {Place} place
 * @param {Transition} transition
 * @param {{isInput: boolean, weight: number, bow: number, head: string}} look
 * @returns {Arc}
 */
function drawArc(place, transition, { isInput, weight, bow, head }) {
  /** @type {(direction: Point, end: Point) => number} */
  const clearance = ({ x, y }, end) => 2 + (end === transition ? HALF_SIDE / Math.max(Math.abs(x), Math.abs(y), 0.7) : RADIUS);
  const { d, middle } = isInput ? curve(place, transition, bow, clearance) : curve(transition, place, bow, clearance);
  const group = svg("g", { class: `arc ${head}` }, svg("path", { d, "marker-end": `url(#net-${head})` }));
  if (weight > 1) group.append(svg("text", { ...middle, class: "caption" }, brief(weight)));
  return { place, transition, group, d };
}

/**
 * The least bow that keeps an arc clear of the other places and transitions, and their captions.
 * @param {import("./api.js").Figure} figure
 * @param {Point} from
 * @param {Point} to
 */
function detour(figure, from, to) {
  const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
  const alongX = (to.x - from.x) / length;
  const alongY = (to.y - from.y) / length;
  const obstacles = [...figure.places, ...figure.transitions]
    .map(({ x, y }) => ({ share: ((x - from.x) * alongX + (y - from.y) * alongY) / length, aside: (x - from.x) * alongY - (y - from.y) * alongX }))
    .filter(({ share }) => share > 0.03 && share < 0.97)
    .flatMap((shape) => [shape, { ...shape, aside: shape.aside - CAPTION_DROP * alongX }]);
  /** @param {number} bow */
  const hits = (bow) => obstacles.filter(({ share, aside }) => Math.abs(aside - 2 * share * (1 - share) * bow) < RADIUS + 3).length;
  return [0, 30, -30, 60, -60, 100, -100, 150, -150, 220, -220, 300, -300].reduce((best, bow) => (hits(bow) < hits(best) ? bow : best));
}

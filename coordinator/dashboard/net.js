// The user's net, with its tokens.

import { tokensIn } from "./api.js";
import { arrowhead, brief, clip, curve, flash, svg, tinted } from "./dom.js";
import { sumDecides } from "./explain.js";
import { Viewport } from "./viewport.js";

/**
 * @typedef {import("./api.js").Point} Point
 * @typedef {import("./api.js").Transition} Transition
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
/** Where one, two, three or four tokens lie. */
const PIPS = [[], [[0, 0]], [[-6, 0], [6, 0]], [[-6, 4], [6, 4], [0, -6]], [[-5.5, -5.5], [5.5, -5.5], [-5.5, 5.5], [5.5, 5.5]]];

export class NetView {
  /**
   * @param {HTMLElement} element
   * @param {(transition: Transition) => void} onChoose
   */
  constructor(element, onChoose) {
    this.element = element;
    this.onChoose = onChoose;
    this.viewport = new Viewport(element);
    /** @type {{id: string, shared: boolean, tokens: SVGElement, shown: string}[]} */
    this.places = [];
    /** @type {Map<string, {transition: Transition, group: SVGElement, body: SVGElement, paths: string[][]}>} */
    this.transitions = new Map();
  }

  /** @param {import("./api.js").Figure} figure */
  draw(figure) {
    widen([...figure.places, ...figure.transitions], this.element);
    const arcs = svg("g", {});
    const shapes = svg("g", {});
    this.places = figure.places.map((place) => {
      const tokens = svg("g", {});
      const ring = place.shared ? [svg("circle", { r: RADIUS + 3.5, class: "ring" })] : [];
      const group = labelled(place, place.name ?? place.id, "place", "soft", svg("circle", { r: RADIUS }), ...ring, tokens);
      shapes.append(tinted(place.nodes[0] ?? 0, group));
      return { id: place.id, shared: place.shared, tokens, shown: "" };
    });
    this.transitions.clear();
    for (const transition of figure.transitions) {
      const paths = [true, false].map((isInput) => drawArcs(figure, transition, isInput, arcs));
      const body = transitionBody(transition);
      const kind = transition.label === null ? "transition silent" : "transition";
      const group = tinted(transition.nodes[0] ?? 0, labelled(transition, transition.label ?? transition.id, kind, "", body));
      group.setAttribute("tabindex", "0");
      group.addEventListener("click", () => this.onChoose(transition));
      group.addEventListener("keydown", (event) => event.key === "Enter" && this.onChoose(transition));
      shapes.append(group);
      this.transitions.set(transition.id, { transition, group, body, paths });
    }
    this.element.replaceChildren(arrowhead("net-arrow"), arcs, shapes);
    // An arc may bow out past the nodes, and needs less room round it than their captions do.
    const { x, y, width, height } = /** @type {SVGGElement} */ (arcs).getBBox();
    const bows = width > 0 ? [{ x: x + 50, y: y + 36 }, { x: x + width - 50, y: y + height - 36 }] : [];
    this.viewport.fit([...figure.places, ...figure.transitions, ...bows], { x: 70, y: 48 });
  }

  /**
   * @param {import("./api.js").Status} status
   * @param {Transition | undefined} chosen
   * @param {import("./api.js").Case | undefined} chosenCase Its tokens take the place of the sum over all cases.
   */
  update(status, chosen, chosenCase) {
    /** @type {(place: string, isPerCase: boolean) => {tokens: number, held: number}} */
    const count = (place, isPerCase) => chosenCase && isPerCase
      ? { tokens: tokensIn(chosenCase.marking, place), held: 0 }
      : { tokens: tokensIn(status.marking, place), held: tokensIn(status.held, place) };
    for (const place of this.places) {
      const { tokens, held } = count(place.id, !place.shared);
      if (place.shown === `${tokens} ${held}`) continue;
      place.shown = `${tokens} ${held}`;
      const pips = PIPS[tokens]?.map(([cx, cy], index) => svg("circle", { cx, cy, r: 4.5, class: index < held ? "token held" : "token" }));
      place.tokens.replaceChildren(...(pips ?? [svg("text", { class: "count" }, brief(tokens))]));
    }
    for (const { transition, group } of this.transitions.values()) {
      const isWorking = chosenCase && transition.needs.some(([, , isPerCase]) => isPerCase)
        ? Boolean(chosenCase.waiting?.some((wait) => wait.for === "work" && wait.label === transition.label))
        : transition.nodes.some((node) => status.nodes[node].running.some((label) => label === transition.label));
      const hasTokens = transition.needs.every(([place, weight, isPerCase]) => {
        const { tokens, held } = count(place, isPerCase);
        return tokens - held >= weight;
      });
      const isEnabled = hasTokens && (chosenCase !== undefined || sumDecides(transition));
      group.classList.toggle("working", isWorking);
      group.classList.toggle("enabled", isEnabled);
      group.classList.toggle("chosen", transition.id === chosen?.id);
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
 * @param {Point} at
 * @param {string} name
 * @param {string} kind
 * @param {string} tone
 * @param {...SVGElement} parts
 */
function labelled(at, name, kind, tone, ...parts) {
  const caption = svg("text", { y: CAPTION_DROP, class: `caption ${tone}` }, clip(name, CAPTION_CHARACTERS));
  return svg("g", { class: kind, transform: `translate(${at.x} ${at.y})` }, ...parts, caption, svg("title", {}, name));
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
 * Draws one side's arcs into `layer`, and returns their paths.
 * @param {import("./api.js").Figure} figure
 * @param {Transition} transition
 * @param {boolean} isInput
 * @param {SVGElement} layer
 */
function drawArcs(figure, transition, isInput, layer) {
  const [side, otherSide] = isInput ? [transition.pre, transition.post] : [transition.post, transition.pre];
  /** @type {(direction: Point, end: Point) => number} */
  const clearance = ({ x, y }, end) => 2 + (end === transition ? HALF_SIDE / Math.max(Math.abs(x), Math.abs(y), 0.7) : RADIUS);
  return side.map(([index, weight]) => {
    const place = figure.places[index];
    const [from, to] = isInput ? [place, transition] : [transition, place];
    // Two equal arcs in opposite directions share one line.
    const opposite = otherSide.find(([other]) => other === index);
    const bow = opposite && opposite[1] !== weight ? 14 : detour(figure, place, transition) * (isInput ? 1 : -1);
    const { d, middle } = curve(from, to, bow, clearance);
    layer.append(svg("path", { d, class: "arc", "marker-end": "url(#net-arrow)" }));
    if (weight > 1) layer.append(svg("text", { ...middle, class: "caption" }, brief(weight)));
    return d;
  });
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

// Builds elements. Names from a net only ever become text nodes, never markup.

/** @typedef {import("./api.js").Point} Point */

const PALETTE = ["#3b82f6", "#f97316", "#10b981", "#a855f7", "#ec4899", "#06b6d4", "#ca8a04", "#64748b"];
const GOLDEN_ANGLE = 137.5;
const HEADS = { arrow: "M10 2L20 6L10 10z", inhibitor: "M9 6a5 5 0 1 0 10 0a5 5 0 1 0 -10 0", reset: "M0 2L10 6L0 10zM10 2L20 6L10 10z" };

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {string} id Of an input or a text area. */
export function fieldById(id) {
  return /** @type {HTMLInputElement} */ (byId(id));
}

/**
 * @param {string} form
 * @param {string} field
 * @param {(value: string) => void} handle
 */
export function onSubmit(form, field, handle) {
  byId(form).addEventListener("submit", (event) => {
    event.preventDefault();
    handle(fieldById(field).value);
  });
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {string} className
 * @param {...(Node | string)} children
 */
export function html(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/**
 * A button that needs the token.
 * @param {string} text
 * @param {string} title
 * @param {() => void} onClick
 */
export function control(text, title, onClick) {
  const button = html("button", "control", text);
  button.title = title;
  button.addEventListener("click", onClick);
  return button;
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {...(Node | string)} children
 */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/**
 * Gives an element the colour of a node.
 * @template {HTMLElement | SVGElement} E
 * @param {number} node
 * @param {E} element
 */
export function tinted(node, element) {
  element.style.setProperty("--node", PALETTE[node] ?? `hsl(${node * GOLDEN_ANGLE} 62% 50%)`);
  return element;
}

/**
 * @param {string} id What `marker-end` refers to.
 * @param {keyof typeof HEADS} [kind]
 */
export function arrowhead(id, kind = "arrow") {
  const box = { viewBox: "0 0 20 12", refX: 19, refY: 6, markerWidth: 16, markerHeight: 9.6 };
  const head = svg("path", { d: HEADS[kind], class: `arrowhead ${kind}` });
  return svg("defs", {}, svg("marker", { id, ...box, markerUnits: "userSpaceOnUse", orient: "auto" }, head));
}

/**
 * Makes a shape answer to the pointer and the keyboard.
 * @param {SVGElement} shape
 * @param {() => void} handle
 */
export function onActivate(shape, handle) {
  shape.setAttribute("tabindex", "0");
  shape.addEventListener("click", handle);
  shape.addEventListener("keydown", (event) => event.key === "Enter" && handle());
}

/**
 * A path that bows to one side, and stops short of both ends.
 * @param {Point} from
 * @param {Point} to
 * @param {number} bow
 * @param {(direction: Point, end: Point) => number} clearance
 */
export function curve(from, to, bow, clearance) {
  const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
  const bend = {
    x: (from.x + to.x) / 2 + ((to.y - from.y) / length) * bow,
    y: (from.y + to.y) / 2 - ((to.x - from.x) / length) * bow,
  };
  const [start, finish] = [from, to].map((end) => {
    const distance = Math.hypot(bend.x - end.x, bend.y - end.y) || 1;
    const direction = { x: (bend.x - end.x) / distance, y: (bend.y - end.y) / distance };
    const gap = clearance(direction, end);
    return `${end.x + direction.x * gap} ${end.y + direction.y * gap}`;
  });
  return { d: `M${start}Q${bend.x} ${bend.y} ${finish}`, middle: { x: (from.x + 2 * bend.x + to.x) / 4, y: (from.y + 2 * bend.y + to.y) / 4 } };
}

/**
 * @param {string} text
 * @param {number} most
 */
export function clip(text, most) {
  const characters = [...text];
  return characters.length > most ? `${characters.slice(0, most - 1).join("")}…` : text;
}

/** @param {number} number */
export function brief(number) {
  const style = number < 100000 ? { maximumFractionDigits: number < 10 ? 1 : 0 } : { notation: "compact", maximumSignificantDigits: 3 };
  return number.toLocaleString("en", /** @type {Intl.NumberFormatOptions} */ (style));
}

/** @param {SVGElement | undefined} shape */
export function flash(shape) {
  shape?.animate([{ transform: "scale(1.35)" }, { transform: "scale(1)" }], { duration: 350, easing: "ease-out" });
}

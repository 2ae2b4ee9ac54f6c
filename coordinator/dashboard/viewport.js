// Drag to pan, wheel to zoom, double-click to fit.

/** @typedef {import("./api.js").Point} Point */

/** A small net is not blown up past this. */
const LARGEST_FIT = 1.5;
/** A drawing opens at the second scale if it would fit only below the first, or if the whole is of no use. */
const SMALLEST_WHOLE = 0.52;
const READABLE = 0.9;
const REVEAL_MARGIN = 40;

export class Viewport {
  /** @param {HTMLElement} element An `svg`. */
  constructor(element) {
    this.element = element;
    this.bounds = { x: 0, y: 0, width: 1, height: 1 };
    this.centre = { x: 0, y: 0 };
    this.zoom = 1;
    this.pointer = { x: 0, y: 0 };
    element.addEventListener("wheel", (event) => this.turnWheel(event), { passive: false });
    element.addEventListener("pointerdown", ({ clientX, clientY }) => (this.pointer = { x: clientX, y: clientY }));
    element.addEventListener("pointermove", (event) => this.pan(event));
    element.addEventListener("dblclick", () => this.reset());
    new ResizeObserver(() => this.apply()).observe(element);
  }

  /**
   * @param {Point[]} points
   * @param {Point} margin
   */
  fit(points, margin) {
    if (points.length === 0) return;
    const [xs, ys] = [points.map((point) => point.x), points.map((point) => point.y)];
    const [x, y] = [Math.min(...xs) - margin.x, Math.min(...ys) - margin.y];
    this.bounds = { x, y, width: Math.max(...xs) + margin.x - x, height: Math.max(...ys) + margin.y - y };
    this.reset();
  }

  /**
   * @param {Point} point Where to look, if the whole is too large to read.
   * @param {boolean} prefersWhole
   */
  makeReadable(point, prefersWhole) {
    const scale = this.scale();
    if (!(scale > 0 && scale < (prefersWhole ? SMALLEST_WHOLE : READABLE))) return;
    this.zoom *= READABLE / scale;
    const { x, y, width, height } = this.bounds;
    /** @type {(wanted: number, start: number, length: number, room: number) => number} */
    const inside = (wanted, start, length, room) =>
      room >= length ? start + length / 2 : Math.min(Math.max(wanted, start + room / 2), start + length - room / 2);
    const { clientWidth, clientHeight } = this.element;
    this.centre = { x: inside(point.x, x, width, clientWidth / READABLE), y: inside(point.y, y, height, clientHeight / READABLE) };
    this.apply();
  }

  /** @param {Point} point It becomes the centre if it is out of view. */
  reveal({ x, y }) {
    const { clientWidth, clientHeight } = this.element;
    /** @type {(offset: number, room: number) => boolean} */
    const isOut = (offset, room) => Math.abs(offset) * this.scale() > room / 2 - REVEAL_MARGIN * Math.min(this.scale(), 1);
    if (isOut(x - this.centre.x, clientWidth) || isOut(y - this.centre.y, clientHeight)) this.centre = { x, y };
    this.apply();
  }

  reset() {
    const { x, y, width, height } = this.bounds;
    this.centre = { x: x + width / 2, y: y + height / 2 };
    this.zoom = 1;
    this.apply();
  }

  /** Pixels for each unit of the drawing. */
  scale() {
    const { clientWidth, clientHeight } = this.element;
    return Math.min(clientWidth / this.bounds.width, clientHeight / this.bounds.height, LARGEST_FIT) * this.zoom;
  }

  apply() {
    const scale = this.scale();
    if (!(scale > 0)) return;
    const [width, height] = [this.element.clientWidth / scale, this.element.clientHeight / scale];
    this.element.setAttribute("viewBox", `${this.centre.x - width / 2} ${this.centre.y - height / 2} ${width} ${height}`);
  }

  /** @param {PointerEvent} event */
  pan({ buttons, clientX, clientY }) {
    const before = this.pointer;
    this.pointer = { x: clientX, y: clientY };
    if (buttons !== 1) return;
    this.centre.x -= (clientX - before.x) / this.scale();
    this.centre.y -= (clientY - before.y) / this.scale();
    this.apply();
  }

  /** @param {WheelEvent} event */
  turnWheel(event) {
    event.preventDefault();
    const box = this.element.getBoundingClientRect();
    this.zoomBy(Math.exp(-event.deltaY / 400), { x: event.clientX - box.x - box.width / 2, y: event.clientY - box.y - box.height / 2 });
  }

  /**
   * @param {number} factor
   * @param {Point} [still] The pixel that stays where it is, from the middle of the element.
   */
  zoomBy(factor, still = { x: 0, y: 0 }) {
    const before = this.scale();
    this.zoom = Math.min(Math.max(this.zoom * factor, 0.5), 200);
    const shift = 1 / before - 1 / this.scale();
    this.centre.x += still.x * shift;
    this.centre.y += still.y * shift;
    this.apply();
  }
}

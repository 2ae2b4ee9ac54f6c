// Drag to pan, wheel to zoom, double-click to fit.

/** @typedef {import("./api.js").Point} Point */

/** A small net is not blown up past this. */
const LARGEST_FIT = 1.5;

export class Viewport {
  /** @param {HTMLElement} element An `svg`. */
  constructor(element) {
    this.element = element;
    this.bounds = { x: 0, y: 0, width: 1, height: 1 };
    this.centre = { x: 0, y: 0 };
    this.zoom = 1;
    element.addEventListener("wheel", (event) => this.zoomBy(event), { passive: false });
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
  pan(event) {
    if (event.buttons !== 1) return;
    this.centre.x -= event.movementX / this.scale();
    this.centre.y -= event.movementY / this.scale();
    this.apply();
  }

  /** @param {WheelEvent} event The point under the pointer stays where it is. */
  zoomBy(event) {
    event.preventDefault();
    const box = this.element.getBoundingClientRect();
    const before = this.scale();
    this.zoom = Math.min(Math.max(this.zoom * Math.exp(-event.deltaY / 400), 0.5), 60);
    const shift = 1 / before - 1 / this.scale();
    this.centre.x += (event.clientX - box.x - box.width / 2) * shift;
    this.centre.y += (event.clientY - box.y - box.height / 2) * shift;
    this.apply();
  }
}

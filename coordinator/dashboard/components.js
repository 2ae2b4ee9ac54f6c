// The nodes as boxes, with their components and links. With too many components, only the nodes.

import { call } from "./api.js";
import { arrowhead, byId, clip, curve, flash, html, onActivate, svg, tinted } from "./dom.js";
import { Viewport } from "./viewport.js";

/**
 * @typedef {import("./api.js").Point} Point
 * @typedef {import("./api.js").Status} Status
 */

const CELL = { x: 190, y: 56 };
/** Components that only run the protocol have no caption, and this many fit in a cell. */
const SMALL_PER_CELL = 4;
const TITLE_HEIGHT = 34;
const GAP = { x: 110, y: 60 };
const MOST_NODE_LINKS = 600;
const FEW_LINKS = 40;

/**
 * Each node's box, and where each component lies: first those that fire, then the rest.
 * @param {import("./api.js").Components["components"]} components
 * @param {number} nodeCount
 */
function arrange(components, nodeCount) {
  const shares = Array.from({ length: nodeCount }, (_, node) =>
    [true, false].map((fires) => components.filter((component) => component.node === node && component.fires === fires)));
  const columns = Math.max(1, ...shares.map(([large, small]) => Math.round(Math.sqrt((large.length + small.length / SMALL_PER_CELL) / 2))));
  const perLine = [columns, columns * SMALL_PER_CELL];
  const lines = shares.map((kinds) => kinds.map((kind, index) => Math.ceil(kind.length / perLine[index])));
  const [width, perRow] = [columns * CELL.x, Math.ceil(Math.sqrt(nodeCount))];
  /** @type {(Point & {node: number, width: number, height: number})[]} */
  const boxes = [];
  const spots = new Map();
  shares.forEach((kinds, node) => {
    const row = lines.slice(node - (node % perRow), node - (node % perRow) + perRow);
    const height = TITLE_HEIGHT + Math.max(1, ...row.map(([large, small]) => large + small)) * CELL.y;
    const above = boxes[node - perRow];
    const box = { node, width, height, x: (node % perRow) * (width + GAP.x), y: above ? above.y + above.height + GAP.y : 0 };
    boxes.push(box);
    kinds.forEach((kind, index) => kind.forEach((component, rank) => {
      const line = Math.floor(rank / perLine[index]) + index * lines[node][0];
      const x = box.x + ((rank % perLine[index]) + 0.5) * (width / perLine[index]);
      spots.set(component, { node, x, y: box.y + TITLE_HEIGHT + (line + 0.35) * CELL.y });
    }));
  });
  return { boxes, spots: components.map((component) => spots.get(component)) };
}

export class ComponentsView {
  /**
   * @param {HTMLElement} element
   * @param {(problem: unknown) => void} toast
   */
  constructor(element, toast) {
    this.element = element;
    this.toast = toast;
    this.viewport = new Viewport(element);
    /** @type {SVGElement[]} */
    this.machines = [];
    /** @type {SVGElement[]} */
    this.dots = [];
    /** @type {{ends: string, path: SVGElement}[]} */
    this.remoteLinks = [];
  }

  /**
   * @param {import("./api.js").Components} plan
   * @param {Status} status
   */
  draw(plan, status) {
    const isCollapsed = plan.components.length === 0;
    const { boxes, spots } = arrange(plan.components, status.nodes.length);
    this.machines = boxes.map(({ node, x, y, width, height }) => {
      const { name, components } = status.nodes[node];
      const count = svg("text", { x: width / 2, y: TITLE_HEIGHT + 20, class: "soft" }, isCollapsed ? `${components} components` : "");
      const parts = [svg("rect", { width, height, rx: 12 }), svg("text", { x: width / 2, y: 19 }, name), count];
      return tinted(node, svg("g", { class: "machine", transform: `translate(${x} ${y})` }, ...parts));
    });

    const centres = new Map(boxes.map((box) => [status.nodes[box.node].name, { ...box, x: box.x + box.width / 2, y: box.y + box.height / 2 }]));
    const pairs = isCollapsed
      ? status.links.slice(0, MOST_NODE_LINKS).map((link) => [link.from, link.to].flatMap((name) => centres.get(name) ?? []))
      : plan.links.map((link) => link.map((component) => spots[component]));
    const [{ width, height }] = boxes;
    /** @param {Point} direction */
    const clearance = ({ x, y }) => (isCollapsed ? Math.min(width / 2 / Math.abs(x), height / 2 / Math.abs(y)) + 2 : 11);
    this.remoteLinks = [];
    const links = pairs.map(([from, to]) => {
      const kind = `link${from.node === to.node ? "" : " remote"}${pairs.length > FEW_LINKS ? " faint" : ""}`;
      const path = tinted(from.node, svg("path", { d: curve(from, to, 22, clearance).d, class: kind, "marker-end": "url(#link-arrow)" }));
      if (from.node !== to.node) this.remoteLinks.push({ ends: `${status.nodes[from.node].name} ${status.nodes[to.node].name}`, path });
      return path;
    });

    this.dots = plan.components.map(({ fires }) => svg("circle", { r: fires ? 10 : 6.5 }));
    const components = plan.components.map(({ name, node, fires }, index) => {
      const caption = svg("text", { y: 21, class: "caption" }, clip(name, fires ? 27 : 60));
      const attributes = { class: fires ? "component fires" : "component", transform: `translate(${spots[index].x} ${spots[index].y})` };
      const group = tinted(node, svg("g", attributes, this.dots[index], caption, svg("title", {}, name)));
      onActivate(group, () => showDetail(index, name).catch(this.toast));
      for (const kind of ["pointerenter", "pointerleave"]) {
        group.addEventListener(kind, () =>
          links.forEach((path, link) => path.classList.toggle("lit", kind === "pointerenter" && plan.links[link].includes(index))));
      }
      return group;
    });
    const layers = isCollapsed ? [...links, ...this.machines] : [...this.machines, ...links, ...components];
    this.element.replaceChildren(arrowhead("link-arrow"), ...layers);
    this.viewport.fit(boxes.flatMap((box) => [box, { x: box.x + box.width, y: box.y + box.height }]), { x: 24, y: 20 });
  }

  /** @param {Status} status */
  update(status) {
    this.machines.forEach((machine, node) => machine.classList.toggle("down", status.nodes[node].health !== "up"));
    const healths = new Map(status.links.map(({ from, to, health }) => [`${from} ${to}`, health]));
    for (const { ends, path } of this.remoteLinks) path.dataset.health = healths.get(ends) ?? "up";
  }

  /** @param {import("./api.js").Firing[]} firings */
  animate(firings) {
    for (const component of new Set(firings.map((firing) => firing.component))) flash(this.dots[component]);
  }
}

/**
 * Opens a drawing of one component's places and transitions. As an image it can run no script.
 * @param {number} index
 * @param {string} name
 */
async function showDetail(index, name) {
  /** @type {?string} */
  const drawing = await call(`ui/component?index=${index}`);
  if (drawing === null) throw new Error("This component is too large to draw here: use `lsga plan --component`.");
  const image = html("img", "");
  image.alt = `The places and transitions of ${name}`;
  image.src = `data:image/svg+xml,${encodeURIComponent(drawing)}`;
  byId("detail-name").textContent = name;
  byId("detail-drawing").replaceChildren(image);
  /** @type {HTMLDialogElement} */ (byId("detail")).showModal();
}

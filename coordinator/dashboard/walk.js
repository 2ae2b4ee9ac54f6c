// The neighbours of the chosen place or transition, as buttons that lead to them.

import { byId, html } from "./dom.js";

/**
 * @param {import("./api.js").Figure["neighbours"]} neighbours
 * @param {(element: import("./api.js").Element) => void} walkTo
 */
export function showNeighbours(neighbours, walkTo) {
  const rows = neighbours.map(({ title, elements, more }) => {
    const buttons = elements.map((element) => {
      const button = html("button", `to-${element.kind}`, element.name);
      button.title = element.id;
      button.addEventListener("click", () => walkTo(element));
      return button;
    });
    const rest = more > 0 ? [html("span", "hint", `and ${more.toLocaleString("en")} more`)] : [];
    return html("div", "row", html("span", "hint", title), ...buttons, ...rest);
  });
  byId("neighbours").replaceChildren(...rows);
}

// All images, searched and paged by the server.

import { get, show, watch } from "./api.js";
import { badge, element, field, fill, link, notice, saving, size } from "./dom.js";

const PAGE = 24;

/** @type {(rows: import("./api.js").Row[]) => HTMLElement[]} */
export const tiles = (rows) =>
  rows.map((row) => {
    const picture = element("img", { alt: "" });
    const hasPicture = row.state === "ready" && row.desktop_bytes !== null;
    if (hasPicture) show(picture, row.key, row.thumbnail);
    const after = row.desktop_bytes;
    const detail = after === null ? (row.reason ?? size(row.bytes)) : `${size(row.bytes)} → ${size(after)}`;
    return element(
      "a",
      { class: "card tile", href: link("image", { key: row.key }) },
      element(
        "div",
        { class: hasPicture ? "picture checks" : "picture" },
        hasPicture ? picture : badge(row.state),
      ),
      element("b", { title: row.key }, row.key),
      element(
        "p",
        { class: "row" },
        element("span", { class: "muted" }, detail),
        after !== null && element("b", { class: "good" }, saving(row.bytes, after)),
      ),
    );
  });

/** @type {(visit: import("./api.js").Visit) => Promise<HTMLElement>} */
export async function gallery({ query, signal }) {
  let offset = Number(query.get("offset")) || 0;
  const go = (/** @type {number} */ to) => {
    offset = to;
    history.replaceState(
      null,
      "",
      link("images", { search: search.value, state: state.value, offset: String(offset) }),
    );
    refresh();
  };
  const search = element("input", {
    type: "search",
    placeholder: "Part of a name",
    value: query.get("search") ?? "",
    oninput: () => go(0),
  });
  const option = (/** @type {string} */ value) =>
    element("option", { value, selected: value === query.get("state") }, value || "any");
  const state = element(
    "select",
    { onchange: () => go(0) },
    ...["", "ready", "pending", "waiting", "refused"].map(option),
  );
  const previous = element("button", { onclick: () => go(Math.max(0, offset - PAGE)) }, "Previous");
  const next = element("button", { onclick: () => go(offset + PAGE) }, "Next");
  const [grid, count] = [
    element("div", { class: "tiles" }),
    element("span", { class: "muted", role: "status" }),
  ];

  const load = () =>
    get("api/images", {
      search: search.value,
      state: state.value,
      offset: String(offset),
      limit: String(PAGE),
    });
  const refresh = await watch(signal, load, ({ total, images, scanning, error }) => {
    fill(grid, error && notice(error), ...tiles(images));
    const range = images.length
      ? `${offset + 1}–${offset + images.length} of ${total.toLocaleString()}`
      : "No image matches";
    fill(count, scanning ? `${range}, and still reading` : range);
    [previous.disabled, next.disabled] = [offset === 0, offset + PAGE >= total];
  });
  const controls = element("div", { class: "controls" }, field("Search", search), field("State", state));
  return element(
    "div",
    { class: "stack" },
    element("h1", {}, "Images"),
    controls,
    grid,
    element("div", { class: "row" }, previous, count, next),
  );
}

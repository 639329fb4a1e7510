// The source and a variant, on either side of a line.

import { show } from "./api.js";
import { element, field, fill, formatName, saving, size } from "./dom.js";

/**
 * @param {string} key
 * @param {import("./api.js").Manifest["source"]} source
 * @returns {{ view: HTMLElement, select: (variant: import("./api.js").Variant | undefined) => void }}
 */
export function comparison(key, source) {
  const [before, after] = [
    element("img", { alt: "The source", draggable: "false" }),
    element("img", { alt: "The variant", class: "after", draggable: "false" }),
  ];
  const stage = element("div", { class: "stage checks" }, before, after);
  const frame = element(
    "div",
    { class: "frame", tabindex: 0, role: "group", "aria-label": "Comparison; the arrow keys pan it" },
    stage,
  );
  const line = element("div", { class: "line" });
  const split = element("input", { type: "range", min: 0, max: 100, value: 50, oninput: () => place() });
  const zooms = [
    ["0", "Fit"],
    ["1", "100%"],
    ["2", "200%"],
    ["4", "400%"],
  ].map(([value, label]) => element("option", { value }, label));
  const zoom = element("select", { onchange: () => resize() }, ...zooms);
  const caption = element("span", {});
  let width = source.width;

  // The line stays put in the frame while the pictures scroll under it.
  function place() {
    const at = (frame.clientWidth * split.valueAsNumber) / 100;
    line.style.left = `${at}px`;
    after.style.clipPath = `inset(0 0 0 ${Math.max(0, frame.getBoundingClientRect().left + at - stage.getBoundingClientRect().left)}px)`;
  }
  function resize() {
    const scale = Number(zoom.value);
    stage.style.aspectRatio = `${source.width} / ${source.height}`;
    stage.style.width = scale
      ? `${width * scale}px`
      : `min(100%, ${width}px, ${(62 * source.width) / source.height}vh)`;
    stage.classList.toggle("enlarged", scale > 1);
    frame.scrollTo(
      (frame.scrollWidth - frame.clientWidth) / 2,
      (frame.scrollHeight - frame.clientHeight) / 2,
    );
    place();
  }
  line.addEventListener("pointerdown", (event) => line.setPointerCapture(event.pointerId));
  line.addEventListener("pointermove", (event) => {
    if (!line.hasPointerCapture(event.pointerId)) return;
    split.valueAsNumber = (100 * (event.clientX - frame.getBoundingClientRect().left)) / frame.clientWidth;
    place();
  });
  frame.addEventListener("scroll", place);
  new ResizeObserver(place).observe(frame);
  show(before, key);

  return {
    view: element(
      "section",
      { class: "card stack" },
      element(
        "p",
        { class: "row" },
        element("span", {}, element("b", {}, "Source"), ` ${size(source.bytes)}`),
        caption,
      ),
      element("div", { class: "compare" }, frame, line),
      element("div", { class: "controls" }, field("Before and after", split), field("Zoom", zoom)),
    ),
    select(variant) {
      const bytes = variant?.bytes ?? source.bytes;
      const name = variant ? `${formatName(variant.format)} ${variant.width}×${variant.height}` : "Source";
      fill(
        caption,
        element("b", {}, name),
        ` ${size(bytes)} `,
        element("b", { class: "good" }, saving(source.bytes, bytes)),
      );
      width = variant?.width ?? source.width;
      // Over plain HTTP, browsers do not take brotli, so an SVG is shown from another of its files.
      show(after, key, variant?.file.replace(/\.br$/, ".gz"));
      resize();
    },
  };
}

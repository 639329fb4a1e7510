// What has been saved, and how the cache is doing.

import { get, post, watch } from "./api.js";
import { badge, element, fill, link, notice, saving, size } from "./dom.js";
import { tiles } from "./gallery.js";

/** @type {(label: string, value: string, detail: string) => HTMLElement} */
const figure = (label, value, detail) =>
  element(
    "section",
    { class: "card" },
    element("h2", { class: "label" }, label),
    element("p", { class: "figure" }, value),
    element("p", { class: "muted" }, detail),
  );

/** @type {(label: string, bytes: number, whole: number) => HTMLElement} */
const bar = (label, bytes, whole) =>
  element(
    "div",
    { class: "bar" },
    element("span", {}, label),
    element("progress", { value: bytes, max: whole || 1, "aria-label": label }),
    element("b", {}, size(bytes)),
  );

/** An edge has no counters of jobs. @type {(counter: number | undefined) => string} */
const count = (counter) => counter?.toLocaleString() ?? "–";

/**
 * The parameters that visitors' URLs had and answers left out, commonest first.
 * @type {(counts: Record<string, number>) => HTMLElement}
 */
function ignoredParameters(counts) {
  const entries = Object.entries(counts).sort((a, b) => b[1] - a[1]);
  const item = (/** @type {[string, number]} */ [name, times]) =>
    element("li", {}, element("code", {}, name), " ", element("b", {}, count(times)));
  return element(
    "section",
    { class: "card stack ignored" },
    element("h2", { class: "label" }, "Ignored parameters"),
    element("p", { class: "muted" }, entries.length ? "How many answers left each one out" : "None so far"),
    entries.length > 0 && element("ul", {}, ...entries.map(item)),
  );
}

/**
 * The sites that sources come from, with the fetches of this process.
 * @type {(sources: {prefix: string, url: string, trouble: string | null}[], stats: any) => HTMLElement}
 */
function origins(sources, stats) {
  const row = (/** @type {(typeof sources)[number]} */ { prefix, url, trouble }) => {
    const [requests, failures] = [stats.source_requests, stats.source_failures].map((all) => all?.[prefix || "/"]);
    return element(
      "div",
      {},
      element("p", {}, element("code", {}, `/${prefix}`), ` is ${url}`),
      element("p", { class: "muted" }, `${count(requests)} fetches, of which ${count(failures)} failed`),
      trouble && notice(`Its last fetch failed: ${trouble}`),
    );
  };
  return element("section", { class: "card stack origins" }, element("h2", { class: "label" }, "Origins"), ...sources.map(row));
}

const MEANINGS = {
  ready: "optimised",
  pending: "being encoded",
  waiting: "no slots asked for yet",
  refused: "served as they are",
};

/** @type {(visit: import("./api.js").Visit) => Promise<HTMLElement>} */
export async function overview({ signal }) {
  const [origin, notices] = [element("p", { class: "muted" }), element("div", { class: "stack" })];
  const [figures, weights, states] = [
    element("div", { class: "figures" }),
    element("div", { class: "stack" }),
    element("div", { class: "states" }),
  ];
  const onclick = () =>
    post("api/optimize", { prefix: "" })
      .then(
        ({ queued }) => `Queued ${queued}`,
        (error) => error.message,
      )
      .then((text) => fill(optimise, text));
  const optimise = element("button", { onclick }, "Optimise all now");
  const [sample, sites] = [element("div", { class: "tiles" }), element("div", {})];
  const known = { sources: [], stats: {} };
  const drawOrigins = () => {
    sites.hidden = known.sources.length === 0;
    fill(sites, origins(known.sources, known.stats));
  };

  const drawImages = (/** @type {any} */ { origin: name, error, truncated, bytes, states: counts, sources }) => {
    known.sources = sources;
    drawOrigins();
    fill(origin, name);
    fill(
      notices,
      error && notice(`The store cannot be read: ${error}`),
      truncated && notice("Only the first 100,000 images are counted."),
    );
    const bars = [
      bar("Originals", bytes.source, bytes.source),
      bar("On a desktop", bytes.desktop, bytes.source),
      bar("On a phone", bytes.phone, bytes.source),
    ];
    const summary = `${saving(bytes.source, bytes.desktop)} on a desktop, ${saving(bytes.source, bytes.phone)} on a phone`;
    fill(
      weights,
      element("p", { class: "lead" }, bytes.source ? summary : "Nothing is optimised yet"),
      ...bars,
    );
    const row = (/** @type {string[]} */ [state, meaning]) =>
      element(
        "a",
        { href: link("images", { state }) },
        badge(state),
        element("span", { class: "muted" }, meaning),
        element("b", {}, counts[state].toLocaleString()),
      );
    fill(states, ...Object.entries(MEANINGS).map(row));
    optimise.hidden = counts.waiting === 0;
  };
  const drawTraffic = (/** @type {any} */ stats) => {
    known.stats = stats;
    drawOrigins();
    const answers = stats.cache_hits + stats.cache_misses;
    const share = (/** @type {number} */ part, /** @type {number} */ whole) =>
      whole ? `${((100 * part) / whole).toFixed(1)}%` : "–";
    fill(
      figures,
      figure("Bytes saved", size(stats.saved_bytes), `${size(stats.sent_bytes)} sent since the start`),
      figure("Hit rate", share(stats.cache_hits, answers), `of ${answers.toLocaleString()} image answers`),
      figure(
        "Final answers",
        share(stats.answers.final, answers),
        `${stats.answers.interim.toLocaleString()} were stand-ins`,
      ),
      figure("Cache use", size(stats.cache_disk_bytes), `of ${size(stats.cache_budget_bytes)}`),
      figure(
        "Store errors",
        count(stats.store_errors),
        `${count(stats.store_slow_waits)} requests stopped waiting for it`,
      ),
      figure(
        "Waiting for the disk",
        size(stats.cache_unwritten_bytes),
        `${count(stats.cache_writes_skipped)} writes were left out`,
      ),
      figure("Rendition files made", count(stats.renditions_written), "one for each shape and format"),
      figure(
        "Waits for a rendition",
        count(stats.rendition_waits),
        `${count(stats.rendition_wait_timeouts)} ran out of time`,
      ),
      figure("Quick answers", count(stats.quick_answers), "stood in until the normal pass was done"),
      figure(
        "Saved by the best pass",
        stats.best_saved_bytes === undefined ? "–" : size(stats.best_saved_bytes),
        `of stored files; it was asked for ${count(stats.best_passes_asked)}`,
      ),
      figure("Renditions evicted", count(stats.renditions_evicted), "made room at an image's limit"),
      figure("Renditions limited", count(stats.renditions_limited), "got a stand-in instead"),
      figure("Signatures refused", count(stats.signatures_refused), "were missing or wrong"),
      figure("Renditions failed", count(stats.renditions_failed), "an image's page gives the cause"),
      figure("Face searches", count(stats.face_searches), "for crops that keep faces"),
      ignoredParameters(stats.parameters_ignored ?? {}),
    );
  };
  await watch(signal, () => get("api/overview"), drawImages);
  await watch(signal, () => get("stats"), drawTraffic);
  await watch(
    signal,
    () => get("api/images", { state: "ready", limit: "4" }),
    ({ images }) => fill(sample, ...tiles(images)),
  );

  return element(
    "div",
    { class: "stack" },
    element("div", {}, element("h1", {}, "Overview"), origin),
    notices,
    element(
      "div",
      { class: "columns" },
      element(
        "section",
        { class: "card stack" },
        element("h2", { class: "label" }, "What the optimised images weigh"),
        weights,
      ),
      element(
        "section",
        { class: "card stack" },
        element("h2", { class: "label" }, "Images"),
        states,
        optimise,
      ),
    ),
    sites,
    figures,
    sample,
  );
}

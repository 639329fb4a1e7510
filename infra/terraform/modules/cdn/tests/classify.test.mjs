import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { runInNewContext } from "node:vm";

const read = (path) => readFileSync(new URL(path, import.meta.url), "utf8");
const handler = runInNewContext(`${read("../classify.js")}; handler`);
const fields = (plain) => Object.fromEntries(Object.entries(plain).map(([name, value]) => [name, { value }]));

/** What reaches the edge: only the cache policy's headers and query. */
function forwarded(headers, query = {}) {
  const request = handler({ request: { headers: fields(headers), querystring: fields(query) } });
  const kept = ["accept", "save-data", "sec-ch-dpr", "sec-ch-viewport-width"];
  return [...kept.map((name) => request.headers[name].value), request.querystring.w?.value];
}

for (const client of JSON.parse(read("../../../../../tests/fixtures/clients.json"))) {
  test(`${client.name} keeps its mask`, () => {
    const [accept, saveData, ratio, width] = forwarded(client.headers);
    const family = accept.includes("avif") ? 2 : accept.includes("webp") ? 1 : 0;
    const mask =
      family |
      (["400", "800", "1600"].indexOf(width) << 2) |
      ((ratio === "2") << 4) |
      ((saveData === "on") << 5);
    assert.equal(mask, client.mask);
    assert.equal(accept.includes("svg"), client.headers.accept?.includes("image/svg+xml") ?? false);
  });
}

test("a width makes all devices share one cache key, and a malformed one is dropped", () => {
  assert.deepEqual(
    forwarded({ "sec-ch-ua-mobile": "?1" }, { w: "0640" }),
    forwarded({}, { w: "640", x: "1" }),
  );
  assert.equal(forwarded({}, { w: "640" }).at(-1), "640");
  for (const w of ["0", "-1", "1.5", ""]) assert.deepEqual(forwarded({}, { w }), forwarded({}));
});

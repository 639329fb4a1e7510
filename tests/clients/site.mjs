// A real `fanlight serve` on generated pictures, and what an independent decoder sees in its answers.
// PROGRAMS names the folder of the programs. `scripts/test` installs package.json into .tools/clients.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

export const installed = createRequire(new URL("../../.tools/clients/", import.meta.url));
const sharp = installed("sharp");

const ACCEPT = "image/avif,image/webp,*/*";
/** Only ends a hang. */
const PATIENCE_MS = 120_000;
/** A timer is not kept waiting this long by load. */
const SHORTEST_STALL_MS = 500;

/** @typedef {{ origin: string, stop: () => Promise<void> }} Site */

/** Red grows to the right and green downwards, so a colour tells where it was. @type {(file: string, size: number[]) => Promise<void>} */
async function writeRamp(file, [width, height]) {
  const pixels = Buffer.alloc(3 * width * height, 128);
  for (let at = 0; at < width * height; at++)
    pixels.set([(255 * (at % width)) / width, (255 * Math.floor(at / width)) / height], 3 * at);
  mkdirSync(dirname(file), { recursive: true });
  await sharp(pixels, { raw: { width, height, channels: 3 } })
    .jpeg({ quality: 95 })
    .toFile(file);
}

/** @type {(sizes: Record<string, number[]>, flags?: string[]) => Promise<Site>} */
export async function serve(sizes, flags = []) {
  assert.ok(process.env.PROGRAMS, "set PROGRAMS to the folder that holds fanlight");
  const root = mkdtempSync(join(tmpdir(), "fanlight-clients-"));
  for (const [key, size] of Object.entries(sizes)) await writeRamp(join(root, "images", key), size);
  const listeners = ["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"];
  // However busy the machine is, a crop is waited for.
  const settings = ["--data", "data", "--rendition-wait", "60s", ...listeners, ...flags];
  const server = spawn(resolve(process.env.PROGRAMS, "fanlight"), ["serve", "images", ...settings], {
    cwd: root,
    env: {},
  });
  const ended = once(server, "exit").finally(() => rmSync(root, { recursive: true, maxRetries: 5 }));
  const origin = await new Promise((announce, fail) => {
    let log = "";
    for (const stream of [server.stdout, server.stderr])
      stream.on("data", (text) => {
        const found = /images.*?(http:\/\/127\.0\.0\.1:\d+)\D/.exec((log += text));
        if (found) announce(found[1]);
      });
    ended.then(() => fail(new Error(`fanlight ended:\n${log}`)), fail);
  });
  return { origin, stop: async () => void (server.kill(), await ended) };
}

let lastBeat = performance.now();
let stalls = 0;

/** How often the whole machine has stalled. Each call is a beat, and a long gap between beats is a stall. */
function countStalls() {
  const now = performance.now();
  if (now - lastBeat >= SHORTEST_STALL_MS) stalls++;
  lastBeat = now;
  return stalls;
}
setInterval(countStalls, 50).unref();

/**
 * A stall can outlast the edge's lookup of an image, so a request that met one and got 503 is sent again.
 * @type {(url: string) => Promise<Response>}
 */
export async function ask(url) {
  const send = () => fetch(url, { headers: { accept: ACCEPT } });
  const stallsBefore = countStalls();
  const answer = await send();
  if (answer.status !== 503 || countStalls() === stallsBefore) return answer;
  await answer.arrayBuffer();
  return send();
}

/**
 * Asks until the answer is final. `centre` is where in the source its middle lies, from 0 to 1.
 * @type {(url: string) => Promise<{ size: number[], format: string, centre: number[] }>}
 */
export async function settled(url) {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(50)) {
    const answer = await ask(url);
    const body = Buffer.from(await answer.arrayBuffer());
    if (answer.status !== 200) assert.fail(`${url} got ${answer.status}: ${body}`);
    if (!answer.headers.get("x-fanlight")?.startsWith("final")) continue;
    const { width, height, format } = await sharp(body).metadata();
    // sharp would measure a 10-bit AVIF in 16 bits.
    const [red, green] = (await sharp(await sharp(body).png().toBuffer()).stats()).channels;
    return { size: [width, height], format, centre: [red.mean / 255, green.mean / 255] };
  }
  assert.fail(`${url} never became final`);
}

/** Each candidate's descriptor, such as `2x`, with the size of its picture. @type {(srcset: string) => Promise<Record<string, number[]>>} */
export async function sizesOf(srcset) {
  const candidates = srcset.split(/,\s+/).map((candidate) => candidate.split(" "));
  const sized = candidates.map(async ([url, descriptor]) => [descriptor, (await settled(url)).size]);
  return Object.fromEntries(await Promise.all(sized));
}

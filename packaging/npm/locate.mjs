// Prints the path of this platform's program, or says why there is none.

import { createRequire } from "node:module";

const PROCESSORS = ["x64", "arm64"];

/**
 * @param {string} message
 * @returns {never}
 */
function fail(message) {
  console.error(`error: ${message}`);
  process.exit(1);
}

/** @returns {boolean} */
function hasGlibc() {
  const report = /** @type {{ header: { glibcVersionRuntime?: string } }} */ (process.report.getReport());
  return report.header.glibcVersionRuntime !== undefined;
}

/**
 * @param {string} platform
 * @returns {never}
 */
function refuse(platform) {
  fail(`Fanlight has no program for ${platform}. It runs on Linux with glibc, on x64 and arm64.`);
}

if (process.platform !== "linux" || !PROCESSORS.includes(process.arch)) {
  refuse(`${process.platform} on ${process.arch}`);
}
if (!hasGlibc()) {
  refuse("Linux without glibc, such as Alpine");
}

const name = `@fanlight/linux-${process.arch}-gnu`;
try {
  console.log(createRequire(import.meta.url).resolve(`${name}/fanlight`));
} catch {
  fail(
    `the package ${name}, which holds Fanlight's program, is not installed. ` +
      `Install fanlight-linux-${process.arch}-gnu-*.tgz beside the launcher, or install again without --omit=optional.`,
  );
}

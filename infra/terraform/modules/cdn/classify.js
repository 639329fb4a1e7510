// A CloudFront viewer-request function. It reduces a request to the few headers that give the edge
// the same mask and the same formats, so that the cache key stays small.
// It mirrors crates/model/src/classify.rs, and both are tested against one table.

/**
 * @typedef {{ value: string, multiValue?: { value: string }[] }} Field
 * @typedef {Record<string, Field | undefined>} Fields
 * @typedef {{ headers: Fields, querystring: Fields }} ViewerRequest
 */

const HANDHELDS_ARE_2X = true;
const FORMATS = ["image/avif", "image/webp", "image/svg+xml"];
const MOBILE = "400";
const TABLET = "800";
const DESKTOP = "1600";

/** @type {(field: Field | undefined) => string[]} */
function lines(field) {
  return field ? (field.multiValue || [field]).map((line) => line.value.trim()) : [];
}

/** @type {(field: Field | undefined) => string} */
function last(field) {
  return lines(field).pop() || "";
}

/** A decimal number, or 0 for anything else. @type {(text: string) => number} */
function decimal(text) {
  return /^[0-9.]+$/.test(text) ? Number(text) || 0 : 0;
}

/** The members of a list whose weight is above 0. @type {(field: Field | undefined) => string[]} */
function named(field) {
  return lines(field)
    .join(",")
    .toLowerCase()
    .split(",")
    .map((member) => member.split(";").map((part) => part.trim()))
    .filter((parts) => {
      const weight = parts.slice(1).find((part) => part.startsWith("q="));
      return weight === undefined || decimal(weight.slice(2)) > 0;
    })
    .map((parts) => parts[0]);
}

/** @type {(headers: Fields) => string} */
function viewport(headers) {
  const width = decimal(last(headers["sec-ch-viewport-width"]));
  const agent = last(headers["user-agent"]);
  if (width > 0) return width <= 599 ? MOBILE : width <= 1024 ? TABLET : DESKTOP;
  if (last(headers["sec-ch-ua-mobile"]) === "?1") return MOBILE;
  if (agent.includes("iPad")) return TABLET;
  if (agent.includes("Mobile") || agent.includes("iPhone")) return MOBILE;
  return agent.includes("Android") ? TABLET : DESKTOP;
}

/** @type {(event: { request: ViewerRequest }) => ViewerRequest} */
function handler(event) {
  const request = event.request;
  const headers = request.headers;
  const size = viewport(headers);
  const ratio = decimal(last(headers["sec-ch-dpr"])) || decimal(last(headers["dpr"]));
  const isDouble = ratio > 0 ? ratio >= 1.5 : HANDHELDS_ARE_2X && size !== DESKTOP;
  const accepted = named(headers["accept"]);
  const digits = lines(request.querystring["w"])[0] || "";
  const width = /^[0-9]+$/.test(digits) ? Math.min(Number(digits), 4294967295) : 0;

  headers["accept"] = {
    value: FORMATS.filter((format) => accepted.includes(format))
      .concat("*/*")
      .join(",")
  };
  headers["save-data"] = { value: named(headers["save-data"]).includes("on") ? "on" : "off" };
  // A width in the URL makes the device irrelevant.
  headers["sec-ch-viewport-width"] = { value: width ? DESKTOP : size };
  headers["sec-ch-dpr"] = { value: isDouble && !width ? "2" : "1" };
  request.querystring = width ? { w: { value: String(width) } } : {};
  return request;
}

// What the page's parts share. Text only ever becomes a text node, so none is read as markup.

export const MODES = ["2pc", "receipt", "digest"];
export const STATES = { ready: "ready", syncing: "syncing", not_ready: "not ready", silent: "no answer" };

const ANSWER_DEADLINE_MS = 30_000;

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export function html(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export const swatch = (kind, text) => html("span", { class: `swatch ${kind}` }, text);
export const row = (...cells) => html("tr", {}, ...cells.map((cell) => html("td", {}, cell)));
export const sum = (values) => values.reduce((total, value) => total + value, 0);

/** A dash stands for a figure that is not known, which is not the same as 0. */
export function figure(value) {
  if (value === null || value === undefined) return "–";
  return value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 });
}

/** The gateway's JSON. A refusal is thrown, with its HTTP status. */
export async function ask(path) {
  // A proxy may serve the page under a prefix, and fetch refuses a base URL that holds a password.
  const url = new URL(path, location.origin + location.pathname);
  const answer = await fetch(url, { signal: AbortSignal.timeout(ANSWER_DEADLINE_MS) });
  if (answer.ok) return answer.json();
  const body = await answer.json().catch(() => null);
  const message = body?.error?.message ?? `HTTP status ${answer.status}`;
  throw Object.assign(new Error(message), { status: answer.status });
}

// Everything that comes from a node or a user enters the page here, as text.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const SECOND = 1e9;

export function duration(nanoseconds) {
  const ms = nanoseconds / 1e6;
  if (ms >= 1000) return `${Number((ms / 1000).toFixed(ms < 10000 ? 1 : 0))} s`;
  return `${Number(ms.toFixed(ms < 10 ? 1 : 0))} ms`;
}

export const count = (number) => number.toLocaleString("en", { maximumFractionDigits: number < 10 ? 1 : 0 });

// condition is a node's state, refined by what it says of itself.
export function condition(node) {
  if (node.state !== "running") return node.state;
  if (!node.answered) return "starting";
  if (node.trouble) return "troubled";
  return node.faults ? "impaired" : "running";
}

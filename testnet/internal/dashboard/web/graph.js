import { condition, count, duration, svg } from "./dom.js";

const WIDTH = 480, HEIGHT = 330;

// The ring starts half a step past the bottom, so that the two halves sit left and right.
function place(index, size, radius) {
  if (size === 1) return { x: WIDTH / 2, y: HEIGHT / 2 };
  const angle = (index + 0.5) * 2 * Math.PI / size;
  const stretch = 1 / Math.max(Math.cos(Math.PI / size), 0.7), fit = size % 2 ? 1 : stretch;
  return {
    x: WIDTH / 2 - (WIDTH / 2 - radius - 16) * Math.sin(angle),
    y: HEIGHT / 2 + (HEIGHT / 2 - radius - 22) * Math.cos(angle) * fit,
  };
}

function describe(forth, back, from, to) {
  if (forth.cut !== back.cut) return forth.cut ? `${from}→${to} cut` : `${to}→${from} cut`;
  if (forth.cut) return "";
  const delay = Math.max(forth.delay, back.delay), jitter = Math.max(forth.jitter, back.jitter);
  const bandwidth = Math.min(forth.bandwidth || Infinity, back.bandwidth || Infinity);
  return [delay && duration(delay), jitter && `+${duration(jitter)}`, bandwidth < Infinity && `${count(bandwidth / 1000)} kB/s`]
    .filter(Boolean).join(" ");
}

function drawLink(root, points, from, to, onLink) {
  const a = points[from], b = points[to], ends = { x1: a.x, y1: a.y, x2: b.x, y2: b.y };
  // Off centre, where crossing links would write over each other.
  const label = svg("text", { x: a.x + (b.x - a.x) * 0.38, y: a.y + (b.y - a.y) * 0.38 + 4 });
  const hint = svg("title");
  const group = svg("g", {}, hint, svg("line", { ...ends, class: "wire" }), svg("line", { ...ends, class: "reach" }), label);
  group.addEventListener("click", () => onLink(from, to));
  root.append(group);
  return ({ links, nodes }) => {
    const forth = links[from][to], back = links[to][from], text = describe(forth, back, from, to);
    const cut = forth.cut || back.cut, unused = nodes[from].state !== "running" || nodes[to].state !== "running";
    group.setAttribute("class", `link ${cut ? "cut" : text ? "shaped" : ""} ${unused ? "unused" : ""}`);
    label.textContent = points.length <= 5 ? text : "";
    hint.textContent = `${from} and ${to}: ${text || (cut ? "cut" : "open")}`;
  };
}

function drawNode(root, { x, y }, index, radius, selected, onSelect) {
  const roomy = radius >= 26;
  const name = svg("text", { x, y: y + (roomy ? -2 : 4) }, roomy ? `node${index}` : `${index}`);
  const height = svg("text", { x, y: y + 13 });
  const group = svg("g", { tabindex: 0, role: "button" }, svg("circle", { cx: x, cy: y, r: radius }), name, height);
  const toggle = () => {
    if (!selected.delete(index)) selected.add(index);
    onSelect();
  };
  group.addEventListener("click", toggle);
  group.addEventListener("keydown", (event) => event.key === "Enter" && toggle());
  root.append(group);
  return ({ nodes }) => {
    const node = nodes[index];
    group.setAttribute("class", `node ${condition(node)} ${node.power ? "" : "follower"} ${selected.has(index) ? "selected" : ""}`);
    height.textContent = !roomy ? "" : node.answered ? count(node.height) : condition(node);
  };
}

// drawGraph draws the network once, and returns a function that brings it up to date.
export function drawGraph(root, size, selected, onSelect, onLink) {
  const radius = Math.max(9, Math.min(34, 250 / size));
  const points = Array.from({ length: size }, (_, index) => place(index, size, radius));
  const updates = [];
  for (let from = 0; from < size; from++) {
    for (let to = from + 1; to < size; to++) updates.push(drawLink(root, points, from, to, onLink));
  }
  points.forEach((point, index) => updates.push(drawNode(root, point, index, radius, selected, onSelect)));
  return (view) => updates.forEach((update) => update(view));
}

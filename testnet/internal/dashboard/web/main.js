import { showBlocks, showCharts } from "./chain.js";
import { SECOND, byId, condition, count, duration, html } from "./dom.js";
import { drawGraph } from "./graph.js";

const REFRESH_MS = 500;
const STALL = 2.5 * SECOND;
const OUTAGES = ["moving", "proposer"];

const selected = new Set();
let view, updates;

async function post(path, body, output) {
  let answer, ok = false;
  try {
    const response = await fetch(path, { method: "POST", body });
    [answer, ok] = [await response.text(), response.ok];
  } catch {
    answer = "The testnet does not answer.";
  }
  output.className = ok ? "good" : "bad";
  output.textContent = answer.trim();
}

const fault = (text) => post("api/fault", text, byId("fault-result"));

const firstHalf = () => [...view.nodes.keys()].slice(0, Math.floor(view.nodes.length / 2));

function drawNodeRow(index) {
  const [power, height, state] = ["number", "number", "state"].map((name) => html("td", { class: name }));
  const [pause, kill] = ["pause", "kill"].map((name) => html("button", { id: `${name}-${index}` }));
  for (const button of [pause, kill]) button.addEventListener("click", () => fault(`${button.textContent.toLowerCase()} ${index}`));
  byId("nodes").append(html("tr", {}, html("td", {}, `node${index}`), power, height, state, html("td", { class: "actions" }, pause, kill)));
  byId("tx-node").append(html("option", { value: index }, `to node${index}`));
  return ({ nodes }) => {
    const node = nodes[index];
    power.textContent = node.power ? count(node.power) : "–";
    height.textContent = count(node.height);
    state.className = `state ${condition(node)}`;
    state.replaceChildren(node.step === "catching up" ? node.step : condition(node), ...(node.faults ?? []).map((text) => html("span", { class: "fault" }, text)));
    pause.textContent = node.state === "paused" ? "Resume" : "Pause";
    pause.disabled = !node.pid;
    kill.textContent = node.pid ? "Kill" : "Restart";
  };
}

// complaint is why a node is not getting on, or nothing if it is.
function complaint(node) {
  if (node.trouble) return node.trouble;
  if (!node.waiting || node.step === "idle" || node.step_age < STALL) return "";
  const unlinked = node.unlinked ? `; no link to ${node.unlinked.join(", ")}` : "";
  return `at height ${count(node.height + 1)}, waiting for ${node.waiting.join("; ")}${unlinked}`;
}

function setHealth(tone, text) {
  byId("health").className = tone;
  byId("health").textContent = text;
}

function showHealth({ nodes, quiet }) {
  const reasons = new Map();
  for (const node of nodes) {
    const reason = complaint(node);
    if (reason) reasons.set(reason, [...(reasons.get(reason) ?? []), node.name]);
  }
  const height = Math.max(...nodes.map((node) => node.height));
  const stalled = quiet > STALL && (reasons.size > 0 || !nodes.some((node) => node.answered));
  if (stalled) setHealth("bad", `Stalled for ${duration(quiet)}`);
  else if (quiet > STALL) setHealth("warn", `No block for ${duration(quiet)}`);
  else setHealth("good", `Committing · height ${count(height)}`);

  byId("stall").hidden = reasons.size === 0;
  byId("stall-title").textContent = stalled ? `Height ${count(height + 1)} cannot be decided yet` : "Some nodes are held up";
  byId("stall-reasons").replaceChildren(...[...reasons].map(([reason, names]) => html("li", {}, html("b", {}, names.join(", ")), reason)));
}

function showControls({ chain_id, nodes, links, outage, load }) {
  byId("chain").textContent = chain_id;
  byId("partition").textContent = selected.size ? `Cut off ${[...selected].sort((a, b) => a - b).join(", ")}` : "Partition in half";
  byId("partition").disabled = nodes.length === 1 || selected.size === nodes.length;
  byId("heal").disabled = !links.flat().some((shape) => shape.cut);
  byId("load").setAttribute("aria-pressed", load);
  for (const kind of OUTAGES) byId(`outage-${kind}`).setAttribute("aria-pressed", outage === kind);
}

function show() {
  updates ??= [
    drawGraph(byId("graph"), view.nodes.length, selected, show, (from, to) => fault(`cut ${from} ${to}`)),
    ...view.nodes.map((_, index) => drawNodeRow(index)),
    showControls, showHealth, showCharts, showBlocks,
  ];
  for (const update of updates) update(view);
}

async function refresh() {
  const next = await fetch("api/view").then((response) => response.json()).catch(() => null);
  setTimeout(refresh, REFRESH_MS);
  document.body.classList.toggle("offline", !next);
  if (!next) return setHealth("", "The testnet is not running");
  if (view && view.chain_id !== next.chain_id) return location.reload();
  view = next;
  show();
}

// listVerbs lets a click start a fault in the text box.
async function listVerbs() {
  const verbs = await (await fetch("api/verbs")).json();
  byId("verbs").replaceChildren(...verbs.flatMap(({ verb, args, effect }) => {
    const start = html("button", {}, `${verb} ${args}`);
    start.addEventListener("click", () => {
      byId("fault").value = `${verb} `;
      byId("fault").focus();
    });
    return [html("dt", {}, start), html("dd", {}, effect)];
  }));
}

function onSubmit(id, handle) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    handle();
  });
}

byId("partition").addEventListener("click", () => {
  fault(`partition ${(selected.size ? [...selected] : firstHalf()).join(",")}`);
  selected.clear();
});
byId("heal").addEventListener("click", () => fault("heal"));
for (const kind of OUTAGES) {
  byId(`outage-${kind}`).addEventListener("click", () => fault(`outage ${view.outage === kind ? "off" : kind}`));
}
byId("load").addEventListener("click", () => post("api/load", view.load ? "off" : "on", byId("tx-result")));
onSubmit("fault-form", () => fault(byId("fault").value));
onSubmit("tx-form", () => {
  const output = byId("tx-result");
  output.className = "";
  output.textContent = "Waiting for a block…";
  post(`api/tx/${byId("tx-node").value}`, byId("tx").value, output);
});
refresh();
listVerbs();

import { byId, count, duration, html, svg } from "./dom.js";

const RECENT_SECONDS = 3;

function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 4, 6, 8, 10].map((step) => step * unit).find((top) => top >= value);
}

function drawBars(root, values, least, format) {
  const left = 44, right = 320, top = 8, bottom = 94, step = (right - left) / values.length;
  const most = roundUp(Math.max(least, ...values));
  const y = (value) => bottom - (bottom - top) * value / most;
  root.replaceChildren(
    ...[0, most / 2, most].flatMap((value) => [
      svg("line", { class: "rule", x1: left, x2: right, y1: y(value), y2: y(value) }),
      svg("text", { class: "axis", x: left - 6, y: y(value) + 3, "text-anchor": "end" }, value ? format(value) : "0"),
    ]),
    ...values.map((value, i) => svg("rect", { x: left + i * step, y: y(value), width: step - 1.2, height: bottom - y(value), rx: 1 })),
    svg("text", { class: "axis", x: left, y: 109 }, `${values.length} s ago`),
    svg("text", { class: "axis", x: right, y: 109, "text-anchor": "end" }, "now"),
  );
}

export function showCharts({ seconds }) {
  const recent = seconds.slice(-RECENT_SECONDS);
  const mean = (field) => recent.reduce((sum, second) => sum + second[field], 0) / recent.length;
  const latest = recent.findLast((second) => second.latency);
  byId("tx-rate").textContent = count(mean("txs"));
  byId("block-rate").textContent = count(mean("blocks"));
  byId("latency-now").textContent = latest ? duration(latest.latency) : "–";
  drawBars(byId("throughput"), seconds.map((second) => second.txs), 10, count);
  drawBars(byId("latency"), seconds.map((second) => second.latency), 10e6, duration);
}

function chip({ name, chosen, lead, txs }) {
  const title = `${name}: ${chosen ? `chosen, ${txs} transactions` : "left out"}`;
  return html("span", { class: `chip ${lead ? "lead" : chosen ? "chosen" : ""}`, title }, chosen ? `${txs}` : "");
}

export function showBlocks({ blocks }) {
  const byName = (a, b) => a.name.localeCompare(b.name, "en", { numeric: true });
  byId("blocks").replaceChildren(...blocks.map((block) => html("tr", {},
    html("td", {}, count(block.height)),
    html("td", { class: "proposals" }, html("div", { class: "chips" }, ...(block.proposals ?? []).toSorted(byName).map(chip))),
    html("td", { class: "number" }, count(block.txs)),
    html("td", { class: block.how }, block.decided_in || "…"),
    html("td", { class: "number muted" }, block.duration ? duration(block.duration) : ""),
  )));
}

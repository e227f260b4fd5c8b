// The charts of throughput and latency, with their latest figures.

import { Chart } from "./chart.js";
import { MODES, byId, figure, sum, swatch } from "./common.js";

const throughputChart = new Chart(byId("throughput"), "transfers a second");
const latencyChart = new Chart(byId("latency"), "milliseconds");

/** The sum over the shards that give a rate. Null if none does. */
export function settledByMode(shards) {
  const rates = shards.map((it) => it.settled_per_second).filter(Boolean);
  if (rates.length === 0) return null;
  return Object.fromEntries(MODES.map((mode) => [mode, sum(rates.map((it) => it[mode]))]));
}

function showKey(id, describe) {
  byId(id).replaceChildren(...MODES.map((mode) => swatch(`mode-${mode}`, `${mode}: ${describe(mode)}`)));
}

export function drawTrends({ shards, latency, refresh_ms: refreshMs }) {
  const rates = settledByMode(shards) ?? {};
  throughputChart.add(rates, refreshMs);
  showKey("throughput-key", (mode) => figure(rates[mode]));

  const medians = Object.fromEntries(Object.entries(latency).map(([mode, it]) => [mode, it.median_ms]));
  latencyChart.add(medians, refreshMs);
  showKey("latency-key", (mode) =>
    mode in latency ? `${figure(medians[mode])} ms (${figure(latency[mode].samples)} timed)` : figure(null),
  );
}

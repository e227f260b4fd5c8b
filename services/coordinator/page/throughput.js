// The chart of transfers settled, over the time for which this page has been open.

import { MODES, byId, figure, sum, svg, swatch } from "./common.js";

const WINDOW_MS = 120_000;
const [WIDTH, HEIGHT] = [600, 150];

let samples = [];

/** The sum over the shards that give a rate. Null if none does. */
export function settledByMode(shards) {
  const rates = shards.map((it) => it.settled_per_second).filter(Boolean);
  if (rates.length === 0) return null;
  return Object.fromEntries(MODES.map((mode) => [mode, sum(rates.map((it) => it[mode]))]));
}

/** Runs of samples with no gap, so that no line is drawn through a time that was not seen. */
function runs(maxGapMs) {
  const found = [];
  samples.forEach((sample, nth) => {
    if (nth === 0 || sample.atMs - samples[nth - 1].atMs > maxGapMs) found.push([]);
    found.at(-1).push(sample);
  });
  return found;
}

export function drawThroughput({ shards, refresh_ms: refreshMs }) {
  const [nowMs, rates] = [performance.now(), settledByMode(shards)];
  if (rates) samples.push({ atMs: nowMs, rates });
  samples = samples.filter(({ atMs }) => nowMs - atMs <= WINDOW_MS);
  const peak = Math.max(1, ...samples.flatMap((sample) => Object.values(sample.rates)));
  const step = 10 ** Math.floor(Math.log10(peak));
  const top = Math.ceil(peak / step) * step;
  const point = (sample, mode) => [WIDTH * (1 - (nowMs - sample.atMs) / WINDOW_MS), HEIGHT * (1 - sample.rates[mode] / top)];
  const line = (run, mode) => svg("polyline", { class: `mode-${mode}`, points: [run[0], ...run].map((it) => point(it, mode)).join(" ") });
  byId("throughput").replaceChildren(...runs(3 * refreshMs).flatMap((run) => MODES.map((mode) => line(run, mode))));
  byId("throughput-scale").textContent = `The top line is ${figure(top)}.`;
  byId("throughput-key").replaceChildren(...MODES.map((mode) => swatch(`mode-${mode}`, `${mode}: ${figure(rates?.[mode])}`)));
}

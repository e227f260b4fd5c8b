// The ring: a wheel of validators for each shard, and a curve for each busy lane.

import { MODES, STATES, byId, figure, svg } from "./common.js";

/** With more shards than this, the wheels are too small to hold their numbers and heights. */
const MAX_ROOMY_SHARDS = 12;
const MAX_NUMBERS = 32;
const MAX_ARCS = 16;
export const MAX_DRAWN_LANES = 96;

function layoutOf(count) {
  const isRoomy = count <= MAX_ROOMY_SHARDS;
  const radius = count === 1 ? 0 : isRoomy ? 238 : 245;
  const wheel = Math.min(isRoomy ? 52 : 22, (0.85 * Math.PI * 245) / count);
  // Two shards stand side by side. Otherwise the first is at the top.
  const turn = count === 2 ? -Math.PI : -Math.PI / 2;
  const at = (shard, distance = radius) => {
    const angle = turn + (2 * Math.PI * shard) / count;
    return [distance * Math.cos(angle), distance * Math.sin(angle)];
  };
  return { count, isRoomy, radius, wheel, at };
}

/** An arc for each validator, or in a large shard for each state. */
function arcs(validators, wheel) {
  const countOf = (state) => validators.filter((it) => it.state === state).length;
  const parts =
    validators.length <= MAX_ARCS
      ? validators.map(({ state }) => [state, 1])
      : Object.keys(STATES).map((state) => [state, countOf(state)]);
  const shown = parts.filter(([, size]) => size > 0);
  const width = Math.max(wheel / 6, Math.min(wheel / 2, 4));
  const gap = shown.length > 1 ? Math.min(0.12, validators.length / 40) : 0;
  let start = 0;
  return shown.map(([state, size]) => {
    const arc = svg("circle", {
      class: `arc state-${state}`,
      r: wheel - width / 2,
      transform: "rotate(-90)",
      pathLength: validators.length,
      "stroke-width": width,
      "stroke-dasharray": `${size - gap} ${validators.length}`,
      "stroke-dashoffset": -start - gap / 2,
    });
    start += size;
    return arc;
  });
}

function labels({ shard, height }, { count, isRoomy, radius, wheel, at }) {
  if (isRoomy) {
    const short = height.toLocaleString("en", height < 1e5 ? {} : { notation: "compact" });
    return [svg("text", { class: "name", y: -11 }, `S${shard}`), svg("text", { class: "height", y: 12 }, short)];
  }
  if (shard % Math.ceil(count / MAX_NUMBERS) !== 0) return [];
  const [[x, y], [outerX, outerY]] = [at(shard), at(shard, radius + wheel + 18)];
  return [svg("text", { class: "name", x: outerX - x, y: outerY - y }, `${shard}`)];
}

function node(shard, layout, isChosen, choose) {
  const group = svg(
    "g",
    { class: isChosen ? "node chosen" : "node", transform: `translate(${layout.at(shard.shard)})` },
    svg("title", {}, `Shard ${shard.shard}, height ${figure(shard.height)}`),
    svg("circle", { class: "body", r: layout.wheel }),
    ...arcs(shard.validators, layout.wheel),
    ...labels(shard, layout),
  );
  group.addEventListener("click", () => choose(shard.shard));
  return group;
}

/** Each mode bends by its own amount, and the way back bends to the other side. */
function curve({ lane, items_per_second: rate, backlog_items: backlog }, layout, topRate, isCrowded) {
  const [from, to] = [layout.at(lane.source), layout.at(lane.destination)];
  const [dx, dy] = [to[0] - from[0], to[1] - from[1]];
  const length = Math.hypot(dx, dy);
  const bend = Math.min(length / 9, layout.count === 2 ? 60 : 16) * (0.7 + MODES.indexOf(lane.mode));
  const pull = 0.5 * Math.min(0.55 + 0.3 * (1 - length / layout.radius), 0.8);
  const control = [(from[0] + to[0]) * pull - (dy / length) * bend, (from[1] + to[1]) * pull + (dx / length) * bend];
  const beside = ([x, y], margin) => {
    const share = (layout.wheel + margin) / Math.hypot(control[0] - x, control[1] - y);
    return [x + (control[0] - x) * share, y + (control[1] - y) * share];
  };
  const width = 1 + (isCrowded ? 1.5 : 5) * Math.sqrt((rate ?? 0) / topRate);
  const head = 5 + 1.5 * width;
  const [start, end] = [beside(from, 2), beside(to, 2 + head)];
  const degrees = (Math.atan2(to[1] - control[1], to[0] - control[0]) * 180) / Math.PI;
  const isStuck = rate === 0 && backlog !== 0;
  return svg(
    "g",
    { class: `mode-${lane.mode}`, opacity: isCrowded && !isStuck ? 0.5 : 0.9 },
    svg("title", {}, `${lane.source} to ${lane.destination}, ${lane.mode}: ${figure(rate)} items a second, ${figure(backlog)} in backlog`),
    svg("path", { class: isStuck ? "lane stuck" : "lane", "stroke-width": width, d: `M${start} Q${control} ${end}` }),
    svg("path", { class: "head", transform: `translate(${end}) rotate(${degrees})`, d: `M0,${-head / 2} L${head},0 L0,${head / 2}z` }),
  );
}

export function drawRing(shards, rankedLanes, chosenShard, choose) {
  const layout = layoutOf(shards.length);
  const lanes = rankedLanes.slice(0, MAX_DRAWN_LANES);
  const topRate = Math.max(1, ...lanes.map((it) => it.items_per_second ?? 0));
  byId("ring").setAttribute("viewBox", shards.length <= 2 ? "-300 -150 600 300" : "-305 -305 610 610");
  byId("ring").replaceChildren(
    ...lanes.map((lane) => curve(lane, layout, topRate, lanes.length > 24)).reverse(),
    ...shards.map((shard) => node(shard, layout, shard.shard === chosenShard, choose)),
  );
}

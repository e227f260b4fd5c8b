// Polls the gateway, and hands each overview to the parts that draw it.

import { MODES, STATES, ask, byId, figure, sum, swatch } from "./common.js";
import { startLookup } from "./lookup.js";
import { drawRing } from "./ring.js";
import { showFaults, showLanes, showShards } from "./tables.js";
import { drawTrends, settledByMode } from "./trends.js";

const RETRY_MS = 2000;

let overview = null;
let chosenShard = null;

function choose(shard) {
  chosenShard = shard === chosenShard ? null : shard;
  draw();
}

/** The chosen shard's lanes or all, the most troubled and then the busiest first. */
function rankedLanes() {
  const isShown = ({ lane }) => [null, lane.source, lane.destination].includes(chosenShard);
  const weight = (it) => (it.backlog_items ?? it.sent - it.applied) * 10 + (it.items_per_second ?? 0);
  return overview.lanes.filter(isShown).sort((a, b) => weight(b) - weight(a));
}

function showTotals() {
  const { chain_id: chain, shards, lanes } = overview;
  const validators = shards.flatMap((shard) => shard.validators);
  const ready = validators.filter((it) => it.state === "ready").length;
  const settled = settledByMode(shards);
  const backlogs = lanes.map((it) => it.backlog_items);
  const size = `${shards.length} ${shards.length === 1 ? "shard" : "shards"}`;
  byId("network").textContent = `network ${chain.slice(0, 8)}, ${size} of ${shards[0].validators.length}`;
  byId("ready").textContent = `${figure(ready)} of ${figure(validators.length)}`;
  // Where a shard gives no figure, the others' sum is only a lower bound.
  const atLeast = (isPartial) => (isPartial ? "≥ " : "");
  byId("settled").textContent = settled
    ? atLeast(shards.some((it) => !it.settled_per_second)) + figure(sum(Object.values(settled)))
    : figure(null);
  byId("backlog").textContent = atLeast(backlogs.includes(null)) + figure(sum(backlogs));
}

function draw() {
  const lanes = rankedLanes();
  showTotals();
  showFaults(overview.shards);
  drawRing(overview.shards, lanes, chosenShard, choose);
  showLanes(lanes, chosenShard);
  showShards(overview.shards, chosenShard, choose);
}

function showConnection(text, isStale) {
  document.body.classList.toggle("stale", isStale);
  // A screen reader would announce the same text each time that it was set.
  if (byId("connection").textContent !== text) byId("connection").textContent = text;
}

async function poll() {
  // A tab that nobody sees must not load the network that is being measured.
  if (!document.hidden) {
    try {
      const previous = overview;
      overview = await ask("v1/overview");
      if (previous?.chain_id !== overview.chain_id) chosenShard = null;
      draw();
      drawTrends(overview);
      showConnection(`Live, every ${figure(overview.refresh_ms / 1000)} s`, false);
    } catch (error) {
      showConnection(`The gateway does not answer (${error.message}). Trying again.`, true);
    }
  }
  setTimeout(poll, overview?.refresh_ms ?? RETRY_MS);
}

byId("mode-key").append("Lanes:", ...MODES.map((mode) => swatch(`mode-${mode}`, mode)));
byId("state-key").append("Validators:", ...Object.entries(STATES).map(([state, name]) => swatch(`state-${state}`, name)));
startLookup();
poll();

// The ring's figures as text: faults, lanes and validators.

import { STATES, byId, figure, html, row, swatch } from "./common.js";
import { MAX_DRAWN_LANES } from "./ring.js";

/** Enough for every lane of one shard among 64. */
const MAX_LISTED_LANES = 400;
const MAX_LISTED_FAULTS = 20;

export function showFaults(shards) {
  const faults = shards.flatMap(({ shard, validators }) =>
    validators.flatMap(({ faults }, index) => faults.map((text) => `Validator ${shard}-${index} says: ${text}`)),
  );
  const more = faults.length - MAX_LISTED_FAULTS;
  if (more > 0) faults.splice(MAX_LISTED_FAULTS, more, `${more} more; proxima status lists them all.`);
  // Replacing the same text would take away a reader's selection.
  if (byId("faults").textContent !== faults.join("")) {
    byId("faults").replaceChildren(...faults.map((text) => html("li", {}, text)));
  }
}

export function showLanes(lanes, chosenShard) {
  const rows = lanes.slice(0, MAX_LISTED_LANES).map(({ lane, sent, applied, ...load }) =>
    row(
      `${lane.source} → ${lane.destination}`,
      swatch(`mode-${lane.mode}`, lane.mode),
      figure(load.items_per_second),
      figure(load.backlog_items),
      figure(Math.max(0, sent - applied)),
    ),
  );
  byId("lanes").tBodies[0].replaceChildren(...rows);
  byId("lanes-title").textContent = chosenShard === null ? "Lanes" : `Lanes of shard ${chosenShard}`;
  let note = "";
  if (lanes.length === 0) note = "No lane is busy. The command proxima load makes traffic.";
  if (lanes.length > rows.length) note = `The ${rows.length} most loaded of ${figure(lanes.length)} busy lanes.`;
  if (lanes.length > MAX_DRAWN_LANES) note += ` The ring draws the first ${MAX_DRAWN_LANES}.`;
  byId("lanes-note").textContent = note;
}

function member({ state, height }, index) {
  const words = [state === "ready" ? "" : STATES[state], height === null ? "" : figure(height)];
  const element = swatch(`state-${state}`, `${index}: ${words.join(" ").trim()}`);
  element.title = `Validator ${index}: ${STATES[state]}`;
  return element;
}

/** The buttons are kept from one overview to the next, so that the keyboard's focus stays. */
export function showShards(shards, chosenShard, choose) {
  const list = byId("shards");
  if (list.children.length !== shards.length) {
    list.replaceChildren(...shards.map(() => html("button", { type: "button" })));
  }
  for (const { shard, height, validators } of shards) {
    const button = list.children[shard];
    button.onclick = () => choose(shard);
    button.setAttribute("aria-pressed", shard === chosenShard);
    button.replaceChildren(
      html("strong", {}, `Shard ${shard} at ${figure(height)}`),
      html("span", { class: "members" }, ...validators.map(member)),
    );
  }
}

// Finds a transfer or an account. The query is the URL's fragment, so a result can be linked to.

import { ask, byId, figure, html, row, swatch } from "./common.js";

const HISTORY_ENTRIES = 10;
const MAX_QUOTED_CHARS = 80;
const STAGES = {
  pending: "Waiting in the pool",
  in_flight: "Sender debited",
  settled: "Settled: recipient credited",
  refunded: "Refunded: the destination refused it, and the sender is paid back",
  rejected: "Rejected: it used its nonce and moved nothing",
};

const paragraph = (...children) => html("p", {}, ...children);
const link = (hex) => html("a", { href: `#${hex}`, title: hex }, `${hex.slice(0, 10)}…`);
// Amounts are strings, because they can be too large for a Number.
const amount = (digits) => BigInt(digits).toLocaleString("en");

async function describeTransfer(id, furthest) {
  const [path, proof] = await Promise.all([ask(`v1/transfers/${id}/path`), ask(`v1/transfers/${id}/proof`).catch(() => null)]);
  const steps = (path.steps.length > 0 ? path.steps : [furthest]).map(({ status, shard, height }) =>
    html("li", {}, `${status === "in_flight" && height === null ? "On its way" : STAGES[status]}, in shard ${shard}${height === null ? "" : ` at block ${figure(height)}`}`),
  );
  const parts = [html("h3", {}, "Transfer")];
  if (proof) {
    const { from, to, mode, ...transfer } = proof.transfer;
    parts.push(paragraph(`${amount(transfer.amount)} from `, link(from), " to ", link(to), " ", swatch(`mode-${mode}`, mode)));
  }
  parts.push(html("ol", {}, ...steps));
  if (path.unanswered.length > 0) parts.push(paragraph(`Shards out of reach: ${path.unanswered.join(", ")}.`));
  if (path.pruned) parts.push(paragraph(`Shards whose pruned blocks may hold another step: ${path.pruned.join(", ")}.`));
  return parts;
}

function historyTable(entries) {
  const headings = ["Block", "Transfer", "From", "To", "Amount", "Mode", "Stage"].map((it) => html("th", {}, it));
  const rows = entries.map(({ height, status, transfer: it }) =>
    row(figure(height), link(it.id), link(it.from), link(it.to), amount(it.amount), swatch(`mode-${it.mode}`, it.mode), status.replace("_", " ")),
  );
  const table = html("table", {}, html("thead", {}, html("tr", {}, ...headings)), html("tbody", {}, ...rows));
  return html("div", { class: "scroll" }, table);
}

/** Null for an address that has never been used. */
async function describeAccount(address) {
  const [account, history] = await Promise.all([
    ask(`v1/accounts/${address}`),
    ask(`v1/accounts/${address}/history?limit=${HISTORY_ENTRIES}`),
  ]);
  if (account.balance === "0" && account.nonce === "0" && history.entries.length === 0) return null;
  const place = `in shard ${account.shard} at block ${figure(account.height)}`;
  const parts = [html("h3", {}, "Account"), paragraph(`Balance ${amount(account.balance)} and nonce ${amount(account.nonce)}, ${place}.`)];
  if (history.entries.length > 0) parts.push(historyTable(history.entries));
  if (history.next) parts.push(html("p", { class: "note" }, `These are its newest ${HISTORY_ENTRIES} entries.`));
  else if (history.pruned_before) parts.push(html("p", { class: "note" }, `Blocks before ${figure(history.pruned_before)} are pruned.`));
  return parts;
}

/** An id and an address look alike, so it tries both. */
async function describe(query) {
  const hex = query.toLowerCase().replace(/^0x/, "");
  if (!/^[0-9a-f]{64}$/.test(hex)) {
    return [paragraph(`“${query.slice(0, MAX_QUOTED_CHARS)}” is neither a transfer's id nor an address. Each is 64 hex digits.`)];
  }
  const transfer = await ask(`v1/transfers/${hex}`).catch((error) => error);
  if (!(transfer instanceof Error)) return describeTransfer(hex, transfer);
  const asTransfer = transfer.status === 404 ? "No shard knows a transfer with this id." : `As a transfer's id: ${transfer.message}.`;
  return (await describeAccount(hex)) ?? [paragraph(`${asTransfer} As an address, it has a balance of 0 and no history.`)];
}

let latestSearch = 0;

async function search() {
  const query = new URLSearchParams(`q=${location.hash.slice(1)}`).get("q").trim();
  const thisSearch = ++latestSearch;
  byId("query").value = query;
  if (query === "") return byId("found").replaceChildren();
  byId("found").replaceChildren(paragraph("Looking…"));
  const parts = await describe(query).catch((error) => [paragraph(`The look-up failed: ${error.message}`)]);
  if (thisSearch === latestSearch) byId("found").replaceChildren(...parts);
}

export function startLookup() {
  byId("lookup").addEventListener("submit", (event) => {
    event.preventDefault();
    const before = location.hash;
    location.hash = new URLSearchParams({ q: byId("query").value.trim() }).toString().slice("q=".length);
    if (location.hash === before) search();
  });
  addEventListener("hashchange", search);
  search();
}

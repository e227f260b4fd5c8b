"""Compare modes: both sets of books, and what each mode achieves."""

from .model import Dashboard, Panel, chart, dashboard, stat, table, text_variable
from .promql import (
    VALIDATORS,
    counted,
    mean,
    once_a_shard,
    percentile,
    percentiles,
    rate,
    ratio,
    relabel,
    total,
    total_rate,
    with_shard,
)

PAPER_TABLE = "The paper's books (live)"
WIRE_TABLE = "The wire's books (live)"
PROJECTED_TABLE = "The paper's books at $validators validators a shard (formula)"

# The wire's books have no mode label. These purposes occur in one mode; all others are shared.
OWN_PURPOSES = {
    "2pc": ["2pc_batch"],
    "receipt": ["receipt_batch"],
    "digest": ["hint", "digest_offer", "digest_conflicts"],
}
AFTER_FINALITY = [
    "header",
    "fetch",
    "2pc_batch",
    "receipt_batch",
    "digest_offer",
    "digest_conflicts",
    "batch_relay",
]
# The batches that cross, one after another, before a transfer is credited.
LEGS_TO_CREDIT = {"2pc": 3, "receipt": 1, "digest": 1}

MESSAGES, BYTES = "proxima_paper_messages_total", "proxima_paper_bytes_total"
WIRE_BYTES = "proxima_wire_bytes_total"
LATE_BYTES = f'{WIRE_BYTES}{{purpose=~"{"|".join(AFTER_FINALITY)}"}}'
CONFLICTS, DIGEST_ITEMS = "proxima_lane_conflicts_total", 'proxima_lane_items_total{mode="digest"}'
COVERS = (
    "Exact counts within the time range, not extrapolated, and kept across restarts. They lack what"
    " a node counted between its last scrape and its end."
)


def by_mode(counter: str) -> str:
    return total(counted(counter, "mode"), "mode")


def crossed() -> str:
    """Cross-shard transfers. Every validator of the source counts each, so one speaks for all."""
    debited = counted('proxima_transfers_total{status="in_flight"}', "mode")
    seen = f"last_over_time({VALIDATORS}[$__range])"
    return total(f"max by (shard, mode) ({with_shard(debited, seen)})", "mode")


def projected(counter: str) -> str:
    inside = with_shard(counted(f'{counter}{{scope="intra"}}', "mode"))
    one_validator = total(f"avg by (shard, mode) ({inside})", "mode")
    across = by_mode(f'{counter}{{scope="cross"}}')
    return f"({across} + {one_validator} * $validators)"


def purposes_by_mode(query: str) -> str:
    query = relabel(query, "mode", "shared")
    for mode, purposes in OWN_PURPOSES.items():
        query = relabel(query, "mode", mode, "purpose", "|".join(purposes))
    return total(query, "mode")


def tables() -> list[list[Panel]]:
    across = by_mode(f'{MESSAGES}{{scope="cross"}}')
    paper = table(
        PAPER_TABLE,
        "Cross-shard steps that really happened, each priced as if it were sent alone, at the"
        f" paper's sizes. Across is the messages between shards. {COVERS}",
        {
            "Transfers": crossed(),
            "Batches": by_mode("proxima_lane_batches_total"),
            "Conflicts": relabel(total(counted(CONFLICTS)), "mode", "digest"),
            "Messages": by_mode(MESSAGES),
            "Across": across,
            "Bytes": by_mode(BYTES),
        },
    )
    wire = table(
        WIRE_TABLE,
        "What nodes really wrote to their links. A mode's row has only the purposes that are its"
        " own: its batches, or hints, offers and conflicts. Consensus, gossip, headers, polls and"
        " TLS are shared, although 2pc causes more of them; a load's report splits those too, by"
        f" running one mode at a time. Refunds travel as receipts. {COVERS}",
        {
            heading: purposes_by_mode(counted(counter, "purpose"))
            for heading, counter in {
                "Frames": "proxima_wire_frames_total",
                "Bytes": WIRE_BYTES,
                "Bytes after finality": LATE_BYTES,
            }.items()
        },
    )
    projection = table(
        PROJECTED_TABLE,
        "Not a measurement: cross + intra × N ÷ live validators, shard by shard, from the live"
        " counts. Live validators are those that answer at the end of the time range. Set N at the"
        " top of the page. Batches and conflicts are taken to stay as they were.",
        {
            "Messages": projected(MESSAGES),
            "Across": across,
            "KiB": f"{projected(BYTES)} / 1024",
            "Messages a transfer": ratio(projected(MESSAGES), crossed()),
        },
    )
    validators = stat(
        "Live validators a shard",
        "none",
        "The validators that answer, as a mean over the shards. The live table is for this many.",
        f"avg(count by (shard) ({VALIDATORS}))",
    )
    restarts = stat(
        "Restarts",
        "none",
        "Restarts of a node within the time range. After one, the tables may be slightly short.",
        "sum(changes(proxima_start_time_seconds[$__range]))",
        red_from=1,
    )
    return [[paper, wire], [projection], [validators, restarts]]


def speed() -> list[list[Panel]]:
    settled = once_a_shard(rate('proxima_transfers_total{status="settled"}'), "mode")
    failed = rate('proxima_transfers_total{status=~"refunded|rejected"}')
    hop = (
        "From a batch's source header to its destination's, as the coordinator sees it, estimated"
        " from buckets. A credit takes one such hop under receipt and digest, and three under 2pc."
        " Latency from submission to credit is in a load's report."
    )
    return [
        [
            chart(
                "Settled a second",
                "cps",
                "Transfers credited, each counted once. It includes same-shard transfers, such as"
                " those that fund a load.",
                {"{{mode}}": total(settled, "mode")},
            ),
            chart(
                "Refunded or rejected a second",
                "cps",
                "Transfers that ended without a credit, each counted once.",
                {"{{mode}} {{status}}": total(once_a_shard(failed, "mode, status"), "mode, status")},
            ),
        ],
        [
            chart(
                "Latency: admission to the source's finality",
                "s",
                "From entering a validator's pool to a final block of the source shard, estimated"
                " from buckets. This part is common to all modes.",
                percentiles("proxima_admission_to_finality_seconds"),
            ),
            *(
                chart(
                    f"Latency: one hop between shards, p{percent}",
                    "s",
                    hop,
                    {"{{mode}}": percentile(percent, "proxima_lane_delivery_seconds", "mode")},
                )
                for percent in (50, 99)
            ),
        ],
    ]


def over_legs(histogram: str) -> str:
    """A batch's mean time, as often as a transfer of its mode spends it."""
    means = {mode: mean(histogram, "mode", f'{{mode="{mode}"}}') for mode in LEGS_TO_CREDIT}
    return "(" + " or ".join(f"{means[mode]} * {legs}" for mode, legs in LEGS_TO_CREDIT.items()) + ")"


def stages() -> list[Panel]:
    in_source = mean("proxima_admission_to_finality_seconds")
    source_consensus = mean("proxima_source_consensus_seconds")
    hops = over_legs("proxima_lane_delivery_seconds")
    in_destination = over_legs("proxima_destination_consensus_seconds")
    legs = "It is a batch's mean, times the legs before a cross-shard transfer's credit: three under 2pc, else one."
    return [
        chart(
            "Stages in the source shard",
            "s",
            "From entering a validator's pool to the proposal of the transfer's block, and from"
            " there to finality. Means over the transfers of all modes.",
            {
                "waiting for the block": f"clamp_min({in_source} - {source_consensus}, 0)",
                "source consensus": source_consensus,
            },
        ),
        chart(
            "Stage: delivery",
            "s",
            f"A hop between shards as the coordinator sees it, less the destination's consensus. {legs}",
            {"{{mode}}": f"clamp_min({hops} - {in_destination}, 0)"},
        ),
        chart(
            "Stage: destination consensus",
            "s",
            f"From a batch being whole at a validator to its finality, with the wait for a block. {legs}",
            {"{{mode}}": in_destination},
        ),
    ]


def digests() -> list[Panel]:
    return [
        chart(
            "Hints in time",
            "percentunit",
            "The share of digest items that the destination already held as hints. A hint that came"
            " late counts as missing, like one never sent: only a load's report knows how many were"
            " sent. There is no value while no digest batch crosses.",
            {"in time": f"1 - {ratio(total_rate(CONFLICTS), total_rate(DIGEST_ITEMS))}"},
        ),
        chart(
            "Conflicts a second",
            "cps",
            "Items of digest batches that had to travel, beside all their items.",
            {"conflicts": total_rate(CONFLICTS), "items": total_rate(DIGEST_ITEMS)},
        ),
        chart(
            "Reconciliations a second",
            "cps",
            "Digest batches, by the round trips that they needed after the offer. A batch that two"
            " coordinators carried counts twice.",
            {"{{round_trips}}": total_rate("proxima_reconciliations_total", "round_trips")},
        ),
        chart(
            "Deliveries a second",
            "cps",
            "Digest batches, by the delivery method of their offer. A batch that two coordinators"
            " carried counts twice.",
            {"{{delivery}}": total_rate("proxima_deliveries_total", "delivery")},
        ),
    ]


def traffic() -> list[Panel]:
    return [
        chart(
            "The paper's messages a second",
            "cps",
            "Logical steps, between shards and inside them, at this network's size.",
            {"{{mode}}": total_rate(MESSAGES, "mode")},
        ),
        chart(
            "Wire bytes after finality",
            "binBps",
            "What has to move between a source's final block and the destination's. Shared is"
            " headers, fetches and relayed batches.",
            {"{{mode}}": purposes_by_mode(rate(LATE_BYTES))},
        ),
        chart(
            "Wire bytes by purpose",
            "binBps",
            "Everything that nodes write to each other. Purposes with no traffic are left out.",
            {"{{purpose}}": f"{total_rate(WIRE_BYTES, 'purpose')} > 0"},
        ),
    ]


def build() -> Dashboard:
    size = text_variable("validators", "Project to N validators a shard", "A number. The paper uses 100.", "100")
    return dashboard(
        "compare",
        "Compare modes",
        "The cost and speed of 2pc, receipt and digest, side by side.",
        [size],
        [
            "Two sets of books",
            *tables(),
            "Throughput and latency",
            *speed(),
            "Stages of latency, as means",
            stages(),
            "Digests",
            digests(),
            "Traffic",
            traffic(),
        ],
    )

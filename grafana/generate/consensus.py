"""Consensus: how each shard agrees."""

from .model import Dashboard, Panel, chart, dashboard, shard_variable
from .promql import CHOSEN_VALIDATORS, once_a_shard, percentiles, rate, ratio, total, with_shard

SHARD = "shard {{shard}}"


def chosen(query: str) -> str:
    return with_shard(query, CHOSEN_VALIDATORS)


def shard_rate(counter: str) -> str:
    """For events that every validator of a shard counts."""
    return once_a_shard(total(rate(counter), "instance"), validators=CHOSEN_VALIDATORS)


def summed_rate(counter: str, by: str = "shard") -> str:
    """For events that one validator counts, or of which only a mean is wanted."""
    return total(chosen(rate(counter)), by)


def mean(histogram: str) -> str:
    return ratio(summed_rate(f"{histogram}_sum"), summed_rate(f"{histogram}_count"))


def blocks() -> list[list[Panel]]:
    height = chosen("proxima_height")
    top = f"max by (shard) ({height})"
    fast = summed_rate('proxima_blocks_total{path="fast"}')
    return [
        [
            chart(
                "Height",
                "none",
                "Each shard's highest durable block. An idle shard makes no blocks, so a flat line alone is no fault.",
                {SHARD: top},
            ),
            chart(
                "Blocks behind",
                "none",
                "How far each validator is below its shard's highest. Nodes are scraped up to 5 s"
                " apart, so under load a steady gap of up to 5 s of blocks is no lag.",
                {"{{instance}}": f"{top} - on (shard) group_right () ({height})"},
            ),
            chart(
                "Blocks a second",
                "cps",
                "Blocks finalized, as the shard's median validator counts them.",
                {SHARD: shard_rate("proxima_blocks_total")},
            ),
        ],
        [
            chart(
                "Fast-path share",
                "percentunit",
                "Blocks made final by the prepare votes of all validators. One absent validator"
                " takes it to zero, and the baselines have no fast path. An idle shard has no value.",
                {SHARD: ratio(fast, summed_rate("proxima_blocks_total"))},
            ),
            chart(
                "Proposal to finality",
                "s",
                "From first seeing a proposal to its finality, estimated from buckets.",
                percentiles("proxima_block_finalization_seconds", "shard", SHARD, CHOSEN_VALIDATORS),
            ),
            chart(
                "Items a block",
                "short",
                "The mean of transfers and inbound items in a block.",
                {SHARD: mean("proxima_block_items")},
            ),
        ],
    ]


def views() -> list[Panel]:
    return [
        chart(
            "View",
            "none",
            "The highest view that a validator is in. It is 0 while first leaders succeed.",
            {SHARD: f"max by (shard) ({chosen('proxima_view')})"},
        ),
        chart(
            "View changes and timeouts",
            "cps",
            "Views entered after a height's first, and views given up, at the median validator.",
            {
                f"{SHARD} changes": shard_rate("proxima_view_changes_total"),
                f"{SHARD} timeouts": shard_rate("proxima_view_timeouts_total"),
            },
        ),
        chart(
            "Faults seen",
            "cps",
            "Sightings by all of a shard's validators, so one fault may count several times. Their"
            " logs name the culprit.",
            {
                f"{SHARD} {kind}": summed_rate(f"proxima_{kind}_total")
                for kind in ("equivocations", "misconduct", "invalid")
            },
        ),
    ]


def digests() -> list[Panel]:
    samples = "proxima_reputation_samples_total"
    distances = total(chosen(f"proxima_reputation_mean_distance * {samples}"), "shard, validator")
    return [
        chart(
            "Digest distance",
            "short",
            "How far voters' digests were from the proposal's. One missing transfer is about 1.6."
            " The percentile is estimated from buckets.",
            {f"{SHARD} mean": mean("proxima_digest_distance")}
            | percentiles("proxima_digest_distance", "shard", SHARD, CHOSEN_VALIDATORS),
        ),
        chart(
            "Reputation",
            "short",
            "Each validator's mean distance, over all that its peers have seen since they started."
            " Lower is better. Digests are self-reported, so this is advice and not evidence.",
            {"validator-{{shard}}-{{validator}}": ratio(distances, total(chosen(samples), "shard, validator"))},
        ),
        chart(
            "Stragglers",
            "cps",
            "Voters that lacked part of a proposal, and were pushed it or left out as too distant.",
            {f"{SHARD} {{{{treatment}}}}": summed_rate("proxima_stragglers_total", "shard, treatment")},
        ),
    ]


def build() -> Dashboard:
    return dashboard(
        "consensus",
        "Consensus",
        "Heights, the fast path, views, distances and reputation in each shard.",
        [shard_variable()],
        ["Blocks", *blocks(), "Views and faults", views(), "Digests", digests()],
    )

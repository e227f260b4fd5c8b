"""Operations: what waits, what is refused, and what the nodes use."""

from .model import Dashboard, Panel, chart, dashboard, stat
from .promql import once_a_shard, percentile, rate, total, total_rate

LANE_LABELS = "source, destination, mode"
LANE = "{{source}} to {{destination}}, {{mode}}"
NODE = "{{instance}}"


def ours(query: str) -> str:
    """Other programs export the process metrics too."""
    return f"{query} and on (instance) proxima_node_info"


def nodes_down() -> str:
    """A pod that is gone has no `up`, so the chart records how many there should be. Elsewhere targets are fixed."""
    wanted = "max by (role) (proxima:nodes:wanted)"
    missing = f"{wanted} - (count by (role) (proxima_node_info) or 0 * {wanted})"
    return f'sum(clamp_min({missing}, 0)) or sum(1 - up{{job="proxima"}})'


def health() -> list[Panel]:
    return [
        stat("Nodes ready", "none", "Nodes whose /readyz succeeds.", "sum(proxima_ready)"),
        stat(
            "Nodes not ready",
            "none",
            "Nodes that answer but cannot serve yet, for example while they catch up.",
            "sum(1 - proxima_ready)",
            red_from=1,
        ),
        stat(
            "Nodes down",
            "none",
            "Validators and coordinators that should run, and are gone or cannot be scraped.",
            nodes_down(),
            red_from=1,
        ),
        stat(
            "Longest lane stall",
            "s",
            "The longest that any lane with undelivered batches has now stood still.",
            "max(proxima_lane_stalled_seconds)",
            red_from=30,
        ),
    ]


def lanes() -> list[list[Panel]]:
    return [
        [
            chart(
                "Lane backlog",
                "short",
                "Items that a source has sent and not yet seen proven delivered, at its median"
                " validator. Past its limit, the source refuses new transfers to that lane.",
                {LANE: once_a_shard("proxima_lane_backlog_items", LANE_LABELS)},
            ),
            chart(
                "Undelivered batches",
                "short",
                "Batches sent and not yet applied, by the coordinator that sees the most.",
                {LANE: f"max by ({LANE_LABELS}) (proxima_lane_undelivered_batches)"},
            ),
            chart(
                "Value in flight",
                "short",
                "Money debited and not yet proven credited, in the ledger's units, counted once a"
                " shard. It returns to zero when the network is idle.",
                {"{{place}}": total(once_a_shard("proxima_value_in_flight", "place"), "place")},
            ),
        ],
        [
            chart(
                "Pools",
                "short",
                "Transfers at each shard's median validator. Waiting ones are behind a nonce gap.",
                {"shard {{shard}} {{state}}": once_a_shard("proxima_pool_transfers", "state")},
            ),
            chart(
                "Hints and escrows",
                "short",
                "Hints held for digest batches to come, and 2pc transfers not yet acknowledged.",
                {
                    "shard {{shard}} hints": once_a_shard("proxima_hints"),
                    "shard {{shard}} escrows": once_a_shard("proxima_open_escrows"),
                },
            ),
            chart(
                "Retries and failovers",
                "cps",
                "Batches that a coordinator sent again, and its moves to another validator.",
                {
                    "{{mode}} retries": total_rate("proxima_lane_retries_total", "mode"),
                    "feed moves": total_rate("proxima_feed_moves_total"),
                    "gateway failovers": total_rate("proxima_gateway_failovers_total"),
                },
            ),
        ],
    ]


def refusals() -> list[Panel]:
    refused = f"{rate('proxima_refusals_total')} * on (instance) group_left (role) proxima_node_info"
    by_role = total(refused, "role")
    return [
        chart(
            "Refusals",
            "cps",
            "Refused requests and transfers, by code, with totals. A refusal that passes through"
            " the gateway can count under both roles.",
            {"{{role}} total": by_role, "{{role}} {{code}}": f"{total(refused, 'role, code')} > 0"},
        ),
        chart(
            "Drops",
            "cps",
            "What nodes shed or turned away, summed over all of them.",
            {
                "frames: {{reason}}": total_rate("proxima_dropped_frames_total", "reason"),
                "pool: {{reason}}": total_rate("proxima_pool_dropped_total", "reason"),
                "hints": total_rate("proxima_hints_dropped_total"),
                "hints refused": total_rate("proxima_hints_refused_total"),
                "throttled messages": total_rate("proxima_throttled_total"),
                "links refused": total_rate("proxima_refused_links_total"),
                "malformed frames": total_rate("proxima_malformed_frames_total"),
            },
        ),
        chart(
            "HTTP requests",
            "reqps",
            "Answers by all nodes, with the gateway's own requests to validators and the scrapes.",
            {"{{status}}": total_rate("proxima_http_requests_total", "status")},
        ),
    ]


def database() -> list[Panel]:
    commits, checkpoints = "proxima_database_commit_seconds", "proxima_database_checkpoint_seconds"
    return [
        chart(
            "Database commit, p99",
            "s",
            "One durable write, estimated from buckets. Every vote waits for one.",
            {NODE: percentile(99, commits, "instance")},
        ),
        chart(
            "Time in the database",
            "percentunit",
            "The share of each second that a node spends on commits and on checkpoints.",
            {
                f"{NODE} commits": rate(f"{commits}_sum"),
                f"{NODE} checkpoints": rate(f"{checkpoints}_sum"),
            },
        ),
        chart(
            "Database errors",
            "cps",
            "Writes that failed.",
            {NODE: rate("proxima_database_errors_total")},
        ),
    ]


def retention() -> list[Panel]:
    return [
        chart(
            "Store size",
            "bytes",
            "Each validator's tables and indexes. With retention it levels off.",
            {NODE: "proxima_store_bytes"},
        ),
        chart(
            "Oldest block",
            "locale",
            "The validator has every block from this one on. It stays at 1 in an archive.",
            {NODE: "proxima_oldest_block"},
        ),
        chart(
            "Age of the newest snapshot",
            "s",
            "For how long there has been a block that no certified snapshot covers. Nothing after a"
            " snapshot can be pruned.",
            {NODE: "proxima_snapshot_age_seconds"},
        ),
    ]


def processes() -> list[Panel]:
    return [
        chart(
            "CPU",
            "percentunit",
            "100% is one core. Only nodes on Linux export it.",
            {NODE: ours(rate("process_cpu_seconds_total"))},
        ),
        chart(
            "Memory",
            "bytes",
            "Resident memory. Only nodes on Linux export it.",
            {NODE: ours("process_resident_memory_bytes")},
        ),
    ]


def build() -> Dashboard:
    return dashboard(
        "operations",
        "Operations",
        "Backlogs, pools, refusals, the database and the processes.",
        [],
        [
            health(),
            "Lanes and pools",
            *lanes(),
            "Refusals",
            refusals(),
            "Database",
            database(),
            retention(),
            "Processes",
            processes(),
        ],
    )

"""The shapes of query that the dashboards share."""

import re

METRIC = re.compile(r"\b(proxima[_:][\w:]+|process_\w+|up\b)(?:\{([^}]*)\})?")
VALIDATORS = 'proxima_node_info{role="validator"}'
CHOSEN_VALIDATORS = 'proxima_node_info{role="validator", shard=~"$shard"}'


def in_chosen_network(query: str) -> str:
    """Narrows every selector. Where no series has the label, the variable is empty and matches them all."""
    chosen = 'network="$network"'
    return METRIC.sub(lambda found: f"{found[1]}{{{labels(chosen, found[2])}}}", query)


def rate(counter: str) -> str:
    return f"rate({counter}[$__rate_interval])"


def total(query: str, by: str = "") -> str:
    return f"sum by ({by}) ({query})" if by else f"sum({query})"


def total_rate(counter: str, by: str = "") -> str:
    return total(rate(counter), by)


def ratio(part: str, whole: str) -> str:
    """Has no value while `whole` is zero, so an idle period is a gap and not NaN or 0."""
    return f"({part}) / (({whole}) > 0)"


def mean(histogram: str, by: str = "", selector: str = "") -> str:
    return ratio(total_rate(f"{histogram}_sum{selector}", by), total_rate(f"{histogram}_count{selector}", by))


def with_shard(query: str, validators: str = VALIDATORS) -> str:
    """Keeps the series of `validators`, and labels each with its shard."""
    return f"({query}) * on (instance) group_left (shard) {validators}"


def once_a_shard(query: str, by: str = "", validators: str = VALIDATORS) -> str:
    """For what every validator of a shard repeats.

    The median, because one that is behind reads low, and high while it catches up.
    """
    return f"quantile by ({labels('shard', by)}) (0.5, {with_shard(query, validators)})"


def percentile(percent: int, histogram: str, by: str = "", validators: str = "") -> str:
    buckets = rate(f"{histogram}_bucket")
    if validators:
        buckets = with_shard(buckets, validators)
    # The comparison drops the NaN of a period without observations.
    return f"histogram_quantile({percent / 100}, {total(buckets, labels('le', by))}) >= 0"


def percentiles(histogram: str, by: str = "", legend: str = "", validators: str = "") -> dict[str, str]:
    return {f"{legend} p{percent}".strip(): percentile(percent, histogram, by, validators) for percent in (50, 99)}


def counted(counter: str, by: str = "") -> str:
    """What each node counted within the time range, as a whole number.

    increase() extrapolates, and misses what a process counted before its first scrape. Here each
    life of a process becomes a series of its own, told apart by its start time. Such a series never
    falls, so its rise is its peak in the range, less its peak before the range if it had one.
    """
    start = 'count_values by (instance) ("started", proxima_start_time_seconds)'
    lives = f"{total(counter, labels('instance', by))} * on (instance) group_left (started) {start}"
    window = f"({lives})[$__range:$__interval]"
    peak, earlier = f"max_over_time({window})", f"max_over_time({window} offset $__range)"
    return total(f"{peak} - {earlier} or {peak}", labels("instance", by))


def relabel(query: str, label: str, value: str, source: str = "", pattern: str = "") -> str:
    """Sets `label` on the series whose `source` label matches, or on all."""
    return f'label_replace({query}, "{label}", "{value}", "{source}", "{pattern}")'


def labels(*names: str) -> str:
    return ", ".join(name for name in names if name)

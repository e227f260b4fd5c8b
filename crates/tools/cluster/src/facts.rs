//! A network in words, for a report.

use std::collections::BTreeMap;

use proxima_ledger::{Protocol, Routing};
use proxima_regions::Geography;
use proxima_service::config::{Link, Timing};

/// The voting rule, and whatever of the rest is not at its default, by name.
pub fn network_facts(
    rule: Option<(Protocol, Routing)>,
    timing: &Timing,
    link: &Link,
    regions: Option<&Geography>,
) -> BTreeMap<String, String> {
    let consensus = rule.map(|(protocol, routing)| {
        let name = protocol.rule().name;
        match routing {
            Routing::Flat => format!("{name}, flat"),
            Routing::Tree { branching } => format!("{name}, tree of {branching}"),
        }
    });
    let with_unit = |value: Option<u64>, unit| value.map(|value| format!("{value} {unit}"));
    let facts = [
        ("consensus", consensus),
        ("block interval", with_unit(timing.block_interval_ms, "ms")),
        ("link delay", with_unit(link.delay_ms, "ms each way")),
        (
            "link bandwidth",
            with_unit(link.bytes_per_second, "bytes a second"),
        ),
        ("link jitter", with_unit(link.jitter_ms, "ms at most")),
        (
            "node bandwidth",
            with_unit(link.node_bytes_per_second, "bytes a second"),
        ),
        ("regions", regions.map(Geography::to_string)),
    ];
    let known = facts
        .into_iter()
        .filter_map(|(name, fact)| Some((name.to_owned(), fact?)));
    known.collect()
}

//! A Prometheus configuration that scrapes a local network.

use std::fmt::Write;

use crate::configs::Configs;

const SCRAPE_INTERVAL_SECONDS: u32 = 5;

/// One job a role. Every value in it is a number or an address, so none needs escaping.
pub(crate) fn scrape_config(configs: &Configs) -> String {
    let mut text = format!(
        "# Written by `proxima up` at every start. Use: prometheus --config.file=prometheus.yml\n\
         global:\n  scrape_interval: {SCRAPE_INTERVAL_SECONDS}s\nscrape_configs:\n"
    );
    let mut job = "";
    for (id, node) in configs.nodes() {
        if job != id.role() {
            job = id.role();
            let _ = writeln!(text, "  - job_name: proxima-{job}\n    static_configs:");
        }
        let _ = writeln!(text, "      - targets: [\"{}\"]", node.api_listen);
        let _ = writeln!(text, "        labels:\n          instance: {id}");
    }
    text
}

//! A Prometheus configuration that scrapes a local network.

use std::fmt::Write;

use crate::configs::Configs;

const SCRAPE_INTERVAL_SECONDS: u32 = 5;

/// The job has the name that grafana/ expects. Every value is a number, a node's name or an
/// address, so none needs escaping.
pub(crate) fn scrape_config(configs: &Configs) -> String {
    let mut text = format!(
        "# Written by `proxima up` at every start. Use: prometheus --config.file=prometheus.yml\n\
         global:\n  scrape_interval: {SCRAPE_INTERVAL_SECONDS}s\n\
         scrape_configs:\n  - job_name: proxima\n    static_configs:\n"
    );
    for (id, node) in configs.nodes() {
        let _ = writeln!(text, "      - targets: [\"{}\"]", node.api_listen);
        let _ = writeln!(text, "        labels:\n          instance: {id}");
    }
    text
}

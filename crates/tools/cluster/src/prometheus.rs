//! A Prometheus configuration that scrapes a local network.

use std::fmt::Write;

use proxima_ledger::Genesis;

use crate::{configs::Configs, node::network_name};

const SCRAPE_INTERVAL_SECONDS: u32 = 5;

/// The job and the labels are those that grafana/ expects. Every value is a number, a name or an
/// address, so none needs escaping.
pub(crate) fn scrape_config(configs: &Configs, genesis: &Genesis) -> String {
    let mut text = format!(
        "# Written by `proxima up` at every start. Use: prometheus --config.file=prometheus.yml\n\
         global:\n  scrape_interval: {SCRAPE_INTERVAL_SECONDS}s\n\
         scrape_configs:\n  - job_name: proxima\n    static_configs:\n"
    );
    let network = network_name(genesis);
    for (id, node) in configs.nodes() {
        let _ = writeln!(text, "      - targets: [\"{}\"]", node.api_listen);
        let _ = writeln!(text, "        labels:\n          instance: {id}");
        let _ = writeln!(text, "          network: {network}");
    }
    text
}

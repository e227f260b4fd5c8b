//! Every setting, with its meaning.

use proxima_delivery::Delivery;

use super::{
    DEFAULT_API_LISTEN, DEFAULT_LOG_FILTER, DEFAULT_PEER_LISTEN, MAX_DRAIN_MS, SettingDescription,
    Tuning, database::DEFAULT_FILE,
};

/// The keys of a node's file, and then the variables that have no key.
pub fn describe_settings() -> Vec<SettingDescription> {
    let all = top_level_keys().into_iter().chain(Tuning::describe());
    all.chain(variables_without_keys()).collect()
}

fn top_level_keys() -> Vec<SettingDescription> {
    let key = |key, default: &str, meaning| SettingDescription::of_key(key, default, meaning);
    vec![
        key("shard", "required", "A validator's shard in genesis.").within(0..=u16::MAX.into()),
        key("index", "required", "A validator's place in its shard.").within(0..=u32::MAX.into()),
        key(
            "genesis",
            "required",
            "The genesis file. A `regions.json` beside it imitates a slower network.",
        ),
        key(
            "key_file",
            "required",
            "A file of 64 hex digits, which only its owner and group may read.",
        ),
        key(
            "api_listen",
            DEFAULT_API_LISTEN,
            "Where the node serves its HTTP API.",
        ),
        key(
            "peer_listen",
            DEFAULT_PEER_LISTEN,
            "Where a validator accepts links from peers and coordinators.",
        ),
        key(
            "advertise_url",
            "`api_listen`, with the host's name for 0.0.0.0",
            "Where other replicas reach a coordinator's API.",
        ),
        key(
            "database_file",
            &format!("{DEFAULT_FILE}, beside the node's file"),
            "The SQLite file of embedded storage. Give at most one of the three database keys.",
        ),
        key(
            "database_url",
            "none",
            "A Postgres database, as `postgres://USER:PASSWORD@HOST:PORT/DATABASE`.",
        ),
        key("database_url_file", "none", "A file that holds such a URL."),
        key(
            "validators",
            "none",
            "A `[[validators]]` table for each, with its `shard`, `index`, `peer` (`host:port`) and \
             `api` (a URL). The variable holds a JSON array. A validator needs the peer addresses \
             of its own shard, and a coordinator needs both addresses of every validator.",
        ),
        key(
            "peer_template",
            "none",
            "The peer address of a validator that is not listed, such as \
             `validator-{shard}-{index}:7000`.",
        ),
        key(
            "api_template",
            "none",
            "The API's URL of a validator that is not listed, such as \
             `http://validator-{shard}-{index}:8080`.",
        ),
        key(
            "retain_bytes",
            "no limit",
            "The budget of a validator's store, or of the coordinators' log, such as `2GiB` or \
             `500MB`. At least `1MiB`.",
        ),
        key(
            "retain_blocks",
            "no limit",
            "The final blocks that a validator keeps, or a coordinator's rows for each lane. `all` \
             also overrules `retain_bytes`.",
        ),
        key(
            "snapshot_blocks",
            "by the load",
            "The most blocks between snapshots, a power of two.",
        ),
        key(
            "exit_on_stdin_close",
            "false",
            "Whether the node stops when its standard input closes.",
        ),
    ]
}

fn variables_without_keys() -> Vec<SettingDescription> {
    let variable =
        |name, default: &str, meaning| SettingDescription::of_variable(name, default, meaning);
    vec![
        variable(
            "PROXIMA_LOG",
            DEFAULT_LOG_FILTER,
            "Filters the log on standard error, as in `info,proxima_validator=debug`.",
        ),
        variable(
            "PROXIMA_DELIVERY",
            Delivery::default().name(),
            "The method by which a validator offers batches, as with `--delivery`. It receives by \
             any method.",
        ),
        variable(
            "PROXIMA_REJOIN",
            "none",
            "Lets a validator vote again after a lost store, as with `--rejoin`: \
             `SHARD:INDEX:HEIGHT`, with commas between several.",
        ),
        variable(
            "PROXIMA_DRAIN_MS",
            "0",
            "How long a coordinator that is told to stop serves on. Meanwhile it fails `/readyz` \
             and closes each connection after its answer, so that clients move to another replica.",
        )
        .within(0..=MAX_DRAIN_MS),
        variable(
            "PROXIMA_CA_FILE",
            "the system's roots",
            "The only CA that commands trust for an `https://` gateway, in PEM, as with `--ca-file`.",
        ),
        variable(
            "PROXIMA_TOKEN",
            "none",
            "The bearer token that commands send to a gateway, unless `--token-file` gives one.",
        ),
        variable(
            "MIMALLOC_PURGE_DELAY",
            "the allocator's",
            "Milliseconds for which free memory is kept for reuse. Set 10000, as `up` and the \
             image do, or less to save memory.",
        ),
    ]
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::config::{CoordinatorConfig, Source, ValidatorConfig};

    #[test]
    fn the_described_keys_are_those_that_nodes_read() {
        let mut read = Source::variables_of(ValidatorConfig::read);
        read.extend(Source::variables_of(CoordinatorConfig::read));
        let keys = describe_settings()
            .into_iter()
            .filter(|it| it.key.is_some());
        assert_eq!(keys.map(|it| it.variable).collect::<BTreeSet<_>>(), read);
    }
}

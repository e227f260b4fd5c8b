use std::fs;

use proxima_ledger::{ShardId, ValidatorIndex, snapshot::Retention};
use proxima_service::config::{
    Addresses, CoordinatorConfig, Database, DatabaseUrl, NodeConfig, ValidatorAddress,
    ValidatorConfig,
};

const MINIMAL: &str =
    "shard = 1\nindex = 2\ngenesis = 'genesis.json'\nkey_file = '/keys/node.key'\n";
const URL: &str = "postgres://proxima:hunter2@db/proxima";

fn owned(variables: &[(&str, &str)]) -> Vec<(String, String)> {
    variables
        .iter()
        .map(|(name, value)| (name.to_string(), value.to_string()))
        .collect()
}

/// Errors have the directory cut from them, and paths have it replaced by `D`.
fn load(text: &str, variables: &[(&str, &str)]) -> Result<ValidatorConfig, String> {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("config.toml");
    fs::write(&file, text).unwrap();
    let mut config =
        ValidatorConfig::load_with(Some(&file), owned(variables)).map_err(|error| {
            error
                .to_string()
                .replace(&format!("{}/", directory.path().display()), "")
        })?;
    if let Ok(within) = config.node.genesis.strip_prefix(&directory) {
        config.node.genesis = format!("D/{}", within.display()).into();
    }
    Ok(config)
}

#[test]
fn what_is_written_reads_back() {
    let addresses = Addresses::listed(vec![ValidatorAddress {
        shard: ShardId(0),
        index: ValidatorIndex(0),
        peer: "[::1]:7000".into(),
        api: "http://localhost:8080".into(),
    }]);
    let mut node = NodeConfig::new(
        "/net/genesis.json",
        "127.0.0.1:1".parse().unwrap(),
        addresses,
    );
    node.key_file = "/net/node.key".into();
    node.database = Database::Url(DatabaseUrl::new(URL));
    node.timing.block_interval_ms = Some(0);
    node.link.bytes_per_second = Some(1_000_000);
    let config = ValidatorConfig {
        shard: ShardId(3),
        index: ValidatorIndex(4),
        peer_listen: "0.0.0.0:2".parse().unwrap(),
        delivery: Default::default(),
        rejoins: Vec::new(),
        node,
    };
    let text = config.to_toml().unwrap();
    assert_eq!(load(&text, &[]).unwrap(), config);
    assert_eq!(
        load(&format!("\u{feff}{}", text.replace('\n', "\r\n")), &[]).unwrap(),
        config
    );
    assert!(!format!("{config:?}").contains("hunter2"));
}

#[test]
fn paths_in_the_file_are_relative_to_it_and_those_in_variables_are_not() {
    let node = load(MINIMAL, &[]).unwrap().node;
    assert_eq!(node.genesis.to_str(), Some("D/genesis.json"));
    assert_eq!(node.key_file.to_str(), Some("/keys/node.key"));
    let node = load(MINIMAL, &[("PROXIMA_GENESIS", "g.json")])
        .unwrap()
        .node;
    assert_eq!(node.genesis.to_str(), Some("g.json"));
}

#[test]
fn retention_comes_from_the_file_and_the_variables() {
    let text = format!("{MINIMAL}retain_blocks = 5000\n");
    let node = load(&text, &[("PROXIMA_SNAPSHOT_BLOCKS", "128")])
        .unwrap()
        .node;
    let expected = Retention::new("5000".parse().ok(), "128".parse().ok());
    assert_eq!(node.retention, expected);
    assert_eq!(node.retention.window_blocks(), Some(5000));
}

#[test]
fn variables_beat_the_file() {
    let text = format!("{MINIMAL}database_file = 'a.sqlite'\n[timing]\nblock_interval_ms = 5\n");
    let variables = [
        ("PROXIMA_INDEX", "7"),
        ("PROXIMA_SHARD", ""),
        ("PROXIMA_TIMING_BLOCK_INTERVAL_MS", "9"),
        ("PROXIMA_DATABASE_URL", URL),
        ("PROXIMA_EXIT_ON_STDIN_CLOSE", "1"),
        ("PROXIMA_PORT", "tcp://10.0.0.1:80"),
    ];
    let config = load(&text, &variables).unwrap();
    assert_eq!(
        (config.shard, config.index),
        (ShardId(1), ValidatorIndex(7))
    );
    assert_eq!(config.node.timing.block_interval_ms, Some(9));
    assert_eq!(config.node.database, Database::Url(DatabaseUrl::new(URL)));
    assert!(config.node.exit_on_stdin_close);
}

#[test]
fn variables_alone_are_enough() {
    let variables = [
        ("PROXIMA_GENESIS", "/genesis.json"),
        ("PROXIMA_KEY_FILE", "/node.key"),
        ("PROXIMA_PEER_TEMPLATE", "shard-{shard}-{index}.peers:7000"),
        (
            "PROXIMA_VALIDATORS",
            r#"[{"shard":0,"index":1,"peer":"a:1","api":"http://a:2/"}]"#,
        ),
    ];
    let addresses = CoordinatorConfig::load_with(None, owned(&variables))
        .unwrap()
        .node
        .addresses;
    assert_eq!(
        addresses.peer(ShardId(2), ValidatorIndex(3)).unwrap(),
        "shard-2-3.peers:7000"
    );
    assert_eq!(
        addresses.peer(ShardId(0), ValidatorIndex(1)).unwrap(),
        "a:1"
    );
    assert_eq!(
        addresses.api(ShardId(0), ValidatorIndex(1)).unwrap(),
        "http://a:2"
    );
    let error = addresses
        .api(ShardId(2), ValidatorIndex(3))
        .unwrap_err()
        .to_string();
    assert!(
        error.contains("validator 3 of shard 2 has no address"),
        "{error}"
    );
}

#[test]
fn errors_are_one_line_that_names_the_place_and_holds_no_password() {
    let with = |line: &str| load(&format!("{MINIMAL}{line}\n"), &[]);
    let cases = [
        (
            with(&format!("database_url = \"{URL}")),
            "config.toml: line 5 is not TOML",
        ),
        (
            with(&format!("databse_url = '{URL}'")),
            "config.toml: unknown key \"databse_url\"",
        ),
        (
            with(&format!("database_url_file = '{URL}'")),
            "config.toml: database_url_file: expected the path",
        ),
        (
            with(&format!("database_url = '{URL}'\ndatabase_file = 'a'")),
            "config.toml: give only one of",
        ),
        (
            with(&format!("api_template = '{URL}'")),
            "config.toml: api_template: expected an API URL",
        ),
        (
            with("[timing]\nblock_interval = 1"),
            "config.toml: unknown key \"timing.block_interval\"",
        ),
        (
            with("[link]\ndelay_ms = -1"),
            "config.toml: link.delay_ms: expected a whole number from 0 to",
        ),
        (
            with("[[validators]]\nshard = 0"),
            "config.toml: validators: entry 1: expected",
        ),
        (
            load(&MINIMAL.replace("index", "idnex"), &[]),
            "config.toml: unknown key \"idnex\"",
        ),
        (
            load("", &[]),
            "config.toml: shard is missing; set it in a --config file or in PROXIMA_SHARD",
        ),
        (
            load(MINIMAL, &[("PROXIMA_API_LISTEN", URL)]),
            "PROXIMA_API_LISTEN: expected an IP address",
        ),
        (
            load(MINIMAL, &[("PROXIMA_LIMITS_POOL", "1")]),
            "PROXIMA_LIMITS_POOL: there is no such setting",
        ),
    ];
    for (result, start) in cases {
        let error = result.unwrap_err();
        assert!(error.starts_with(start), "{error}");
        assert!(
            !error.contains('\n') && !error.contains("hunter2"),
            "{error}"
        );
    }
}

//! Bad flags, files and database URLs, and the manners of the command line.

use std::{io, net::TcpListener, process::Stdio};

use crate::harness::{Database, Running, Sandbox};

const PASSWORD: &str = "hunter2";

#[tokio::test]
async fn wrong_usage_gets_one_line_and_starts_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("bad.csv", "from,to,amount\nalice,bob,1\nbob,carol,lots\n");
    sandbox.write("bad.toml", "shard = 0\ncolour = \"red\"\n");
    let fund = |amount| format!("--fund {}={amount}", "ab".repeat(32));
    for (words, cause) in [
        ("compar", "compare"),
        ("compare --shard 2", "--shards"),
        ("compare --shards 0", "see `proxima compare --help`"),
        ("compare --validators 0", "--validators"),
        ("compare --mode fast", "2pc, receipt, digest or all"),
        ("compare --mode digest,digest", "at most once"),
        ("compare --propagation 95", "from 0 to 1"),
        ("compare --cross-shard NaN", "from 0 to 1"),
        ("compare --propagation -0.1", "from 0 to 1"),
        ("compare --rate 0", "transfers a second"),
        ("compare --duration 30", "such as 30s"),
        ("compare --duration 0s", "above zero"),
        ("compare --duration 5s --transfers 9", "cannot be used with"),
        ("compare --consensus raft", "hotstuff"),
        ("compare --delivery pigeon", "short-ids"),
        ("compare --sweep delivery=bloom,pigeon", "short-ids"),
        ("compare --consensus pbft --routing tree", "no tree routing"),
        ("compare --branching 4", "--routing tree"),
        ("compare --coordinators 2", "--database-url"),
        ("compare --block-interval 10us", "whole milliseconds"),
        ("compare --link-bandwidth 10Mb", "100Mbit"),
        ("compare --trace absent.csv", "absent.csv"),
        ("compare --trace bad.csv", "line 3"),
        ("trace bad.csv --json", "line 3"),
        ("compare --cores 2", "--simulate"),
        ("compare --sweep cores=1,2", "--simulate"),
        (
            "compare --simulate --costs bad.csv",
            "line 1: \"from,to,amount\" is neither",
        ),
        (
            "compare --simulate --byzantine 5 --strategy silent",
            "above --validators",
        ),
        (
            "compare --simulate --byzantine 1 --strategy always-busy",
            "HTTP API",
        ),
        (
            "compare --simulate --byzantine 1 --strategy flood-hints",
            "only live",
        ),
        ("compare --sweep byzantine=1,2", "at most 1 faulty"),
        ("compare --strategy silent", "--byzantine"),
        (
            "compare --sweep faulty=1 --sweep byzantine=0",
            "one setting",
        ),
        (
            "compare --sweep rate=1 --sweep shards=1 --sweep cores=1",
            "at most two",
        ),
        ("compare --regions us-east-1,mars", "\"mars\" is not among"),
        ("compare --regions 7", "1 to 6"),
        ("compare --regions absent.csv", "absent.csv"),
        ("compare --regions bad.csv", "line 3"),
        ("compare --regions 2 --coordinator-region mars", "mars"),
        ("init --dir net --region-layout spread", "need --regions"),
        ("compare --brokers 3", "add --trace"),
        ("compare --plain-only", "need --trace"),
        ("compare --placement metis", "hash, suffix, clpa or a file"),
        ("compare --require p99<1", "such as 250ms"),
        ("compare --require speed>1", "settled_per_second"),
        ("compare --require sustained_per_second>1", "--rate find"),
        ("compare --repeat 0", "--repeat"),
        ("up --dir net --fund 12=5", "64 hex digits"),
        (
            &format!("up --dir net {} {}", fund(1), fund(2)),
            "funded twice",
        ),
        (
            &format!("up --dir net {}", fund(i64::MAX)),
            "largest supply",
        ),
        ("load --dir net", "proxima up --dir net"),
        ("audit --dir net", "holds no network"),
        ("status --url ftp://127.0.0.1", "not a usable URL"),
        ("wallet balance", "holds no network"),
        ("wallet send", "see `proxima wallet send --help`"),
        ("validator", "is missing"),
        ("validator --config bad.toml", "colour"),
        ("coordinator --config absent.toml", "absent.toml"),
    ] {
        sandbox.run(words).await.assert_refused(2, cause);
    }
    assert!(!sandbox.path("net").exists() && sandbox.temporary_files().is_empty());
}

#[tokio::test]
async fn no_message_shows_a_password() {
    let sandbox = Sandbox::new();
    let url = format!("postgres://me:{PASSWORD}@127.0.0.1/db");
    sandbox.write("bad.toml", format!("database_url = {url}\n"));
    for words in [
        format!("up --database-url mysql://me:{PASSWORD}@127.0.0.1/db"),
        format!("up --database-url postgres://me:{PASSWORD}@127.0.0.1:port/db"),
        format!("init --database-url postgres://me:{PASSWORD}/x@127.0.0.1/db"),
        format!("compare --database-url me:{PASSWORD}@127.0.0.1"),
        format!("compare {url}"),
        format!("compare --database {url}"),
        format!("compare --shards={url}"),
        format!("compare password={PASSWORD}"),
        format!("status --url {url}"),
        format!("audit --dir {url}"),
        format!("trace {url}"),
        "validator --config bad.toml".to_owned(),
    ] {
        let finished = sandbox.run(&words).await;
        finished.assert_refused(2, "");
        assert!(!finished.stderr.contains(PASSWORD), "{finished:?}");
    }
    let help = Running::start(sandbox.command("up --help").env("DATABASE_URL", url));
    let help = help.finish().await.succeeded().stdout;
    assert!(help.contains("DATABASE_URL") && !help.contains(PASSWORD));
}

#[tokio::test]
async fn a_database_that_does_not_work_gets_one_line_and_no_directory() {
    let (sandbox, database) = (Sandbox::new(), Database::create().await);
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let (mut wrong_password, mut no_answer) = (database.url.clone(), database.url.clone());
    wrong_password.set_password(Some(PASSWORD)).unwrap();
    no_answer
        .set_port(Some(silent.local_addr().unwrap().port()))
        .unwrap();
    for (url, cause) in [
        (wrong_password, "password authentication failed"),
        (database.url.join("absent").unwrap(), "does not exist"),
        (no_answer, "did not answer"),
    ] {
        for words in ["up --dir net", "compare"] {
            let running = Running::start(sandbox.command(words).env("DATABASE_URL", url.as_str()));
            let finished = running.finish().await;
            finished.assert_refused(1, cause);
            assert!(!finished.stderr.contains(url.password().unwrap()));
        }
    }
    assert!(!sandbox.path("net").exists() && sandbox.temporary_files().is_empty());
}

#[tokio::test]
async fn help_has_examples_and_completions_know_the_flags() {
    let sandbox = Sandbox::new();
    let version = sandbox.run("--version").await.succeeded().stdout;
    assert_eq!(
        version.trim(),
        concat!("proxima ", env!("CARGO_PKG_VERSION"))
    );
    let commands = "compare up load audit status wallet trace costs init validator coordinator";
    for command in commands.split(' ') {
        let help = sandbox
            .run(&format!("{command} --help"))
            .await
            .succeeded()
            .stdout;
        let (_, examples) = help.split_once("Examples:").unwrap();
        assert!(examples.contains(&format!("proxima {command}")), "{help}");
    }
    for shell in ["bash", "zsh", "fish"] {
        let script = sandbox
            .run(&format!("completions {shell}"))
            .await
            .succeeded()
            .stdout;
        assert!(script.contains("propagation") && !script.contains("janitor"));
    }
}

#[tokio::test]
async fn no_color_beats_forced_colour() {
    let sandbox = Sandbox::new();
    for (no_color, is_coloured) in [("", true), ("1", false)] {
        let mut command = sandbox.command("--help");
        command.env("CLICOLOR_FORCE", "1").env("NO_COLOR", no_color);
        let help = Running::start(&mut command).finish().await.stdout;
        assert_eq!(help.contains('\u{1b}'), is_coloured);
    }
}

#[tokio::test]
async fn a_closed_output_is_no_crash() {
    let sandbox = Sandbox::new();
    let closed = || Stdio::from(io::pipe().unwrap().1);
    for (words, status) in [
        ("--help", 0),
        ("completions bash", 0),
        ("wallet new a.key", 0),
        ("audit", 2),
    ] {
        let running = Running::start(sandbox.command(words).stdout(closed()).stderr(closed()));
        assert_eq!(
            running.finish().await.status.code(),
            Some(status),
            "{words}"
        );
    }
}

#[tokio::test]
async fn a_variable_that_is_nearly_a_real_one_is_refused_and_others_are_let_be() {
    let sandbox = Sandbox::new();
    for (given, meant) in [
        ("RETAIN_BLOCK", "RETAIN_BLOCKS"),
        ("DATABSE_URL", "DATABASE_URL"),
        ("database_url", "DATABASE_URL"),
        ("ADVERTIZE_URL", "ADVERTISE_URL"),
        ("PEER_LISTEM", "PEER_LISTEN"),
        ("REJION", "REJOIN"),
        ("LOG_LEVEL", "LOG"),
        ("BLOCK_INTERVAL_MS", "TIMING_BLOCK_INTERVAL_MS"),
        ("LIMIT_HINTS", "LIMITS_HINTS"),
    ] {
        let mut up = sandbox.command("up --dir net");
        up.env(format!("PROXIMA_{given}"), "hunter2");
        let finished = Running::start(&mut up).finish().await;
        finished.assert_refused(2, &format!("did you mean PROXIMA_{meant}?"));
        assert!(!finished.stderr.contains("hunter2") && !sandbox.path("net").exists());
    }
    let mut init = sandbox.command("init --dir net --target local");
    let of_services = "PORT SERVICE_HOST LINK_PORT LOG_PORT_80_TCP API_SERVICE_PORT_HTTP";
    let of_scripts = "BIN IMAGE LOAD USER URL TEST_DATABASE_URL TEST_PG_BIN";
    for name in of_services.split(' ').chain(of_scripts.split(' ')) {
        init.env(format!("PROXIMA_{name}"), "1");
    }
    Running::start(init.env("PROXIMA_SHARDS", ""))
        .finish()
        .await
        .succeeded();
}

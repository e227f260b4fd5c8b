use std::{
    env, fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    process::Stdio,
};

use proxima_ledger::Mode;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
    time::sleep,
};

use super::{
    drill::{Drill, whole_machine},
    validators::OUTAGE,
};
use crate::harness::{Database, Sandbox, assert_all_settled, room_for, signal};

/// A Postgres server of the test's own, which it may stop. It goes when its standard input closes.
struct Server {
    _script: Child,
    url: String,
    data: PathBuf,
}

impl Server {
    async fn start() -> Self {
        let mut script = Command::new(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/scripts/with-postgres"
        ));
        script.args(["sh", "-c", "echo $PROXIMA_TEST_DATABASE_URL; exec cat"]);
        let mut script = script
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(script.stdout.take().unwrap()).lines();
        let url = lines.next_line().await.unwrap().expect("the server's URL");
        let data = Database::create_on(&url)
            .await
            .setting("data_directory")
            .await
            .into();
        Self {
            _script: script,
            url,
            data,
        }
    }

    async fn control(&self, arguments: &[&str]) {
        let programs = env::var("PROXIMA_TEST_PG_BIN").expect("run this test through scripts/test");
        let owner = fs::metadata(&self.data).unwrap();
        let mut command = Command::new(Path::new(&programs).join("pg_ctl"));
        command
            .args(arguments)
            .args(["-w", "-D"])
            .arg(&self.data)
            .arg("-l")
            .arg(self.data.join("../log"));
        command
            .uid(owner.uid())
            .current_dir("/")
            .env("LC_ALL", "C")
            .stdout(Stdio::null())
            .stderr(Stdio::null());
        assert!(
            command.status().await.unwrap().success(),
            "pg_ctl {arguments:?}"
        );
    }

    /// Stops the server's processes where they are, so that it neither answers nor hangs up.
    fn freeze(&self) -> Frozen {
        let pid_file = fs::read_to_string(self.data.join("postmaster.pid")).unwrap();
        let postmaster = pid_file.lines().next().unwrap();
        let mut frozen = vec![postmaster.parse::<u32>().unwrap()];
        signal(frozen[0], "STOP");
        // A stopped parent reaps no child, so each of these stays a valid process id.
        let children = std::process::Command::new("pgrep")
            .args(["-P", postmaster])
            .output()
            .unwrap();
        for child in String::from_utf8(children.stdout).unwrap().lines() {
            frozen.push(child.parse().unwrap());
            signal(frozen[frozen.len() - 1], "STOP");
        }
        Frozen(frozen)
    }
}

/// The processes go on when this is dropped.
struct Frozen(Vec<u32>);

impl Drop for Frozen {
    fn drop(&mut self) {
        self.0.iter().rev().for_each(|pid| signal(*pid, "CONT"));
    }
}

async fn drill_on_own_server() -> (Server, Drill) {
    let (room, server) = (whole_machine().await, Server::start().await);
    let drill = Drill::start_on(room, Database::create_on(&server.url).await, "", &Mode::ALL).await;
    (server, drill)
}

async fn assert_all_alive(drill: &Drill) {
    for entry in &drill.network.roster.nodes {
        drill
            .network
            .client(entry.node)
            .healthz()
            .await
            .expect("liveness does not depend on the database");
    }
}

#[tokio::test]
async fn postgres_crashes_and_is_restarted() {
    let (server, drill) = drill_on_own_server().await;
    server.control(&["stop", "-m", "immediate"]).await;
    sleep(OUTAGE).await;
    assert_all_alive(&drill).await;
    server.control(&["restart"]).await;
    drill.traffic.assert_resumes("Postgres was restarted").await;
    drill.finish().await;
}

#[tokio::test]
async fn postgres_falls_silent() {
    let (server, drill) = drill_on_own_server().await;
    let frozen = server.freeze();
    sleep(OUTAGE).await;
    assert_all_alive(&drill).await;
    drop(frozen);
    drill
        .traffic
        .assert_resumes("Postgres answered again")
        .await;
    drill.finish().await;
}

#[tokio::test]
async fn many_validators_migrate_one_database_at_once() {
    let (_room, database) = (whole_machine().await, Database::create().await);
    let words = format!(
        "compare --shards 4 --validators 7 --transfers 40 --patience 120s {}",
        database.flag()
    );
    assert_all_settled(&Sandbox::new().json(&words).await, 40);
}

#[tokio::test]
async fn a_network_with_more_pools_than_connections_says_so() {
    let (_room, database) = (room_for(1).await, Database::create().await);
    let limited = database.with_connection_limit(3).await;
    let finished = Sandbox::new()
        .run(&format!("compare {}", limited.flag()))
        .await;
    finished.assert_refused(1, "connections");
}

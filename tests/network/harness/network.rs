//! A network under `proxima up`, whose nodes a test can kill and start again.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    path::Path,
    process::Stdio,
    thread,
};

use proxima_client::Client;
use proxima_cluster::{NetworkDir, NodeId, Roster, RosterEntry};
use proxima_ledger::{BlockHash, Height, ShardId, ValidatorIndex};
use serde_json::Value;
use tokio::process::Command;

use super::{Finished, Running, Sandbox, assert_all_settled, signal, wait_for, wait_until};

/// The network's directory, inside its sandbox.
const DIR: &str = "net";
const LOG_LINES_SHOWN: usize = 15;

pub fn validator(shard: u16, index: u32) -> NodeId {
    let (shard, index) = (ShardId(shard), ValidatorIndex(index));
    NodeId::Validator { shard, index }
}

/// Dropping it ends every process. If the test is failing, it shows the ends of the nodes' logs.
pub struct Network {
    up: Option<Running>,
    /// Nodes that the test has started again, which are not `up`'s children.
    restarted: BTreeMap<NodeId, Running>,
    pub roster: Roster,
    pub sandbox: Sandbox,
}

impl Network {
    /// Runs `proxima up` with these flags in a new sandbox, and waits for `cluster.json`.
    pub async fn start(flags: &str) -> Self {
        Self::start_in(Sandbox::new(), flags).await
    }

    pub async fn start_in(sandbox: Sandbox, flags: &str) -> Self {
        let mut network = Self::down_in(sandbox);
        network.resume(flags).await;
        network
    }

    /// Runs `proxima init`, so that nodes can be configured before [`Network::resume`].
    pub async fn init(flags: &str) -> Self {
        let network = Self::down_in(Sandbox::new());
        network.json(&format!("init --target local {flags}")).await;
        network
    }

    /// Adds a table that the node's configuration does not have yet.
    pub fn configure(&self, node: NodeId, table: &str) {
        let file = self.dir().config_file(node);
        fs::write(
            &file,
            format!("{}\n{table}\n", fs::read_to_string(&file).unwrap()),
        )
        .unwrap();
    }

    pub fn log(&self, node: NodeId) -> String {
        fs::read_to_string(self.dir().log_file(node)).unwrap()
    }

    fn down_in(sandbox: Sandbox) -> Self {
        Self {
            up: None,
            restarted: BTreeMap::new(),
            roster: Roster {
                gateway: String::new(),
                nodes: Vec::new(),
            },
            sandbox,
        }
    }

    /// Runs `proxima up` again, after [`Network::stop`].
    pub async fn resume(&mut self, flags: &str) {
        let up = self.sandbox.command(&format!("up --dir {DIR} {flags}"));
        self.resume_by(up).await;
    }

    /// [`Network::resume`], with a command of the test's own.
    pub async fn resume_by(&mut self, mut up: Command) {
        let (dir, stale) = (self.dir(), self.dir().roster().ok());
        let mut up = Running::start(&mut up);
        let roster = wait_for("cluster.json", async || {
            let fresh = dir.roster().ok().filter(|it| Some(it) != stale.as_ref());
            (fresh.is_some() || up.has_ended()).then_some(fresh)
        });
        match roster.await {
            Some(roster) => (self.roster, self.up) = (roster, Some(up)),
            None => panic!("`up` ended: {:?}", up.finish().await),
        }
    }

    /// Sends `up` a signal, and waits for it and all nodes to end.
    pub async fn stop(&mut self, signal_name: &str) -> Finished {
        let up = self.up.take().expect("the network runs");
        signal(up.pid, signal_name);
        self.restarted.clear();
        let finished = up.finish().await;
        wait_until("the nodes to end", async || {
            self.sandbox.processes().is_empty()
        })
        .await;
        finished
    }

    pub fn up(&mut self) -> &mut Running {
        self.up.as_mut().expect("the network runs")
    }

    pub fn dir(&self) -> NetworkDir {
        NetworkDir::new(self.sandbox.path(DIR))
    }

    pub fn gateway(&self) -> Client {
        Client::new(&self.roster.gateway).unwrap()
    }

    pub fn entry(&self, node: NodeId) -> &RosterEntry {
        self.roster.nodes.iter().find(|it| it.node == node).unwrap()
    }

    /// A client of one node's own API.
    pub fn client(&self, node: NodeId) -> Client {
        Client::new(&self.entry(node).api).unwrap()
    }

    /// Sends a signal, such as "STOP", to the node's current process.
    pub fn signal(&self, node: NodeId, name: &str) {
        let restarted = self.restarted.get(&node).map(|process| process.pid);
        signal(restarted.unwrap_or(self.entry(node).pid), name);
    }

    /// `kill -9`. It returns once the node no longer answers.
    pub async fn kill(&self, node: NodeId) {
        self.signal(node, "KILL");
        let client = self.client(node);
        wait_until("the node to die", async || client.healthz().await.is_err()).await;
    }

    /// Removes the embedded store of a node that is down.
    pub fn wipe(&self, node: NodeId) {
        for entry in fs::read_dir(self.dir().node_dir(node)).unwrap() {
            let entry = entry.unwrap();
            if entry.file_name().to_string_lossy().starts_with("store.") {
                fs::remove_file(entry.path()).unwrap();
            }
        }
    }

    /// Runs the node's `command`, with no variables, no input, and in another directory. It
    /// returns once the node answers, which may be before it has caught up.
    pub async fn restart(&mut self, node: NodeId) {
        let log = File::options().append(true).open(self.dir().log_file(node));
        let (program, arguments) = self.entry(node).command.split_first().unwrap();
        let mut command = Command::new(program);
        command.args(arguments).env_clear().current_dir("/");
        command
            .stdin(Stdio::null())
            .stderr(log.unwrap())
            .kill_on_drop(true);
        let (mut process, client) = (Running::start(&mut command), self.client(node));
        wait_until("the node to answer", async || {
            assert!(!process.has_ended(), "{node} did not start again");
            client.healthz().await.is_ok()
        })
        .await;
        self.restarted.insert(node, process);
    }

    /// Starts a command, such as `load --duration 5s`, on this network.
    pub fn begin(&self, words: &str) -> Running {
        self.sandbox.start(&format!("{words} --dir {DIR}"))
    }

    /// Runs a command on this network with `--json`, and expects it to succeed.
    pub async fn json(&self, words: &str) -> Value {
        self.sandbox.json(&format!("{words} --dir {DIR}")).await
    }

    /// Sends this many transfers in each mode, and expects all to settle and the audit to pass.
    pub async fn load(&self, transfers: u64) -> Value {
        let words = format!("load --transfers {transfers} --patience 120s");
        let report = self.json(&words).await;
        assert_all_settled(&report, transfers);
        report
    }

    /// Waits until `status` shows a fault of this kind, and gives its entry.
    pub async fn fault(&self, kind: &str) -> Value {
        wait_for(kind, async || {
            let status = self.json("status").await;
            let mut faults = status["faults"]
                .as_array()
                .expect("a list of faults")
                .iter();
            faults.find(|fault| fault["kind"] == kind).cloned()
        })
        .await
    }

    /// The gauge of one validator's faults of this kind.
    pub async fn fault_gauge(&self, node: NodeId, kind: &str) -> f64 {
        let metrics = self.client(node).node().metrics().await.unwrap();
        metrics.sum("proxima_faults", &[("kind", kind)])
    }

    /// One of a node's gauges or counters. `None` while it does not answer.
    pub async fn metric(&self, node: NodeId, name: &str) -> Option<f64> {
        Some(
            self.client(node)
                .node()
                .metrics()
                .await
                .ok()?
                .sum(name, &[]),
        )
    }

    /// Waits until a validator has no block at `height` any more.
    pub async fn wait_until_pruned(&self, node: NodeId, height: Height) {
        wait_until("the block to be pruned", async || {
            self.metric(node, "proxima_oldest_block").await > Some(height.0 as f64)
        })
        .await;
    }

    /// Expects the audit to pass.
    pub async fn audit(&self) -> Value {
        let audit = self.json("audit").await;
        assert_eq!(audit["ok"], true, "{audit}");
        audit
    }

    /// Waits until every validator is ready and at its shard's latest block, and gives those
    /// blocks.
    pub async fn wait_until_level(&self) -> BTreeMap<ShardId, (Height, BlockHash)> {
        wait_for("every validator to catch up", async || {
            let mut tips = BTreeMap::new();
            for entry in &self.roster.nodes {
                if let NodeId::Validator { shard, .. } = entry.node {
                    let node = self.client(entry.node).node();
                    let status = node.validator_status().await.ok()?;
                    let tip = (status.height, status.hash);
                    (status.ready && *tips.entry(shard).or_insert(tip) == tip).then_some(())?;
                }
            }
            Some(tips)
        })
        .await
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        if thread::panicking() {
            for entry in &self.roster.nodes {
                show_end(&self.dir().log_file(entry.node));
            }
        }
    }
}

fn show_end(log: &Path) {
    let text = fs::read_to_string(log).unwrap_or_default();
    let lines: Vec<_> = text.lines().collect();
    let end = &lines[lines.len().saturating_sub(LOG_LINES_SHOWN)..];
    eprintln!("--- {}\n{}", log.display(), end.join("\n"));
}

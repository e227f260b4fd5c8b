//! What a rollout needs to know of a release's objects.

use serde_json::Value;

use crate::rollout::objects::{component, label, name_of, text};

const MAX_TROUBLES: usize = 3;
const RUNNING: &str = "it runs, and may be catching up or backfilling: see `proxima status`";

#[derive(Debug, Default)]
pub(super) struct Release {
    pub validators: Vec<Validator>,
    /// The workloads of the coordinators and Postgres that are not yet new and ready.
    pub unsettled_others: usize,
    /// Whether the controllers have read the latest version of every workload.
    pub is_observed: bool,
    /// Some of the pods that are not ready, each with what is known of the cause.
    pub troubles: Vec<String>,
}

#[derive(Debug)]
pub(super) struct Validator {
    /// The name of the validator's StatefulSet.
    pub name: String,
    pub shard: String,
    /// Whether its pod is made from the latest template.
    pub is_current: bool,
    pub is_ready: bool,
    /// Whether its pod is there, and has not been told to end.
    pub has_pod: bool,
    pub is_archive: bool,
    pub strategy: Strategy,
}

/// What Kubernetes does with a validator's pod when its template changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Strategy {
    /// `RollingUpdate` as the chart has it.
    Rolling,
    /// A pod whose ordinal is below the partition keeps its template, and there is only pod 0.
    Held,
    /// Partition 0. Without a partition, Kubernetes may make a lost pod from its old template.
    LetGo,
    /// The pod stays until it is deleted, so it needs no hold.
    OnDelete,
}

impl Strategy {
    pub fn of(stateful_set: &Value) -> Self {
        let strategy = &stateful_set["spec"]["updateStrategy"];
        match strategy["rollingUpdate"]["partition"].as_u64() {
            _ if strategy["type"] == "OnDelete" => Self::OnDelete,
            None => Self::Rolling,
            Some(0) => Self::LetGo,
            Some(_) => Self::Held,
        }
    }

    /// Whether Kubernetes replaces the pod by itself.
    pub fn is_free(self) -> bool {
        matches!(self, Self::Rolling | Self::LetGo)
    }
}

impl Validator {
    pub fn is_settled(&self) -> bool {
        self.is_current && self.is_ready
    }
}

impl Release {
    /// `objects` are the release's own, with its pods.
    pub fn of(objects: &[Value]) -> Self {
        let of_kind = |kind| objects.iter().filter(move |it| it["kind"] == kind);
        let named = |kind, name: String| of_kind(kind).find(|it| name_of(it) == name);
        let workloads = || of_kind("StatefulSet").chain(of_kind("Deployment"));
        let mut release = Self {
            is_observed: workloads()
                .all(|it| it["status"]["observedGeneration"] == it["metadata"]["generation"]),
            ..Self::default()
        };
        for workload in workloads() {
            let pod = named("Pod", format!("{}-0", name_of(workload))).unwrap_or(&Value::Null);
            let is_current = label(pod, "controller-revision-hash")
                .is_some_and(|revision| workload["status"]["updateRevision"] == revision);
            match component(workload) {
                Some("validator") => release.validators.push(Validator {
                    name: name_of(workload).into(),
                    shard: text(&workload["spec"]["selector"]["matchLabels"]["proxima/shard"])
                        .into(),
                    is_current,
                    is_ready: is_ready(pod),
                    has_pod: !pod.is_null() && pod["metadata"]["deletionTimestamp"].is_null(),
                    is_archive: workload["metadata"]["annotations"]["proxima/archive"] == "true",
                    strategy: Strategy::of(workload),
                }),
                Some("coordinator") => {
                    let counts = ["replicas", "updatedReplicas", "availableReplicas"];
                    let wanted = workload["spec"]["replicas"].as_u64();
                    let is_wanted = |it| workload["status"][it].as_u64().or(Some(0)) == wanted;
                    release.unsettled_others += usize::from(!counts.into_iter().all(is_wanted));
                }
                Some("postgres") => {
                    release.unsettled_others += usize::from(!is_current || !is_ready(pod));
                }
                _ => {}
            }
        }
        let is_server = |pod: &&Value| !matches!(component(pod), Some("load" | "test"));
        let unready = of_kind("Pod")
            .filter(is_server)
            .filter(|pod| !is_ready(pod));
        release.troubles = unready.take(MAX_TROUBLES).map(trouble).collect();
        release
    }

    /// Whether the `wanted` objects leave each validator's strategy, and so its hold, as it is.
    pub fn keeps_strategy_under(&self, wanted: &[Value]) -> bool {
        self.validators.iter().all(|validator| {
            let strategy = match validator.strategy {
                Strategy::OnDelete => Strategy::OnDelete,
                _ => Strategy::Rolling,
            };
            (wanted.iter())
                .filter(|it| it["kind"] == "StatefulSet" && name_of(it) == validator.name)
                .all(|it| Strategy::of(it) == strategy)
        })
    }

    /// How many workloads are not yet new and ready.
    pub fn unsettled(&self) -> usize {
        let validators = self.validators.iter();
        self.unsettled_others + validators.filter(|it| !it.is_settled()).count()
    }
}

fn is_ready(pod: &Value) -> bool {
    let mut conditions = pod["status"]["conditions"].as_array().into_iter().flatten();
    pod["metadata"]["deletionTimestamp"].is_null()
        && conditions.any(|it| it["type"] == "Ready" && it["status"] == "True")
}

/// The last line that a crashed container logged, or else why it has not started.
fn trouble(pod: &Value) -> String {
    let container = &pod["status"]["containerStatuses"][0];
    let mut conditions = pod["status"]["conditions"].as_array().into_iter().flatten();
    let scheduling = conditions.find(|it| it["type"] == "PodScheduled");
    let running = Value::from(container["state"]["running"].is_object().then_some(RUNNING));
    let causes = [
        &container["state"]["terminated"]["message"],
        &container["lastState"]["terminated"]["message"],
        &container["state"]["waiting"]["reason"],
        &running,
        scheduling.map_or(&Value::Null, |it| &it["message"]),
        &pod["status"]["phase"],
    ];
    let cause = (causes.into_iter()).find_map(|it| text(it).trim().lines().next_back());
    format!(
        "{} is not ready ({})",
        name_of(pod),
        cause.unwrap_or("no status")
    )
}

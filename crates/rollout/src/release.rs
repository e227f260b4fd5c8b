//! What a rollout needs to know of a release's objects.

use serde_json::Value;

const COMPONENT: &str = "app.kubernetes.io/component";
/// The chart puts `postgres.size` here, because a StatefulSet's own claim template cannot change.
const VOLUME_SIZE: &str = "proxima/volume-size";
const MAX_TROUBLES: usize = 3;

#[derive(Debug, Default)]
pub(crate) struct Release {
    pub validators: Vec<Validator>,
    /// The workloads of the coordinators and Postgres that are not yet new and ready.
    pub unsettled_others: usize,
    /// Whether the controllers have read the latest version of every workload.
    pub is_observed: bool,
    /// Some of the pods that are not ready, each with what is known of the cause.
    pub troubles: Vec<String>,
    /// Postgres's claim and the size that it should have, if that is larger. A volume cannot shrink.
    pub volume_to_grow: Option<(String, String)>,
}

#[derive(Debug)]
pub(crate) struct Validator {
    /// Of its StatefulSet.
    pub name: String,
    pub shard: String,
    /// Whether its pod is made from the latest template.
    pub is_current: bool,
    pub is_ready: bool,
    pub is_held: bool,
    /// Under `OnDelete`, which needs no hold.
    pub waits_for_deletion: bool,
}

impl Release {
    /// `objects` are the release's StatefulSets, Deployments, pods and claims.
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
            let strategy = &workload["spec"]["updateStrategy"];
            match label(workload, COMPONENT) {
                Some("validator") => release.validators.push(Validator {
                    name: name_of(workload).into(),
                    shard: text(&workload["spec"]["selector"]["matchLabels"]["proxima/shard"])
                        .into(),
                    is_current,
                    is_ready: is_ready(pod),
                    is_held: strategy["rollingUpdate"]["partition"].as_u64() > Some(0),
                    waits_for_deletion: strategy["type"] == "OnDelete",
                }),
                Some("coordinator") => {
                    let counts = ["replicas", "updatedReplicas", "availableReplicas"];
                    let wanted = workload["spec"]["replicas"].as_u64();
                    let is_wanted = |it| workload["status"][it].as_u64().or(Some(0)) == wanted;
                    release.unsettled_others += usize::from(!counts.into_iter().all(is_wanted));
                }
                Some("postgres") => {
                    release.unsettled_others += usize::from(!is_current || !is_ready(pod));
                    let template = name_of(&workload["spec"]["volumeClaimTemplates"][0]);
                    let claim = named(
                        "PersistentVolumeClaim",
                        format!("{template}-{}", name_of(pod)),
                    );
                    let size = workload["metadata"]["annotations"][VOLUME_SIZE].as_str();
                    release.volume_to_grow = (claim.zip(size))
                        .filter(|(claim, size)| {
                            bytes(size)
                                > bytes(text(&claim["spec"]["resources"]["requests"]["storage"]))
                        })
                        .map(|(claim, size)| (name_of(claim).into(), size.into()));
                }
                _ => {}
            }
        }
        let is_server = |pod: &&Value| !matches!(label(pod, COMPONENT), Some("load" | "test"));
        let unready = of_kind("Pod")
            .filter(is_server)
            .filter(|pod| !is_ready(pod));
        release.troubles = unready.take(MAX_TROUBLES).map(trouble).collect();
        release
    }

    /// How many workloads are not yet new and ready.
    pub fn unsettled(&self) -> usize {
        let validators = self.validators.iter();
        self.unsettled_others
            + validators
                .filter(|it| !it.is_current || !it.is_ready)
                .count()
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
    let causes = [
        &container["state"]["terminated"]["message"],
        &container["lastState"]["terminated"]["message"],
        &container["state"]["waiting"]["reason"],
        &pod["status"]["phase"],
    ];
    let cause = (causes.into_iter()).find_map(|it| text(it).trim().lines().next_back());
    format!(
        "{} is not ready ({})",
        name_of(pod),
        cause.unwrap_or("no status")
    )
}

/// A size such as `10Gi` or `500M`. Kubernetes writes one that it is given in the largest whole unit.
fn bytes(size: &str) -> Option<u128> {
    let digits = size.trim_end_matches(char::is_alphabetic);
    let unit = &size[digits.len()..];
    let base: u128 = if unit.ends_with('i') { 1024 } else { 1000 };
    let letter = unit.trim_end_matches('i').to_uppercase();
    let power = ["", "K", "M", "G", "T", "P"]
        .iter()
        .position(|it| *it == letter)?;
    digits
        .parse::<u128>()
        .ok()?
        .checked_mul(base.pow(power as u32))
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn name_of(object: &Value) -> &str {
    text(&object["metadata"]["name"])
}

fn label<'a>(object: &'a Value, name: &str) -> Option<&'a str> {
    object["metadata"]["labels"][name].as_str()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_compare_across_units() {
        assert_eq!(bytes("1Ti"), bytes("1024Gi"));
        assert_eq!(bytes("10G"), Some(10_000_000_000));
        assert!(bytes("9Gi") < bytes("10G") && bytes("10G") < bytes("10Gi"));
    }
}

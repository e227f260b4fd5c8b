//! Whether the validators before and after a change can talk to each other.

use serde_json::Value;

use crate::rollout::{
    RolloutError,
    objects::{component, text},
};

/// The chart puts the wire version of its own release here. The first release's chart has none.
const ANNOTATION: &str = "proxima/wire-version";
/// The start of a release's image tag, and its wire version. An older chart can run a newer image.
const RELEASES: [(&str, &str); 2] = [("0.1.", "1"), ("0.2.", "2")];

/// Nodes of two wire versions refuse each other, so a replaced validator would never become ready.
pub(super) fn check(live: &[Value], wanted: &[Value]) -> Result<(), RolloutError> {
    match (version_in(live), version_in(wanted)) {
        (Some(from), Some(to)) if from != to => Err(RolloutError::WireVersions {
            from: from.into(),
            to: to.into(),
        }),
        _ => Ok(()),
    }
}

fn version_in(objects: &[Value]) -> Option<&str> {
    let is_validator =
        |it: &&Value| it["kind"] == "StatefulSet" && component(it) == Some("validator");
    let validator = objects.iter().find(is_validator)?;
    let image = text(&validator["spec"]["template"]["spec"]["containers"][0]["image"]);
    let tag = image.rsplit(':').next().unwrap_or_default();
    let of_release = RELEASES.iter().find(|(start, _)| tag.starts_with(start));
    let of_chart = validator["metadata"]["annotations"][ANNOTATION].as_str();
    Some((of_release.map(|(_, version)| *version).or(of_chart)).unwrap_or("1"))
}

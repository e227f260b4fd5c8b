//! Whether the validators before and after a change can talk to each other.

use proxima_net::WIRE_VERSION;
use serde_json::Value;

use crate::rollout::{
    RolloutError,
    objects::{component, text},
};

/// The chart puts the wire version of its own release here. The first release's chart has none.
const ANNOTATION: &str = "proxima/wire-version";
/// How this release's image tags start.
const THIS_RELEASE: &str = concat!(
    env!("CARGO_PKG_VERSION_MAJOR"),
    ".",
    env!("CARGO_PKG_VERSION_MINOR"),
    "."
);
/// The start of a release's image tag, and its wire version. An older chart can run a newer image.
const RELEASES: [(&str, u16); 2] = [("0.1.", 1), (THIS_RELEASE, WIRE_VERSION)];

/// Nodes of two wire versions refuse each other, so a replaced validator would never become ready.
pub(super) fn check(live: &[Value], wanted: &[Value]) -> Result<(), RolloutError> {
    match (version_in(live), version_in(wanted)) {
        (Some(from), Some(to)) if from != to => Err(RolloutError::WireVersions { from, to }),
        _ => Ok(()),
    }
}

fn version_in(objects: &[Value]) -> Option<String> {
    let is_validator =
        |it: &&Value| it["kind"] == "StatefulSet" && component(it) == Some("validator");
    let validator = objects.iter().find(is_validator)?;
    let image = text(&validator["spec"]["template"]["spec"]["containers"][0]["image"]);
    let tag = image.rsplit(':').next().unwrap_or_default();
    let of_release = RELEASES.iter().find(|(start, _)| tag.starts_with(start));
    let of_chart = validator["metadata"]["annotations"][ANNOTATION].as_str();
    Some(of_release.map_or_else(
        || of_chart.unwrap_or("1").into(),
        |(_, version)| version.to_string(),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_chart_names_the_wire_version_of_this_release() {
        let template = include_str!("../../../../../k8s/proxima/templates/validators.yaml");
        assert!(template.contains(&format!("{ANNOTATION}: \"{WIRE_VERSION}\"")));
    }
}

//! Whether Postgres's volume has to grow.

use serde_json::Value;

use crate::rollout::objects::{name_of, text};

/// The chart puts `postgres.size` here, because a StatefulSet's own claim template cannot change.
const VOLUME_SIZE: &str = "proxima/volume-size";

#[derive(Debug)]
pub(super) struct Growth {
    pub claim: String,
    pub from: String,
    pub to: String,
}

impl Growth {
    /// What the `wanted` objects ask of a claim among the `live` ones. A volume cannot shrink.
    pub fn of(wanted: &[Value], live: &[Value]) -> Option<Self> {
        wanted.iter().find_map(|postgres| {
            let to = postgres["metadata"]["annotations"][VOLUME_SIZE].as_str()?;
            let template = name_of(&postgres["spec"]["volumeClaimTemplates"][0]);
            let claim = format!("{template}-{}-0", name_of(postgres));
            let found = live.iter().find(|it| name_of(it) == claim)?;
            let from = text(&found["spec"]["resources"]["requests"]["storage"]);
            (bytes(to)? > bytes(from)?).then(|| Self {
                claim,
                from: from.into(),
                to: to.into(),
            })
        })
    }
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

//! The names of regions, in which case does not matter.

pub(crate) const MAX_REGIONS: usize = 256;

/// Regions that cannot be used, and why, in one line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct RegionError(pub(crate) String);

pub(crate) fn check_names(names: &[String]) -> Result<(), RegionError> {
    if !(1..=MAX_REGIONS).contains(&names.len()) {
        return Err(RegionError(format!("expected 1 to {MAX_REGIONS} regions")));
    }
    for (index, name) in names.iter().enumerate() {
        if name.is_empty() {
            return Err(RegionError(format!("region {} has no name", index + 1)));
        }
        if find(names, name) != Some(index) {
            return Err(RegionError(format!("{name:?} is named twice")));
        }
    }
    Ok(())
}

pub(crate) fn position(names: &[String], name: &str) -> Result<usize, RegionError> {
    find(names, name).ok_or_else(|| {
        let known = names.join(", ");
        RegionError(format!("{name:?} is not among the regions {known}"))
    })
}

pub(crate) fn find(names: &[String], name: &str) -> Option<usize> {
    let fold = |name: &str| {
        Vec::from_iter(name.split_whitespace())
            .join(" ")
            .to_lowercase()
    };
    let wanted = fold(name);
    names.iter().position(|each| fold(each) == wanted)
}

/// Splits at commas and plus signs, except at those within one of the `known` names.
pub(crate) fn split<'a>(known: &[String], mut list: &'a str) -> Vec<&'a str> {
    let mut names = Vec::new();
    loop {
        let joins = list.match_indices([',', '+']).map(|(at, _)| at);
        // No name holds more than a few, and a long list would take long to try in full.
        let ends = joins.take(4).chain([list.len()]);
        let longest = ends
            .clone()
            .filter(|&end| find(known, &list[..end]).is_some())
            .max();
        let end = longest.or(ends.min()).unwrap_or(list.len());
        names.push(&list[..end]);
        match list.get(end + 1..) {
            Some(rest) => list = rest,
            None => return names,
        }
    }
}

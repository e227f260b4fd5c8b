//! Some of a sweep's values, in words.

use super::Slice;
use crate::report::{Measurement, verdict::listed};

/// The points in the order of their values. `None` if those are names.
pub(super) fn in_order(slice: &Slice) -> Option<Vec<&Measurement>> {
    let placed = slice
        .iter()
        .map(|point| Some((point.at[0].position?.0, point)));
    let mut placed: Vec<_> = placed.collect::<Option<_>>()?;
    placed.sort_by(|one, other| one.0.total_cmp(&other.0));
    Some(placed.into_iter().map(|(_, point)| point).collect())
}

/// Such as "from shards 8 on", or "at workload ring and one-way". `None` if it holds nowhere.
pub(super) fn where_holds(slice: &Slice, holds: impl Fn(&Measurement) -> bool) -> Option<String> {
    let setting = &slice[0].at[0].setting;
    let value = |point: &Measurement| point.at[0].value.clone();
    let chosen = Vec::from_iter(slice.iter().filter(|it| holds(it)).map(value));
    if chosen.is_empty() {
        return None;
    }
    if chosen.len() == slice.len() && slice.len() > 1 {
        return Some(format!("at every value of {setting}"));
    }
    let Some(ordered) = in_order(slice) else {
        return Some(format!("at {setting} {}", listed(&chosen, " and ")));
    };
    let ends = [ordered[0], ordered[ordered.len() - 1]].map(value);
    let stretches = ordered.chunk_by(|one, next| holds(one) == holds(next));
    let ranges = stretches.filter(|it| holds(it[0])).map(|stretch| {
        match [stretch[0], stretch[stretch.len() - 1]].map(value) {
            [first, last] if first == last => format!("at {setting} {first}"),
            [first, last] if first == ends[0] => format!("up to {setting} {last}"),
            [first, last] if last == ends[1] => format!("from {setting} {first} on"),
            [first, last] => format!("from {setting} {first} to {last}"),
        }
    });
    Some(listed(&Vec::from_iter(ranges), " and "))
}

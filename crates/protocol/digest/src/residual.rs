//! Finds the items that account for the difference between two digests.

use crate::Digest;

/// The positions in `vectors` of exactly `count` distinct items that add up to `residual`.
///
/// Only counts up to two are searched, and `vectors` is not touched unless a search is needed, so
/// it may hash lazily. A match is a strong hint and no more: vectors can be made to collide.
pub(crate) fn decode(
    residual: Digest,
    count: usize,
    mut vectors: impl Iterator<Item = Digest>,
) -> Option<Vec<usize>> {
    match count {
        0 if residual.is_plausible(0) => Some(Vec::new()),
        1 if residual.is_plausible(1) => Some(vec![vectors.position(|vector| vector == residual)?]),
        2 if residual.is_plausible(2) => find_pair(residual, vectors).map(Vec::from),
        _ => None,
    }
}

fn find_pair(residual: Digest, vectors: impl Iterator<Item = Digest>) -> Option<[usize; 2]> {
    // Most vectors leave a remainder that no single item could be, so few are left to sort.
    let mut halves: Vec<_> = vectors
        .enumerate()
        .filter_map(|(position, vector)| {
            let remainder = residual.checked_sub(&vector)?;
            let half = (vector.units(), position, remainder.units());
            remainder.is_plausible(1).then_some(half)
        })
        .collect();
    halves.sort_unstable();
    halves.iter().find_map(|&(_, position, remainder)| {
        let start = halves.partition_point(|&(vector, ..)| vector < remainder);
        halves[start..]
            .iter()
            .take_while(|&&(vector, ..)| vector == remainder)
            .find(|&&(_, other, _)| other != position)
            .map(|&(_, other, _)| [position, other])
    })
}

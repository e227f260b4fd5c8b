//! Finds two disjoint sets with one count and one digest, by cancelling one axis after another.

use proxima_digest::Digest;

/// Enough vectors for some to agree on every axis in turn, and the most relations kept at a time.
pub const CANDIDATES: usize = 100_000;

/// Some vectors, each added or subtracted, and what they come to.
struct Relation {
    sum: [i64; 8],
    /// A vector's position, and whether it is added. Ascending.
    terms: Vec<(u32, bool)>,
}

impl Relation {
    /// `None` if the two have a vector in common.
    fn minus(&self, other: &Self) -> Option<Self> {
        let negated = other
            .terms
            .iter()
            .map(|&(position, is_added)| (position, !is_added));
        let mut terms: Vec<_> = self.terms.iter().copied().chain(negated).collect();
        terms.sort();
        terms
            .is_sorted_by(|left, right| left.0 < right.0)
            .then(|| Self {
                sum: std::array::from_fn(|axis| self.sum[axis] - other.sum[axis]),
                terms,
            })
    }

    fn side(&self, added: bool) -> Vec<usize> {
        let terms = self.terms.iter().filter(|term| term.1 == added);
        terms.map(|term| term.0 as usize).collect()
    }
}

/// Pairs of sets of 128 positions in `vectors`, whose sums are equal.
pub fn collisions(vectors: impl Iterator<Item = Digest>) -> impl Iterator<Item = [Vec<usize>; 2]> {
    let single = |(position, vector): (u32, Digest)| Relation {
        sum: vector.units().map(|units| units as i64),
        terms: vec![(position, true)],
    };
    let mut relations: Vec<_> = (0..).zip(vectors).map(single).collect();
    for axis in 0..8 {
        relations.sort_by_key(|relation| relation.sum[axis]);
        // Near neighbours first, so that all vectors stay in use.
        let pairs = (1..16).flat_map(|gap| relations.iter().zip(relations.iter().skip(gap)));
        relations = pairs
            .filter(|(left, right)| left.sum[axis] == right.sum[axis])
            .filter_map(|(left, right)| left.minus(right))
            .take(CANDIDATES)
            .collect();
    }
    relations
        .into_iter()
        .map(|relation| [relation.side(true), relation.side(false)])
}

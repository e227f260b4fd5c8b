//! Sets, and how a header commits to one.

use borsh::{BorshDeserialize, BorshSerialize};

use crate::{Digest, Id, merkle};

/// Something that sets are made of. Members with one id are interchangeable to reconciliation, so
/// whatever an id does not cover, such as a signature, is for the caller to check.
pub trait Member: Clone {
    /// Called often: implementors cache it.
    fn id(&self) -> Id;
}

/// Orders as the 32 bytes do, in a few instructions. Comparing the arrays calls `memcmp`.
#[inline]
pub fn sort_key(id: &Id) -> (u128, u128) {
    let (halves, _) = id.as_chunks();
    (
        u128::from_be_bytes(halves[0]),
        u128::from_be_bytes(halves[1]),
    )
}

/// Pins down a set. The root identifies it; count and digest help to rebuild it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct SetCommitment {
    pub count: u32,
    pub digest: Digest,
    /// The Merkle root of the ids in ascending order.
    pub root: Id,
}

impl SetCommitment {
    /// Commits to distinct ids, given in any order.
    ///
    /// A repeated id is counted each time, so a list that names an item twice never passes for the
    /// set that has it once. No [`Guesser`](crate::Guesser) completes such a commitment.
    pub fn of(ids: impl IntoIterator<Item = Id>) -> Self {
        let mut ids: Vec<Id> = ids.into_iter().collect();
        ids.sort_unstable_by_key(sort_key);
        Self {
            count: u32::try_from(ids.len()).unwrap_or(u32::MAX),
            digest: Digest::of_ids(&ids),
            root: merkle::root(&ids),
        }
    }
}

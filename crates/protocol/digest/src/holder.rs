//! The side of a reconciliation that has the set, and the messages it answers. It keeps no state,
//! so any holder can take over an exchange at any point.

use borsh::{BorshDeserialize, BorshSerialize};

use crate::{Bloom, Digest, Id, Member, SetCommitment, residual, sort_key};

/// A holder with nothing waiting cannot conclude that the guesser has nothing either.
const MIN_BACKLOG: usize = 32;

/// What a guesser asks for, in the order in which it falls back on them.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Need {
    /// Whatever this guess lacks.
    Guess {
        digest: Digest,
        count: u32,
        bloom: Bloom,
    },
    /// All of the set's ids.
    Ids,
    /// These members.
    Members(Vec<Id>),
}

/// A holder's answer to a [`Need`].
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub enum Supply<T> {
    Members(Vec<T>),
    Ids(Vec<Id>),
}

impl<T> Supply<T> {
    /// Converts the members, as between their wire form and their verified one.
    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> Supply<U> {
        match self {
            Supply::Members(members) => Supply::Members(members.into_iter().map(convert).collect()),
            Supply::Ids(ids) => Supply::Ids(ids),
        }
    }
}

/// The filter that goes out with a set's commitment. `backlog` estimates how many items outside
/// the set are in the guesser's pool.
pub fn offer_bloom(ids: &[Id], backlog: usize, salt: u64) -> Bloom {
    Bloom::new(ids, backlog.max(MIN_BACKLOG), salt)
}

/// Answers `need` from `held`, the set behind `commitment` in any order. No answer has a member
/// twice, so none is larger than the set.
pub fn supply<T: Member>(held: &[T], commitment: &SetCommitment, need: &Need) -> Supply<T> {
    match need {
        Need::Guess {
            digest,
            count,
            bloom,
        } => {
            let (passed, mut lacking): (Vec<&T>, Vec<&T>) =
                held.iter().partition(|member| bloom.contains(&member.id()));
            let hidden = find_hidden(commitment, digest, *count, &lacking, &passed);
            lacking.extend(hidden.into_iter().flatten().map(|index| passed[index]));
            Supply::Members(lacking.into_iter().cloned().collect())
        }
        Need::Ids => {
            let mut ids: Vec<Id> = held.iter().map(Member::id).collect();
            ids.sort_unstable_by_key(sort_key);
            Supply::Ids(ids)
        }
        Need::Members(ids) => {
            let mut wanted: Vec<&Id> = ids.iter().collect();
            wanted.sort_unstable();
            let is_wanted = |member: &&T| wanted.binary_search(&&member.id()).is_ok();
            Supply::Members(held.iter().filter(is_wanted).cloned().collect())
        }
    }
}

/// The positions in `passed` of members that the guess lacks although its bloom admits them.
fn find_hidden<T: Member>(
    commitment: &SetCommitment,
    guess_digest: &Digest,
    guess_count: u32,
    lacking: &[&T],
    passed: &[&T],
) -> Option<Vec<usize>> {
    let hidden_count = passed.len().checked_sub(guess_count as usize)?;
    if hidden_count == 0 {
        return None;
    }
    let vector = |member: &&T| Digest::of(&member.id());
    let residual = commitment
        .digest
        .checked_sub(guess_digest)?
        .checked_sub(&Digest::sum(lacking.iter().map(vector)))?;
    residual::decode(residual, hidden_count, passed.iter().map(vector))
}

//! The side of a reconciliation that rebuilds the set.

use std::collections::{BTreeMap, BTreeSet};
use std::{convert::identity, mem};

use crate::sabotage::{Flaw, breaks};
use crate::{Bloom, Digest, Id, Member, Need, SetCommitment, Supply, merkle, residual, sort_key};

/// A guess keeps at most this many times the set's count, plus `GUESS_SLACK`.
const GUESS_FACTOR: usize = 2;
/// Leaves a tiny set room for false positives.
const GUESS_SLACK: usize = 16;
/// Each stranger in a guess masks one missing member in its count, so the guess's bloom is sized
/// for a few lookups more than the counts imply.
const MASKED_LOOKUPS: usize = 2;

/// Rebuilds a committed set from a pool and a holder's supplies.
///
/// Supplies may be lost, repeated, reordered or false. Whatever came before, three honest answers
/// to [`need`](Self::need) complete the set, and it never completes with another. It holds at most
/// 3 × count + 16 members, so callers bound the count of an untrusted commitment.
#[derive(Clone, Debug)]
pub struct Guesser<T> {
    commitment: SetCommitment,
    first_digest: Digest,
    stage: Stage<T>,
}

#[derive(Clone, Debug)]
enum Stage<T> {
    /// The ids are unknown, so any candidate may be a stranger to the set.
    Guessing {
        candidates: Candidates<T>,
        need: Need,
    },
    /// The ids are proven, and each is in exactly one of these.
    Fetching {
        found: BTreeMap<Id, T>,
        missing: BTreeSet<Id>,
    },
    Complete(Vec<T>),
}

/// In ascending order of id, each once.
type Candidates<T> = Vec<Candidate<T>>;

#[derive(Clone, Debug)]
struct Candidate<T> {
    id: Id,
    member: T,
    vector: Digest,
}

impl<T> Candidate<T> {
    fn new(id: Id, member: T) -> Self {
        Self {
            id,
            member,
            vector: Digest::of(&id),
        }
    }
}

impl<T: Clone> Candidate<&T> {
    fn cloned(&self) -> Candidate<T> {
        Candidate {
            id: self.id,
            member: self.member.clone(),
            vector: self.vector,
        }
    }
}

fn find<'a, T>(candidates: &'a [Candidate<T>], id: &Id) -> Option<&'a Candidate<T>> {
    let position = candidates.binary_search_by_key(&sort_key(id), |held| sort_key(&held.id));
    candidates.get(position.ok()?)
}

impl<T: Member> Guesser<T> {
    /// Makes the first guess: the part of `pool` that passes `offer`, less one or two strangers if
    /// that gives the set.
    pub fn new<'a>(
        commitment: SetCommitment,
        offer: &Bloom,
        pool: impl Iterator<Item = &'a T>,
    ) -> Self
    where
        T: 'a,
    {
        let passed = pool.filter(|member| offer.contains(&member.id()));
        Self::from_candidates(commitment, offer.salt(), passed)
    }

    /// Like [`new`](Self::new), with the likely members picked by the caller. `offer_salt` is the
    /// salt of whatever picked them.
    pub fn from_candidates<'a>(
        commitment: SetCommitment,
        offer_salt: u64,
        candidates: impl Iterator<Item = &'a T>,
    ) -> Self
    where
        T: 'a,
    {
        // Members are large, so each is copied only once it is clear where it is kept.
        let candidates: Candidates<&T> = lowest(candidates, guess_limit(&commitment))
            .into_iter()
            .map(|(id, member)| Candidate::new(id, member))
            .collect();
        let (first_digest, stage) = match find_set(&commitment, &candidates) {
            Some(ids) => (commitment.digest, Stage::knowing(ids, candidates, T::clone)),
            None => {
                let digest = digest_of(&candidates);
                let ids: Vec<Id> = candidates.iter().map(|held| held.id).collect();
                let shortfall = (commitment.count as usize).saturating_sub(ids.len());
                let lookups = shortfall.saturating_add(MASKED_LOOKUPS);
                let need = Need::Guess {
                    digest,
                    count: u32::try_from(ids.len()).unwrap_or(u32::MAX),
                    // Another salt keeps the two filters' mistakes independent.
                    bloom: Bloom::new(&ids, lookups, !offer_salt),
                };
                let candidates = candidates.iter().map(Candidate::cloned).collect();
                (digest, Stage::Guessing { candidates, need })
            }
        };
        Self {
            commitment,
            first_digest,
            stage,
        }
    }

    /// The set that it rebuilds.
    pub fn commitment(&self) -> &SetCommitment {
        &self.commitment
    }

    /// The digest of the first guess. With strangers in it, that guess can be larger than the set.
    pub fn first_digest(&self) -> Digest {
        self.first_digest
    }

    /// What to ask a holder for, or `None` once complete. Only a supply changes it.
    pub fn need(&self) -> Option<Need> {
        match &self.stage {
            Stage::Guessing { need, .. } => Some(need.clone()),
            Stage::Fetching { missing, .. } => {
                Some(Need::Members(missing.iter().copied().collect()))
            }
            Stage::Complete(_) => None,
        }
    }

    /// Takes what is useful from a supply, asked for or not. Of two members with one id, the first
    /// is kept, and the pool's comes first.
    pub fn receive(&mut self, supply: Supply<T>) {
        match supply {
            Supply::Members(members) => self.receive_members(members),
            Supply::Ids(ids) => self.receive_ids(ids),
        }
    }

    pub fn is_complete(&self) -> bool {
        self.members().is_some()
    }

    /// The set in ascending order of id, once its count, digest and Merkle root all match.
    pub fn members(&self) -> Option<&[T]> {
        match &self.stage {
            Stage::Complete(members) => Some(members),
            _ => None,
        }
    }

    fn receive_members(&mut self, members: Vec<T>) {
        match &mut self.stage {
            Stage::Guessing { candidates, need } => {
                *need = Need::Ids;
                let count = self.commitment.count as usize;
                let limit = guess_limit(&self.commitment).saturating_add(count);
                let mut new = BTreeMap::new();
                for (position, member) in members.iter().enumerate() {
                    if candidates.len() + new.len() >= limit {
                        break;
                    }
                    if find(candidates, &member.id()).is_none() {
                        new.entry(member.id()).or_insert(position);
                    }
                }
                if new.is_empty() {
                    return;
                }
                let new = new.into_values().map(|position| members[position].clone());
                *candidates = merged(mem::take(candidates), new);
                if let Some(ids) = find_set(&self.commitment, candidates) {
                    self.stage = Stage::knowing(ids, mem::take(candidates), identity);
                }
            }
            Stage::Fetching { found, missing } => {
                for member in members {
                    if missing.remove(&member.id()) {
                        found.insert(member.id(), member);
                    }
                }
                if missing.is_empty() {
                    self.stage = Stage::Complete(mem::take(found).into_values().collect());
                }
            }
            Stage::Complete(_) => {}
        }
    }

    fn receive_ids(&mut self, mut ids: Vec<Id>) {
        let Stage::Guessing { candidates, .. } = &mut self.stage else {
            return;
        };
        if ids.len() != self.commitment.count as usize {
            return;
        }
        ids.sort_unstable_by_key(sort_key);
        let are_distinct = ids.is_sorted_by(|left, right| left < right);
        let vectors = ids.iter().map(|id| match find(candidates, id) {
            Some(candidate) => candidate.vector,
            None => Digest::of(id),
        });
        if are_distinct
            && merkle::root(&ids) == self.commitment.root
            && Digest::sum(vectors) == self.commitment.digest
        {
            self.stage = Stage::knowing(ids, mem::take(candidates), identity);
        }
    }
}

impl<T: Member> Stage<T> {
    /// Keeps the candidates that the ascending `ids` name, and notes which are still to come.
    fn knowing<M>(ids: Vec<Id>, candidates: Candidates<M>, keep: impl Fn(M) -> T) -> Self {
        let mut found = Vec::with_capacity(ids.len().min(candidates.len()));
        let mut missing = BTreeSet::new();
        let mut candidates = candidates.into_iter().peekable();
        for id in ids {
            let is_before = |held: &Candidate<M>| sort_key(&held.id) < sort_key(&id);
            while candidates.next_if(is_before).is_some() {}
            if let Some(candidate) = candidates.next_if(|held| held.id == id) {
                found.push(keep(candidate.member));
            } else {
                missing.insert(id);
            }
        }
        if missing.is_empty() {
            return Self::Complete(found);
        }
        let found = found.into_iter().map(|it| (it.id(), it)).collect();
        Self::Fetching { found, missing }
    }
}

/// The candidates with some supplied members, which ascend and are not among them.
fn merged<T: Member>(
    candidates: Candidates<T>,
    supplied: impl ExactSizeIterator<Item = T>,
) -> Candidates<T> {
    let mut all = Vec::with_capacity(candidates.len() + supplied.len());
    let mut candidates = candidates.into_iter().peekable();
    for member in supplied {
        let key = sort_key(&member.id());
        while let Some(earlier) = candidates.next_if(|held| sort_key(&held.id) < key) {
            all.push(earlier);
        }
        all.push(Candidate::new(member.id(), member));
    }
    all.extend(candidates);
    all
}

fn guess_limit(commitment: &SetCommitment) -> usize {
    (commitment.count as usize)
        .saturating_mul(GUESS_FACTOR)
        .saturating_add(GUESS_SLACK)
}

fn digest_of<T>(candidates: &Candidates<T>) -> Digest {
    Digest::sum(candidates.iter().map(|candidate| candidate.vector))
}

/// The members in ascending order, each once. Of more than `limit`, those with the lowest ids stay,
/// so that the order in which they came never matters.
fn lowest<'a, T: Member>(members: impl Iterator<Item = &'a T>, limit: usize) -> Vec<(Id, &'a T)> {
    let trim = |kept: &mut Vec<(Id, &T)>| {
        kept.sort_by_key(|(id, _)| sort_key(id));
        kept.dedup_by_key(|&mut (id, _)| id);
        kept.truncate(limit);
    };
    let mut kept = Vec::new();
    for member in members {
        kept.push((member.id(), member));
        if kept.len() >= limit.saturating_mul(2) {
            trim(&mut kept);
        }
    }
    trim(&mut kept);
    kept
}

/// The committed ids, if the candidates are the set plus at most two strangers. The root is only
/// computed once count and digest agree.
fn find_set<T>(commitment: &SetCommitment, candidates: &Candidates<T>) -> Option<Vec<Id>> {
    let stranger_count = candidates.len().checked_sub(commitment.count as usize)?;
    let excess = digest_of(candidates).checked_sub(&commitment.digest)?;
    let vectors = candidates.iter().map(|candidate| candidate.vector);
    let strangers = residual::decode(excess, stranger_count, vectors)?;
    let ids: Vec<Id> = candidates
        .iter()
        .enumerate()
        .filter(|(position, _)| !strangers.contains(position))
        .map(|(_, candidate)| candidate.id)
        .collect();
    (merkle::root(&ids) == commitment.root || breaks(Flaw::SkipRootCheck)).then_some(ids)
}

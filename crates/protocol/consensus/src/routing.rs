//! Who talks to whom in one view. The voting rule knows nothing of this.

use proxima_ledger::{Hash, Routing, ValidatorIndex, View};

use crate::{Recipients, Seat};

/// A shard laid out as a complete tree with the leader at its root.
///
/// Positions follow a permutation keyed by the beacon. It is computed for one validator at a time,
/// so no node ever holds a table of the whole shard.
#[derive(Clone, Copy, Debug)]
pub struct Tree {
    size: u64,
    branching: u64,
    keys: [u64; 4],
    half_bits: u32,
    /// The leader's place in the permutation, which it swaps with whoever has the root's.
    leader_place: u64,
}

impl Tree {
    pub fn new(size: usize, branching: u32, beacon: Hash, leader: ValidatorIndex) -> Self {
        let size = size as u64;
        let (words, _) = beacon.0.as_chunks::<8>();
        let mut tree = Self {
            size,
            branching: u64::from(branching.max(2)),
            keys: std::array::from_fn(|round| u64::from_le_bytes(words[round])),
            half_bits: size.next_power_of_two().ilog2().div_ceil(2).max(1),
            leader_place: 0,
        };
        tree.leader_place = tree.permute(leader.0.into(), tree.keys);
        tree
    }

    /// `None` for the leader.
    pub fn parent(&self, validator: ValidatorIndex) -> Option<ValidatorIndex> {
        Some(self.at(self.position(validator).checked_sub(1)? / self.branching))
    }

    pub fn children(&self, validator: ValidatorIndex) -> Vec<ValidatorIndex> {
        let first = self.position(validator) * self.branching + 1;
        (first..(first + self.branching).min(self.size))
            .map(|position| self.at(position))
            .collect()
    }

    /// The hops from the leader.
    pub fn depth(&self, validator: ValidatorIndex) -> u64 {
        let up = |position: &u64| position.checked_sub(1).map(|above| above / self.branching);
        std::iter::successors(up(&self.position(validator)), up).count() as u64
    }

    /// The hops to the furthest leaf beneath.
    pub fn levels_below(&self, validator: ValidatorIndex) -> u64 {
        let down =
            |position: &u64| Some(position * self.branching + 1).filter(|first| *first < self.size);
        std::iter::successors(down(&self.position(validator)), down).count() as u64
    }

    fn position(&self, validator: ValidatorIndex) -> u64 {
        self.swap_root(self.permute(validator.0.into(), self.keys))
    }

    fn at(&self, position: u64) -> ValidatorIndex {
        let mut keys = self.keys;
        keys.reverse();
        ValidatorIndex(self.permute(self.swap_root(position), keys) as u32)
    }

    fn swap_root(&self, place: u64) -> u64 {
        match place {
            0 => self.leader_place,
            _ if place == self.leader_place => 0,
            _ => place,
        }
    }

    /// A Feistel network, repeated until it lands inside the shard. Reversed keys undo it.
    fn permute(&self, mut value: u64, keys: [u64; 4]) -> u64 {
        let mask = (1 << self.half_bits) - 1;
        value %= self.size;
        loop {
            let (mut left, mut right) = (value >> self.half_bits, value & mask);
            for key in keys {
                let mixed = (right ^ key).wrapping_mul(0x9e37_79b9_7f4a_7c15);
                let mixed = (mixed ^ (mixed >> 29)).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32;
                (left, right) = (right, left ^ (mixed & mask));
            }
            value = (right << self.half_bits) | left;
            if value < self.size {
                return value;
            }
        }
    }
}

/// One validator's links in one view.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Route {
    /// Everything passes through the leader.
    Flat,
    /// Everyone sends each vote to everyone, and makes its own certificates.
    AllToAll,
    Tree(Tree),
}

impl Route {
    pub(crate) fn of(seat: &Seat, beacon: Hash, view: View, leader: ValidatorIndex) -> Self {
        if seat.rule().is_all_to_all {
            return Route::AllToAll;
        }
        match seat.chain.genesis().routing {
            // A view that failed may have failed through its relays, so later ones use none.
            Routing::Tree { branching } if view == View(0) => {
                Route::Tree(Tree::new(seat.committee.size(), branching, beacon, leader))
            }
            Routing::Tree { .. } | Routing::Flat => Route::Flat,
        }
    }

    /// The validators to whom `own` passes a proposal.
    pub(crate) fn below(&self, own: ValidatorIndex, leader: ValidatorIndex) -> Recipients {
        match self {
            Route::Tree(tree) => Recipients::Some(tree.children(own)),
            _ if own == leader => Recipients::All,
            _ => Recipients::none(),
        }
    }

    /// The one to whom `own` first sends its votes.
    pub(crate) fn above(&self, own: ValidatorIndex, leader: ValidatorIndex) -> ValidatorIndex {
        match self {
            Route::Tree(tree) => tree.parent(own).unwrap_or(leader),
            _ => leader,
        }
    }
}

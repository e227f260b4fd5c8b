//! How often peers make snapshots, as their signatures show.
//!
//! A snapshot needs a quorum, and a validator prunes only below one. So an archive, which would make
//! few, joins in at the heights of peers that need more. It takes f+1 of them, or a liar could have
//! everybody make snapshots all the time.

use std::collections::BTreeMap;

use proxima_ledger::{Height, ValidatorIndex};

/// No shorter interval is joined.
const LEAST_BLOCKS: u64 = 16;
/// Everybody forgets at the heights that this divides. Otherwise validators that have joined in
/// would keep each other at it for ever.
const ROUND_BLOCKS: u64 = 1_024;

#[derive(Default)]
pub struct AskedIntervals {
    round: u64,
    /// The greatest power of two that divides all the heights which a peer has signed in the round.
    by_peer: BTreeMap<ValidatorIndex, u64>,
}

impl AskedIntervals {
    /// Notes a peer's signature on the snapshot at `signed`.
    pub fn note(&mut self, peer: ValidatorIndex, signed: Height, own: Height) {
        self.enter_round_of(own);
        let divisor = signed.0 & signed.0.wrapping_neg();
        if divisor >= LEAST_BLOCKS && round_of(signed) == self.round {
            let interval = self.by_peer.entry(peer).or_insert(divisor);
            *interval = divisor.min(*interval);
        }
    }

    /// The shortest interval that more than `faults` peers have, or undercut.
    pub fn at(&mut self, own: Height, faults: usize) -> Option<u64> {
        self.enter_round_of(own);
        let mut intervals: Vec<_> = self.by_peer.values().copied().collect();
        intervals.sort_unstable();
        intervals.get(faults).copied()
    }

    fn enter_round_of(&mut self, own: Height) {
        if std::mem::replace(&mut self.round, round_of(own)) != self.round {
            self.by_peer.clear();
        }
    }
}

/// A round ends with a height at which everybody makes a snapshot anyway.
fn round_of(height: Height) -> u64 {
    height.0.div_ceil(ROUND_BLOCKS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_takes_an_honest_peer_and_lasts_for_a_round() {
        let mut asked = AskedIntervals::default();
        let mut sign = |peer, signed, own| {
            asked.note(ValidatorIndex(peer), Height(signed), Height(own));
            asked.at(Height(own), 1)
        };
        assert_eq!(sign(0, 48, 50), None);
        assert_eq!(sign(1, 50, 50), None);
        assert_eq!(sign(1, 64, 66), Some(64));
        assert_eq!(sign(1, 96, 96), Some(32));
        assert_eq!(sign(1, 992, 1_025), None);
    }
}

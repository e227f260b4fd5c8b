//! Leader election: who leads which view. It follows from the parent header alone, so all
//! validators agree.

use crate::{Benched, Committee, Header, Height, ValidatorIndex, View};

/// How long a leader that let its view fail goes to the back of the queue.
pub const BENCH_HEIGHTS: u64 = 256;

/// The order in which validators lead the views of one height: by rotation, and the benched last.
///
/// Every validator is in it and at most f are benched, so an honest leader is never far. Without
/// the bench, a dead validator would cost a timeout every N blocks.
#[derive(Clone, Debug)]
pub struct LeaderSchedule {
    height: Height,
    size: u64,
    bench_limit: usize,
    /// Oldest first.
    benched: Vec<Benched>,
}

impl LeaderSchedule {
    /// The leader schedule of the height that follows `parent`.
    pub fn after(parent: &Header, committee: &Committee) -> Self {
        let height = parent.height.next();
        Self {
            height,
            size: committee.size() as u64,
            bench_limit: committee.faults(),
            benched: parent
                .benched
                .iter()
                .copied()
                .filter(|entry| entry.until > height)
                .collect(),
        }
    }

    pub fn leader(&self, view: View) -> ValidatorIndex {
        let turn = view.0 % self.size;
        let active = self.size - self.benched.len() as u64;
        if turn >= active {
            return self.benched[(turn - active) as usize].validator;
        }
        let mut skipped: Vec<u32> = self.benched.iter().map(|entry| entry.validator.0).collect();
        skipped.sort_unstable();
        let position = ((self.height.0 % active + turn) % active) as u32;
        ValidatorIndex(
            skipped
                .into_iter()
                .fold(position, |index, gap| index + u32::from(gap <= index)),
        )
    }

    /// The bench that a block built by `proposer` records: everyone whose turn came before the
    /// proposer's joins it, and the longest-serving leave when there are more than f.
    pub(crate) fn bench_under(&self, proposer: ValidatorIndex) -> Vec<Benched> {
        let until = Height(self.height.0.saturating_add(BENCH_HEIGHTS));
        let mut bench = self.benched.clone();
        bench.retain(|entry| entry.validator != proposer);
        let leaders = (0..self.size).map(|turn| self.leader(View(turn)));
        for validator in leaders.take_while(|leader| *leader != proposer) {
            bench.retain(|entry| entry.validator != validator);
            bench.push(Benched { validator, until });
        }
        bench.split_off(bench.len().saturating_sub(self.bench_limit))
    }
}

//! Counts of what simulated runs exercised.

use std::collections::BTreeMap;

use proxima_ledger::{FinalBlock, Status, View};
use serde::Serialize;

/// Declares the counts once, for the struct, for adding up and for printing.
macro_rules! coverage {
    ($($name:ident: $meaning:literal,)*) => {
        /// How much the runs exercised. Without it, a pass could mean that nothing happened.
        #[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
        pub struct Coverage {
            $(#[doc = $meaning] pub $name: u64,)*
            /// The longest time from healing until all old work was done.
            pub slowest_recovery_ms: u64,
            /// For each Byzantine behaviour and each lasting condition, the runs in which it acted.
            pub behaviours: BTreeMap<String, u64>,
        }

        impl Coverage {
            pub(crate) fn add(&mut self, other: Self) {
                $(self.$name += other.$name;)*
                self.slowest_recovery_ms = self.slowest_recovery_ms.max(other.slowest_recovery_ms);
                for (behaviour, runs) in other.behaviours {
                    *self.behaviours.entry(behaviour).or_default() += runs;
                }
            }

            pub(crate) fn counts(&self) -> Vec<(u64, &'static str)> {
                vec![$((self.$name, $meaning),)*]
            }
        }
    };
}

coverage! {
    calm_runs: "runs without faults, with the paper's books checked",
    real_key_runs: "runs with real BLS keys",
    messages: "messages",
    blocks: "final blocks",
    fast_path_blocks: "blocks final by the fast path",
    view_changes: "view changes before a block was final",
    reproposed_blocks: "blocks final in a later view than their proposer's",
    batches: "batches applied",
    settled: "transfers settled",
    refunded: "transfers refunded",
    rejected: "transfers rejected",
    straggler_pushes: "pushes to stragglers",
    delivery_retries: "batches fetched or sent again",
    fallbacks: "digest batches sent in full because offers failed",
    crashes: "crashes",
    lost_writes: "writes lost in crashes",
    lost_stores: "stores wiped or rolled back",
    abstentions: "times that a validator sat out heights it had forgotten",
    pauses: "pauses",
    partitions: "partitions",
    accusations: "signs of misconduct that validators noticed",
    invalid_refused: "invalid blocks, batches and proofs refused",
}

impl Coverage {
    pub(crate) fn count_block(&mut self, block: &FinalBlock, is_reproposed: bool) {
        let View(failed_views) = block.certificate.statement.view;
        self.blocks += 1;
        self.fast_path_blocks += u64::from(block.certificate.is_fast_path());
        self.view_changes += failed_views;
        self.reproposed_blocks += u64::from(is_reproposed);
        self.batches += block.executed.header.inbound.len() as u64;
        for outcome in &block.executed.outcomes {
            match outcome.status {
                Status::Settled => self.settled += 1,
                Status::Refunded => self.refunded += 1,
                Status::Rejected => self.rejected += 1,
                Status::InFlight => {}
            }
        }
    }
}

//! The transfers that one account sends beside the workload: a burst, or a steady stream.

use proxima_ledger::{
    AccountKey, Allocation, Chain, Mode, ShardId, SignedTransfer, Transfer, VerifiedTransfer,
    shard_of,
};
use proxima_replica::Submission;

use super::{Accounts, Order, Scenario};
use crate::rng::{SeededRng, Stream};

/// What a burst's transfer weighs on a link, with its hint or its batch.
const BYTES_PER_TRANSFER: u64 = 250;

impl Scenario {
    /// How long the burst takes on a narrow link.
    pub(crate) fn burst_ms(&self) -> u64 {
        self.slow_links
            .transmit_ms(self.burst_transfers * BYTES_PER_TRANSFER)
    }

    /// Those of the burst, or else the steady ones of the plan for snapshots.
    fn extra_transfers(&self) -> u64 {
        match self.burst_transfers {
            0 => self.snapshots.map_or(0, |plan| plan.steady_transfers),
            burst => burst,
        }
    }

    pub(crate) fn extra_funds(&self) -> Option<Allocation> {
        (self.extra_transfers() > 0).then(|| Allocation {
            address: burst_key(self.network.shards).address(),
            balance: self.extra_transfers(),
        })
    }

    pub(crate) fn extra_orders(&self, chain: &Chain, accounts: &Accounts) -> Vec<Order> {
        let count = self.extra_transfers();
        if count == 0 {
            return Vec::new();
        }
        let rng = &mut SeededRng::new(self.seed, Stream::Burst);
        let key = burst_key(chain.shard_count());
        let at_ms = rng.below(self.fault_phase_ms);
        let to = accounts.key(ShardId(chain.shard_count() - 1), 0).address();
        let mode = rng.pick(&Mode::ALL);
        let sign = |nonce| {
            let transfer = Transfer {
                from: key.address(),
                to,
                amount: 1,
                nonce,
                mode,
                existing_only: false,
            };
            key.sign(transfer, chain.id())
        };
        let signed: Vec<_> = (0..count).map(sign).collect();
        let verified = SignedTransfer::verify_together(&signed, chain.id());
        let order = |transfer: VerifiedTransfer| Order {
            at_ms: match self.burst_transfers {
                0 => transfer.transfer().nonce * self.fault_phase_ms / count,
                _ => at_ms,
            },
            submission: Submission {
                transfer,
                hint: rng.chance(0.9),
            },
        };
        let verified = verified.expect("signed with the sender's key");
        verified.into_iter().map(order).collect()
    }
}

fn burst_key(shards: u16) -> AccountKey {
    (0..)
        .map(|index| AccountKey::derive(b"sim burst", index))
        .find(|key| shard_of(&key.address(), shards) == ShardId(0))
        .expect("some key lives in shard 0")
}

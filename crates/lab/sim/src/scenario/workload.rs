//! What users send, and when.

use std::{collections::BTreeMap, sync::LazyLock};

use proxima_ledger::{
    AccountKey, Address, Allocation, Chain, Lane, Mode, ShardId, Transfer, shard_of,
};
use proxima_replica::Submission;

use crate::rng::SeededRng;

const OPENING_BALANCE: u64 = 10_000;
/// The senders of an ordinary load, in each shard.
const SENDERS: usize = 3;
/// One more account a shard spends more than it has, and one pays after the fault phase.
const OVERSPENDER: usize = SENDERS;
const LAST_PAYER: usize = SENDERS + 1;

/// Enough for each of a dozen shards to have its share. Deriving them is slow, so runs share them.
static KEYS: LazyLock<Vec<AccountKey>> = LazyLock::new(|| {
    (0..256)
        .map(|index| AccountKey::derive(b"sim", index))
        .collect()
});

/// The funded accounts, by shard.
pub struct Accounts(Vec<Vec<&'static AccountKey>>);

impl Accounts {
    pub fn new(shards: u16) -> Self {
        let of_shard = |shard| {
            let locals = KEYS
                .iter()
                .filter(|key| shard_of(&key.address(), shards) == shard);
            locals.take(LAST_PAYER + 1).collect()
        };
        Self((0..shards).map(ShardId).map(of_shard).collect())
    }

    pub fn allocations(&self) -> Vec<Allocation> {
        let fund = |key: &&AccountKey| Allocation {
            address: key.address(),
            balance: OPENING_BALANCE,
        };
        self.0.iter().flatten().map(fund).collect()
    }

    pub fn key(&self, shard: ShardId, nth: usize) -> &'static AccountKey {
        self.0[usize::from(shard.0)][nth]
    }

    /// A payment to the next shard of the ring, from an account that no workload uses.
    pub(crate) fn last_payment(&self, chain: &Chain, shard: ShardId, mode: Mode) -> Submission {
        let next = ShardId((shard.0 + 1) % chain.shard_count());
        self.pay_from_last(chain, shard, next, mode, 0)
    }

    /// That account's next payment, on a given lane.
    pub(crate) fn payment_on(&self, chain: &Chain, lane: Lane) -> Submission {
        self.pay_from_last(chain, lane.source, lane.destination, lane.mode, 1)
    }

    fn pay_from_last(
        &self,
        chain: &Chain,
        source: ShardId,
        destination: ShardId,
        mode: Mode,
        nonce: u64,
    ) -> Submission {
        let (from, to) = (
            self.key(source, LAST_PAYER),
            self.key(destination, 0).address(),
        );
        let transfer = Transfer {
            from: from.address(),
            to,
            amount: 1,
            nonce,
            mode,
            existing_only: false,
        };
        signed(chain, from, transfer, true)
    }
}

fn signed(chain: &Chain, key: &AccountKey, transfer: Transfer, hint: bool) -> Submission {
    let transfer = key.sign(transfer, chain.id()).verify(chain.id());
    Submission {
        transfer: transfer.expect("signed with the sender's key"),
        hint,
    }
}

/// A transfer, and when its user first sends it.
#[derive(Clone, Copy, Debug)]
pub struct Order {
    pub at_ms: u64,
    pub submission: Submission,
}

/// The size of a load, and the share of its transfers that are of each special kind.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Workload {
    pub transfers: usize,
    /// The share that is sent at the same moment as the one before.
    pub bunched: f64,
    /// To shard 0, where the others pick any shard, their own too.
    pub hot: f64,
    /// `existing_only`, to an account that does not exist.
    pub refused: f64,
    /// For most of the balance, so that of two that are admitted together one is rejected.
    pub overspent: f64,
    /// Sent after its successors, which wait behind the gap.
    pub late: f64,
    /// With a rival of the same nonce, sent to any validator at the same moment.
    pub contested: f64,
    /// Submitted without a hint to the destination shard.
    pub unhinted: f64,
}

impl Default for Workload {
    fn default() -> Self {
        Self {
            transfers: 0,
            bunched: 0.5,
            hot: 0.0,
            refused: 0.1,
            overspent: 0.1,
            late: 0.1,
            contested: 0.1,
            unhinted: 0.3,
        }
    }
}

impl Workload {
    pub(super) fn draw(rng: &mut SeededRng) -> Self {
        Self {
            transfers: rng.pick(&[1, 4, 10, 20, 40]),
            bunched: rng.pick(&[0.0, 0.5, 0.9]),
            hot: rng.pick(&[0.0, 0.0, 0.9]),
            unhinted: rng.pick(&[0.0, 0.3, 1.0]),
            ..Self::default()
        }
    }

    pub(crate) fn orders(
        &self,
        chain: &Chain,
        accounts: &Accounts,
        duration_ms: u64,
        rng: &mut SeededRng,
    ) -> Vec<Order> {
        let shards: Vec<_> = chain.shards().collect();
        let mut nonces = BTreeMap::<Address, u64>::new();
        let (mut orders, mut at_ms) = (Vec::new(), 0);
        for turn in 0..self.transfers as u64 {
            if !rng.chance(self.bunched) {
                at_ms = (turn * duration_ms + rng.below(duration_ms)) / self.transfers as u64;
            }
            let (source, is_overspent) = (rng.pick(&shards), rng.chance(self.overspent));
            let sender = if is_overspent {
                OVERSPENDER
            } else {
                rng.below(SENDERS as u64) as usize
            };
            let key = accounts.key(source, sender);
            let copies = 1 + u64::from(rng.chance(self.contested));
            for _ in 0..=u8::from(is_overspent) {
                let nonce = nonces.entry(key.address()).or_default();
                let delay_ms = if rng.chance(self.late) {
                    rng.below(duration_ms - at_ms)
                } else {
                    0
                };
                for _ in 0..copies {
                    let (to, existing_only) = self.recipient(accounts, &shards, rng);
                    let transfer = Transfer {
                        from: key.address(),
                        to,
                        amount: if is_overspent {
                            OPENING_BALANCE * 2 / 3
                        } else {
                            rng.below(100)
                        },
                        nonce: *nonce,
                        mode: rng.pick(&Mode::ALL),
                        existing_only,
                    };
                    orders.push(Order {
                        at_ms: at_ms + delay_ms,
                        submission: signed(chain, key, transfer, !rng.chance(self.unhinted)),
                    });
                }
                *nonce += 1;
            }
        }
        orders
    }

    /// Whom to pay, and whether only if the account exists.
    fn recipient(
        &self,
        accounts: &Accounts,
        shards: &[ShardId],
        rng: &mut SeededRng,
    ) -> (Address, bool) {
        let shard = if rng.chance(self.hot) {
            ShardId(0)
        } else {
            rng.pick(shards)
        };
        let mut address = accounts
            .key(shard, rng.below(SENDERS as u64) as usize)
            .address();
        if rng.chance(self.refused) {
            // The shard follows from the first bytes alone.
            address.0[31] ^= 1;
            return (address, true);
        }
        (address, rng.chance(self.refused))
    }
}

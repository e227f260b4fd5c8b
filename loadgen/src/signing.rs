//! Gives a workload's seats their keys, and signs its payments.

use std::{panic, thread};

use proxima_ledger::{AccountKey, ChainId, Mode, SignedTransfer, Transfer};
use proxima_trace::TraceError;

use crate::{
    tracker::{Job, Onward, Order},
    workload::{Payment, Payments, Seat, SecondLeg, Workload},
};

/// [`AccountKey::sign`], or the simulator's mock of it.
pub(crate) type Sign = fn(&AccountKey, Transfer, ChainId) -> SignedTransfer;

/// Derives keys from a secret, each on the shard that a seat asks for.
pub(crate) struct KeyMaker {
    secret: Vec<u8>,
    made: u64,
    spare_by_shard: Vec<Vec<AccountKey>>,
}

impl KeyMaker {
    pub fn new(secret: &[u8], shards: u16) -> Self {
        Self {
            secret: secret.to_vec(),
            made: 0,
            spare_by_shard: vec![Vec::new(); shards.into()],
        }
    }

    pub fn keys_for(&mut self, seats: &[Seat]) -> Vec<AccountKey> {
        seats.iter().map(|seat| self.key_for(seat)).collect()
    }

    fn key_for(&mut self, seat: &Seat) -> AccountKey {
        let shards = self.spare_by_shard.len() as u16;
        loop {
            if let Some(key) = self.spare_by_shard[usize::from(seat.shard.0)].pop() {
                return key;
            }
            let key = AccountKey::derive(&self.secret, self.made);
            self.made += 1;
            let home = proxima_ledger::shard_of(&key.address(), shards);
            self.spare_by_shard[usize::from(home.0)].push(key);
        }
    }
}

/// Turns a workload's payments into one mode's signed transfers.
pub(crate) struct Signer {
    payments: Payments,
    keys: Vec<AccountKey>,
    nonces: Vec<u64>,
    mode: Mode,
    chain: ChainId,
    sign: Sign,
}

type Draft = (Payment, Option<SecondLeg>, Transfer);

impl Signer {
    pub fn new(
        workload: &Workload,
        keys: Vec<AccountKey>,
        mode: Mode,
        chain: ChainId,
        sign: Sign,
    ) -> Self {
        Self {
            payments: workload.payments(),
            nonces: vec![0; keys.len()],
            keys,
            mode,
            chain,
            sign,
        }
    }

    /// The next `count` transfers, or fewer at the workload's end.
    pub fn sign(&mut self, count: u64, threads: usize) -> Result<Vec<Order>, TraceError> {
        let drafts = (0..count).map_while(|_| self.draft());
        let drafts: Vec<_> = drafts.collect::<Result<_, _>>()?;
        let sign_all = |drafts: &[Draft]| Vec::from_iter(drafts.iter().map(|it| self.order(it)));
        if threads == 1 {
            return Ok(sign_all(&drafts));
        }
        let share = drafts.len().div_ceil(threads).max(1);
        Ok(thread::scope(|scope| {
            let workers = drafts.chunks(share).map(|it| scope.spawn(|| sign_all(it)));
            let signed = Vec::from_iter(workers)
                .into_iter()
                .map(|worker| worker.join());
            (signed.flat_map(|orders| orders.unwrap_or_else(|cause| panic::resume_unwind(cause))))
                .collect()
        }))
    }

    fn draft(&mut self) -> Option<Result<Draft, TraceError>> {
        let draft = |(payment, second_leg): (Payment, _)| {
            let transfer = Transfer {
                from: self.keys[payment.from].address(),
                to: self.keys[payment.to].address(),
                amount: payment.amount,
                nonce: self.nonces[payment.from],
                mode: self.mode,
                existing_only: false,
            };
            self.nonces[payment.from] += 1;
            (payment, second_leg, transfer)
        };
        Some(self.payments.next_with_second_leg()?.map(draft))
    }

    fn order(&self, (payment, second_leg, transfer): &Draft) -> Order {
        Order {
            job: Job {
                id: transfer.id(self.chain),
                signed: (self.sign)(&self.keys[payment.from], *transfer, self.chain),
                crosses: payment.crosses,
                hint: payment.hint,
            },
            onward: second_leg.map(|leg| Onward {
                payer: self.keys[leg.stake].address(),
                to: self.keys[leg.to].address(),
            }),
        }
    }
}

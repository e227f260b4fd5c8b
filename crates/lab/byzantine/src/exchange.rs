//! Lies told to coordinators, and through them to other shards.

use proxima_digest::Supply;
use proxima_ledger::{
    Address, BatchNumber, Item, Mode, ShardId, Transfer,
    exchange::{BatchOffer, CoordinatorId, ToCoordinator},
    shard_of,
};
use proxima_replica::{Action, Replica};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::Byzantine;

/// The credits made up for each other shard, at each height.
const INVENTED_HINTS: u64 = 8;

/// The same step of another transfer, or the opposite verdict.
pub fn forged(item: Item) -> Item {
    match item {
        Item::Credit(transfer) => Item::Credit(inflated(transfer)),
        Item::Refund(transfer) => Item::Refund(inflated(transfer)),
        Item::Prepare(transfer) => Item::Commit(transfer),
        Item::Commit(transfer) => Item::Commit(inflated(transfer)),
        Item::Vote { id, accept } => Item::Vote {
            id,
            accept: !accept,
        },
        Item::Abort(id) => Item::Ack(id),
        Item::Ack(id) => Item::Abort(id),
    }
}

/// The transfer with a larger amount than its sender signed.
pub fn inflated(transfer: Transfer) -> Transfer {
    Transfer {
        amount: transfer.amount.saturating_add(1),
        ..transfer
    }
}

/// Keeps an offer's shape, and alters the bytes at its end: a bloom's bits, or erasure symbols.
pub fn forge_offer(offer: &mut BatchOffer) {
    let kept = offer.sketch.len() / 8;
    let altered = offer.sketch[kept..].iter_mut().rev().step_by(31);
    altered.for_each(|byte| *byte ^= 0xff);
}

impl Byzantine {
    pub(crate) fn forge_hints(&mut self, replica: &Replica, action: Action) -> Option<Action> {
        let Action::Tell { to, message } = &action else {
            return Some(action);
        };
        let (to, seat) = (*to, replica.seat());
        if let ToCoordinator::Hints(hints) = message {
            let message = ToCoordinator::Hints(hints.iter().copied().map(inflated).collect());
            self.outgoing.push(Action::Tell { to, message });
            return None;
        }
        let shards = seat.chain.shard_count();
        if shards == 1 || !self.may_invent(replica.state().height()) {
            return Some(action);
        }
        let others = seat.chain.shards().filter(|shard| *shard != seat.shard);
        let hints = others
            .flat_map(|shard| (0..INVENTED_HINTS).map(move |nonce| (shard, nonce)))
            .map(|(shard, nonce)| Transfer {
                from: address_in(&mut self.rng, seat.shard, shards),
                to: address_in(&mut self.rng, shard, shards),
                amount: 1_000_000,
                nonce,
                mode: Mode::Digest,
                existing_only: false,
            });
        let message = ToCoordinator::Hints(hints.collect());
        self.outgoing.extend([action, Action::Tell { to, message }]);
        None
    }

    pub(crate) fn mislead(&mut self, mut action: Action) -> Option<Action> {
        let Action::Tell { message, .. } = &mut action else {
            return Some(action);
        };
        match message {
            // It claims to hold everything, and that the lanes are another replica's.
            ToCoordinator::Report(report) => {
                report.coordinators = vec![CoordinatorId(0)];
                for batch in &mut report.held {
                    batch.number = BatchNumber(u64::MAX);
                }
            }
            ToCoordinator::Batch(batch) => forge_all(&mut batch.items),
            ToCoordinator::Offer(offer) => forge_offer(offer),
            ToCoordinator::Supply { supply, .. } => match supply {
                Supply::Members(items) => forge_all(items),
                Supply::Ids(ids) => ids.fill_with(|| self.rng.random()),
            },
            ToCoordinator::Need { .. } => return None,
            // Mostly true, since a feed that lies here is soon replaced.
            ToCoordinator::Tip(tip) if self.rng.random_bool(0.2) => tip.header.state.0[0] ^= 1,
            ToCoordinator::Tip(_) | ToCoordinator::Hints(_) => return Some(action),
        }
        self.outgoing.push(action);
        None
    }
}

pub(crate) fn address_in(random: &mut ChaCha8Rng, shard: ShardId, shards: u16) -> Address {
    loop {
        let address = Address(random.random());
        if shard_of(&address, shards) == shard {
            return address;
        }
    }
}

fn forge_all(items: &mut [Item]) {
    for item in items {
        *item = forged(*item);
    }
}

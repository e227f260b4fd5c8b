//! Inbound batches that wait to have their certificates checked together.
//!
//! With many lanes those checks are most of a validator's work, and one multi-pairing costs less than
//! a pairing for each. But the checks then delay the block that needs them, where they could have
//! been done between blocks. So batches gather only while cores are scarce. To the protocol, a
//! gathered message is one that a slow link has not delivered yet.

use proxima_ledger::{
    BatchCommitment, CertifiedHeader, Millis,
    exchange::{BatchId, CoordinatorId, ToValidator},
};

use super::{Facts, Lanes, inbox::ArrivalTime};
use crate::{Sender, context::Context, pacing::ITEMS_PER_CERTIFICATE};

/// Messages. A larger group would save little more.
const MAX_GATHERED: usize = 16;
/// A message that nobody has checked is kept only if it is this small.
const MAX_MESSAGE_BYTES: usize = 64 << 10;
/// Longer than a busy shard's blocks are apart, and shorter than a coordinator waits to resend.
const MAX_WAIT_MS: u64 = 750;

struct Arrival {
    from: CoordinatorId,
    batch: BatchCommitment,
    message: ToValidator,
    came: ArrivalTime,
}

/// Invariant: for one batch there is the batch or its offer, and after that one supply at most.
#[derive(Default)]
pub struct Gathered {
    arrivals: Vec<Arrival>,
    until: Option<Millis>,
}

impl Gathered {
    pub fn next_deadline(&self) -> Option<Millis> {
        self.until
    }

    fn last_about(&self, batch: BatchId) -> Option<&Arrival> {
        self.arrivals.iter().rfind(|each| each.batch.id() == batch)
    }
}

/// The unverified header of a batch or an offer, and what it says of that batch.
fn proof_in(message: &ToValidator) -> Option<(&CertifiedHeader, BatchCommitment)> {
    let (proof, lane) = match message {
        ToValidator::Batch(batch) => (&batch.proof, batch.lane),
        ToValidator::Offer { offer, .. } => (&offer.proof, offer.lane),
        _ => return None,
    };
    Some((proof, *proof.header.outbound_on(lane)?))
}

fn subject_of(message: &ToValidator) -> Option<BatchId> {
    match message {
        ToValidator::Supply { batch, .. } => Some(*batch),
        _ => proof_in(message).map(|(_, batch)| batch.id()),
    }
}

impl Lanes {
    /// Keeps a coordinator's message for later, or gives it back to be handled now.
    pub fn gather(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        from: CoordinatorId,
        message: ToValidator,
    ) -> Option<ToValidator> {
        let Some(batch) = self.batch_to_gather(cx, facts, &message) else {
            // Messages about one batch keep their order, and a false one cannot shut out the true one.
            if subject_of(&message).is_some_and(|it| self.gathered.last_about(it).is_some()) {
                self.release_gathered(cx, facts);
            }
            return Some(message);
        };
        (self.gathered.until).get_or_insert(cx.now.plus(MAX_WAIT_MS));
        self.gathered.arrivals.push(Arrival {
            from,
            batch,
            message,
            came: self.inbox.arrival_time(cx.now),
        });
        None
    }

    fn batch_to_gather(
        &self,
        cx: &Context,
        facts: Facts,
        message: &ToValidator,
    ) -> Option<BatchCommitment> {
        let batch = match (self.gathered.last_about(subject_of(message)?), message) {
            (None, _) => proof_in(message).map(|(_, batch)| batch),
            (Some(last), ToValidator::Supply { .. }) => proof_in(&last.message).map(|_| last.batch),
            (Some(_), _) => None,
        };
        batch.filter(|batch| {
            cx.pacer.is_short_of_cores()
                && cx.pacer.load.rival_shards() > 1
                && u64::from(batch.items.count) <= ITEMS_PER_CERTIFICATE
                && self.inbox.wants(batch, facts.head.state.tip())
                && self.inbox.need(batch.id()).is_none()
                && borsh::object_length(message).is_ok_and(|bytes| bytes <= MAX_MESSAGE_BYTES)
        })
    }

    /// Hands the gathered messages on if they have waited long enough, or a block needs them. Says
    /// whether it did.
    pub fn release_gathered_if_due(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        may_propose: bool,
        mut proposed: impl Iterator<Item = BatchId>,
    ) -> bool {
        let is_due = self.gathered.until.is_some_and(|until| {
            until <= cx.now
                || self.gathered.arrivals.len() >= MAX_GATHERED
                || may_propose
                || proposed.any(|it| self.gathered.last_about(it).is_some())
        });
        if is_due {
            self.release_gathered(cx, facts);
        }
        is_due
    }

    fn release_gathered(&mut self, cx: &mut Context, facts: Facts) {
        let mut arrivals = std::mem::take(&mut self.gathered).arrivals;
        arrivals.retain(|each| self.inbox.wants(&each.batch, facts.head.state.tip()));
        let proofs = arrivals.iter().filter_map(|each| proof_in(&each.message));
        cx.verifier.verify_ahead(proofs.map(|(proof, _)| proof));
        for Arrival {
            from,
            message,
            came,
            ..
        } in arrivals
        {
            if !(cx.allowances).is_muted(cx.now, Sender::Coordinator(from)) {
                self.serve_coordinator(cx, facts, from, message, came);
            }
        }
    }
}

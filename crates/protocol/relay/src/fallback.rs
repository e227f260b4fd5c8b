//! Sending a digest lane's batches in full, while its offers fail.
//!
//! A batch whose offer fails travels in full, and so do the lane's next few, which the source then
//! pushes without being asked. After those an offer is tried again, and each further failure doubles
//! their number. The validator at fault stops being the feed, so a liar costs a lane one such spell.
//! Nothing here changes what validators send to another replica.

use proxima_delivery::HintMark;
use proxima_ledger::{
    BatchNumber, ValidatorIndex, VerifiedBatch,
    exchange::{BatchId, FallbackCause, ToValidator},
};

use crate::{
    Observation, Relay,
    transit::{Payload, Stage},
};

const FIRST_SPELL_BATCHES: u64 = 8;
const LONGEST_SPELL_BATCHES: u64 = 1_024;

/// A lane's latest spell of full batches.
#[derive(Clone, Copy)]
pub struct Spell {
    through: BatchNumber,
    cause: FallbackCause,
    /// The length of the spell that the next failure would start.
    next_batches: u64,
}

impl Relay {
    /// Why a digest batch is to travel in full, if it is.
    pub(crate) fn fallback_cause(&self, batch: BatchId) -> Option<FallbackCause> {
        self.spell_over(batch).map(|spell| spell.cause)
    }

    fn spell_over(&self, batch: BatchId) -> Option<Spell> {
        let spell = self.spells.get(&batch.lane).copied();
        spell.filter(|spell| batch.number <= spell.through)
    }

    pub(crate) fn note_sound_offer(&mut self, batch: BatchId) {
        if let Some(spell) = self.spells.get_mut(&batch.lane)
            && batch.number > spell.through
        {
            spell.next_batches = FIRST_SPELL_BATCHES;
        }
    }

    /// Starts a spell, unless one covers the batch. The validator may only be running a faulty
    /// method, so it is left and not muted.
    pub(crate) fn note_failed_offer(
        &mut self,
        at_fault: ValidatorIndex,
        batch: BatchId,
        cause: FallbackCause,
    ) {
        let lane = batch.lane;
        self.view_mut(lane.source).suspect(at_fault);
        if self.spell_over(batch).is_some() {
            return;
        }
        let batches = (self.spells.get(&lane)).map_or(FIRST_SPELL_BATCHES, |it| it.next_batches);
        let number = BatchNumber(batch.number.0.saturating_add(batches));
        let spell = Spell {
            through: number,
            cause,
            next_batches: (2 * batches).min(LONGEST_SPELL_BATCHES),
        };
        self.spells.insert(lane, spell);
        self.broadcast(
            lane.source,
            ToValidator::PushInFull(BatchId { lane, number }),
        );
    }

    /// Tells a validator of the spell that covers a batch, in case it has restarted since.
    pub(crate) fn remind_of_spell(&mut self, validator: ValidatorIndex, batch: BatchId) {
        if let Some(Spell { through, .. }) = self.spell_over(batch) {
            let message = ToValidator::PushInFull(BatchId {
                number: through,
                ..batch
            });
            self.send(batch.lane.source, vec![validator], message);
        }
    }

    /// Gives up on a batch's offer, and asks a validator that is known to have the batch.
    pub(crate) fn fetch_in_full(&mut self, holder: ValidatorIndex, batch: BatchId) {
        let request = self.request(batch.lane.source, holder, 0);
        let is_asked_in_full = self.ask_for(batch, holder);
        if let Some(transit) = self.transits.get_mut(&batch) {
            transit.stage = Stage::Awaited {
                request,
                pushed_by: None,
                is_asked_in_full,
            };
        }
    }

    pub(crate) fn carry_in_full(&mut self, batch: VerifiedBatch, cause: FallbackCause) {
        let commitment = batch.commitment();
        self.hints
            .settle(commitment.lane, batch.items(), HintMark::default());
        self.observe(Observation::FellBack { cause });
        self.carry(commitment, Payload::InFull(batch));
    }
}

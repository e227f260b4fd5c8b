//! Verified transfers that wait for a block.

use proxima_ledger::{
    Address, ExecutedBlock, FastMap, Millis, State, TransferId, VerifiedTransfer,
};

use super::Refusal;

/// How far past its sender's pending transfers a nonce may be.
pub const MAX_NONCE_GAP: u64 = 16_384;

struct Entry {
    transfer: VerifiedTransfer,
    arrived: Millis,
    /// The order of arrival.
    ticket: u64,
}

/// Invariant: a sender has one transfer a nonce, and none below its account's next. Those whose
/// nonces run on from the account's are *executable*; the rest *wait* behind a gap.
#[derive(Default)]
pub struct Pool {
    entries: FastMap<(Address, u64), Entry>,
    ids: FastMap<TransferId, ()>,
    /// The nonces of each sender's executable transfers. No range is empty.
    runs: FastMap<Address, std::ops::Range<u64>>,
    executable: usize,
    tickets: u64,
}

impl Pool {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn executable(&self) -> usize {
        self.executable
    }

    pub fn waiting(&self) -> usize {
        self.len() - self.executable
    }

    pub fn contains(&self, id: &TransferId) -> bool {
        self.ids.contains_key(id)
    }

    /// In no particular order.
    pub fn transfers(&self) -> impl Iterator<Item = &VerifiedTransfer> {
        self.entries.values().map(|entry| &entry.transfer)
    }

    /// Adds a local sender's transfer that is not in the pool. Waiting transfers have their own
    /// share of the room, so they can never keep out the one that would fill their gap.
    pub fn insert(
        &mut self,
        now: Millis,
        transfer: VerifiedTransfer,
        state: &State,
        capacity: usize,
    ) -> Result<(), Refusal> {
        let (sender, nonce) = (transfer.transfer().from, transfer.transfer().nonce);
        let account_nonce = state.next_nonce(&sender);
        let next = self.runs.get(&sender).map_or(account_nonce, |run| run.end);
        if nonce < account_nonce {
            return Err(Refusal::NonceUsed { next });
        }
        if self.entries.contains_key(&(sender, nonce)) {
            return Err(Refusal::NonceTaken);
        }
        if self.executable >= capacity || (nonce > next && self.waiting() >= capacity / 2) {
            return Err(Refusal::PoolFull);
        }
        if nonce.saturating_sub(next) > MAX_NONCE_GAP {
            return Err(Refusal::NonceTooFar { next });
        }
        self.tickets += 1;
        self.ids.insert(transfer.transfer_id(), ());
        self.entries.insert(
            (sender, nonce),
            Entry {
                transfer,
                arrived: now,
                ticket: self.tickets,
            },
        );
        if nonce == next {
            self.refresh_run(sender, account_nonce);
        }
        Ok(())
    }

    /// Up to `room` executable transfers, longest-waiting first, with no gap in any sender's nonces.
    pub fn select(&self, room: usize) -> Vec<VerifiedTransfer> {
        let mut queue = Vec::with_capacity(self.executable);
        for (sender, run) in &self.runs {
            // A transfer became executable when the last of its predecessors arrived.
            let mut ticket = 0;
            for nonce in run.clone() {
                let entry = &self.entries[&(*sender, nonce)];
                ticket = entry.ticket.max(ticket);
                queue.push(((ticket, nonce), &entry.transfer));
            }
        }
        queue.sort_unstable_by_key(|(order, _)| *order);
        queue.truncate(room);
        queue.into_iter().map(|(_, transfer)| *transfer).collect()
    }

    /// Drops what a final block executed, and whatever else had the nonces that it used. `state` is
    /// the one after the block. Gives how long each executed transfer had waited here.
    pub fn remove_executed(
        &mut self,
        now: Millis,
        block: &ExecutedBlock,
        state: &State,
    ) -> Vec<u64> {
        let mut waits_ms = Vec::new();
        let mut senders = Vec::new();
        for executed in block.body.transfers() {
            let (sender, nonce) = (executed.transfer().from, executed.transfer().nonce);
            senders.push(sender);
            if let Some(entry) = self.entries.remove(&(sender, nonce)) {
                self.ids.remove(&entry.transfer.transfer_id());
                if entry.transfer.transfer_id() == executed.transfer_id() {
                    waits_ms.push(now.since(entry.arrived));
                }
            }
        }
        for sender in senders {
            self.refresh_run(sender, state.next_nonce(&sender));
        }
        waits_ms
    }

    /// Drops the transfers that have waited behind a gap for too long, and counts them.
    pub fn expire(&mut self, now: Millis, expiry_ms: u64) -> usize {
        let before = self.len();
        let Self {
            entries, ids, runs, ..
        } = self;
        entries.retain(|(sender, nonce), entry| {
            let stays = now.since(entry.arrived) < expiry_ms
                || runs.get(sender).is_some_and(|run| run.contains(nonce));
            if !stays {
                ids.remove(&entry.transfer.transfer_id());
            }
            stays
        });
        before - self.len()
    }

    fn refresh_run(&mut self, sender: Address, account_nonce: u64) {
        let old = self.runs.remove(&sender).unwrap_or(0..0);
        let mut end = old.end.max(account_nonce);
        while self.entries.contains_key(&(sender, end)) {
            end += 1;
        }
        self.executable =
            self.executable + (end - account_nonce) as usize - (old.end - old.start) as usize;
        if end > account_nonce {
            self.runs.insert(sender, account_nonce..end);
        }
    }
}

//! Verified transfers that wait for a block.

use std::{
    collections::{BTreeSet, hash_map},
    hint::black_box,
    ops::Range,
};

use proxima_ledger::{
    Address, DenseMap, ExecutedBlock, FastMap, Lane, Millis, SignedTransfer, State, Transfer,
    TransferId, VerifiedTransfer,
};

use crate::Refusal;

/// How far past its sender's pending transfers a nonce may be.
pub const MAX_NONCE_GAP: u64 = 16_384;

/// It takes this many senders to fill the room for executable transfers.
const MIN_SENDERS_TO_FILL: usize = 64;

/// How much the mempool may hold. Waiting transfers have room of their own, so they can never keep
/// out the one that would fill their gap. Senders share each room: none may hold more than is still
/// free, so a greedy one is refused while others are not.
#[derive(Clone, Copy)]
pub struct Room {
    /// The executable transfers that users may add. Half as many may wait.
    limit: usize,
    /// How many times that the mempool may hold.
    slack: usize,
}

impl Room {
    pub fn new(limit: usize, slack: usize) -> Self {
        Self { limit, slack }
    }

    fn check(self, total: Counts, sender: Holding, nonce: u64) -> Result<(), Refusal> {
        // Slack must not let one sender fill the room that users have.
        let share = |limit: usize, held: usize| {
            ((self.slack * limit).saturating_sub(held)).min(limit - limit / 4)
        };
        let is_full = total.executable >= self.slack * self.limit
            || sender.counts.executable
                >= share(self.limit, total.executable).max(self.limit / MIN_SENDERS_TO_FILL)
            || (nonce > sender.next
                && sender.counts.waiting >= share(self.limit / 2, total.waiting));
        if is_full {
            return Err(Refusal::PoolFull);
        }
        if nonce.saturating_sub(sender.next) > MAX_NONCE_GAP {
            return Err(Refusal::NonceTooFar { next: sender.next });
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Counts {
    executable: usize,
    waiting: usize,
}

/// What one sender has in the mempool.
#[derive(Clone, Copy)]
struct Holding {
    /// The nonce after its executable transfers.
    next: u64,
    counts: Counts,
}

/// Tells which of several unverified transfers the mempool would take, without changing it.
pub struct Trial<'a> {
    mempool: &'a Mempool,
    room: Room,
    total: Counts,
    senders: FastMap<Address, Holding>,
    taken: FastMap<(Address, u64), ()>,
}

impl Trial<'_> {
    pub fn insert(&mut self, transfer: &Transfer, account_nonce: u64) -> Result<(), Refusal> {
        let (from, nonce) = (transfer.from, transfer.nonce);
        let sender = (self.senders.entry(from))
            .or_insert_with(|| self.mempool.holding(&from, account_nonce));
        self.mempool
            .check_nonce(transfer, account_nonce, sender.next)?;
        self.room.check(self.total, *sender, nonce)?;
        if self.taken.insert((from, nonce), ()).is_some() {
            return Err(Refusal::NonceTaken);
        }
        let is_executable = nonce == sender.next;
        sender.next += u64::from(is_executable);
        for counts in [&mut self.total, &mut sender.counts] {
            counts.executable += usize::from(is_executable);
            counts.waiting += usize::from(!is_executable);
        }
        Ok(())
    }
}

struct Entry {
    transfer: VerifiedTransfer,
    arrived: Millis,
    /// The order of arrival.
    ticket: u64,
}

/// One sender's part of the mempool.
#[derive(Default)]
struct Queue {
    /// The nonces of its executable transfers.
    run: Range<u64>,
    /// How many transfers it has.
    held: usize,
}

/// Invariant: a sender has one transfer a nonce, and none below its account's next. Those whose
/// nonces run on from the account's are *executable*; the rest *wait* behind a gap, or behind a
/// transfer whose lane is closed.
#[derive(Default)]
pub struct Mempool {
    entries: DenseMap<(Address, u64), Entry>,
    ids: FastMap<TransferId, ()>,
    /// None is empty.
    queues: FastMap<Address, Queue>,
    closed_lanes: BTreeSet<Lane>,
    executable: usize,
    tickets: u64,
}

impl Mempool {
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

    pub fn trial(&self, room: Room) -> Trial<'_> {
        Trial {
            mempool: self,
            room,
            total: self.counts(),
            senders: FastMap::default(),
            taken: FastMap::default(),
        }
    }

    /// Adds a local sender's transfer that is not in the mempool.
    pub fn insert(
        &mut self,
        now: Millis,
        transfer: VerifiedTransfer,
        state: &State,
        room: Room,
    ) -> Result<(), Refusal> {
        let (sender, nonce) = (transfer.transfer().from, transfer.transfer().nonce);
        let account_nonce = state.next_nonce(&sender);
        let holding = self.holding(&sender, account_nonce);
        self.check_nonce(transfer.transfer(), account_nonce, holding.next)?;
        room.check(self.counts(), holding, nonce)?;
        self.queues.entry(sender).or_default().held += 1;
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
        if nonce == holding.next {
            self.refresh_run(sender, state);
        }
        Ok(())
    }

    /// Makes the transfers on exactly these lanes wait.
    pub fn close_lanes(&mut self, lanes: BTreeSet<Lane>, state: &State) {
        if lanes != self.closed_lanes {
            self.closed_lanes = lanes;
            self.refresh_all_runs(state);
        }
    }

    /// Drops whatever has a used nonce, in a state that was reached without its blocks.
    pub fn remove_used_nonces(&mut self, state: &State) {
        let keys = self.entries.keys().copied();
        let used: Vec<_> = (keys.filter(|(from, nonce)| *nonce < state.next_nonce(from))).collect();
        for (sender, nonce) in used {
            self.remove(sender, nonce);
        }
        self.refresh_all_runs(state);
    }

    fn refresh_all_runs(&mut self, state: &State) {
        self.executable = 0;
        self.queues.values_mut().for_each(|queue| queue.run = 0..0);
        for sender in self.queues.keys().copied().collect::<Vec<_>>() {
            self.refresh_run(sender, state);
        }
    }

    /// Up to `room` executable transfers, longest-waiting first, with no gap in any sender's
    /// nonces.
    pub fn select(&self, room: usize) -> Vec<VerifiedTransfer> {
        let mut queue = Vec::with_capacity(self.executable);
        for (sender, Queue { run, .. }) in &self.queues {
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

    /// Up to `room` waiting transfers of these senders that were here by then, lowest nonces first.
    pub fn waiting_of(
        &self,
        senders: &BTreeSet<Address>,
        arrived_by: Millis,
        room: usize,
    ) -> Vec<SignedTransfer> {
        let is_waiting = |((sender, nonce), entry): &(&(Address, u64), &Entry)| {
            entry.arrived <= arrived_by
                && senders.contains(sender)
                && !self.is_executable(sender, *nonce)
        };
        let mut waiting: Vec<_> = self.entries.iter().filter(is_waiting).collect();
        waiting.sort_unstable_by_key(|((sender, nonce), _)| (*nonce, *sender));
        let lowest = waiting.into_iter().take(room);
        lowest.map(|(_, entry)| entry.transfer.signed()).collect()
    }

    /// Drops what a final block executed, and whatever else had the nonces that it used. `state` is
    /// the one after the block. Gives how long each executed transfer had waited here.
    pub fn remove_executed(
        &mut self,
        now: Millis,
        block: &ExecutedBlock,
        state: &State,
    ) -> Vec<u64> {
        // Cache misses overlap in a loop this short, where they would not in the next.
        for executed in block.body.transfers() {
            let Transfer { from, nonce, .. } = executed.transfer();
            black_box(self.entries.get(&(*from, *nonce)).map(|it| it.ticket));
            black_box(self.ids.contains_key(&executed.transfer_id()));
        }
        let mut waits_ms = Vec::with_capacity(block.body.transfers().len());
        for executed in block.body.transfers() {
            let (sender, nonce) = (executed.transfer().from, executed.transfer().nonce);
            if let Some(entry) = self.remove(sender, nonce)
                && entry.transfer.transfer_id() == executed.transfer_id()
            {
                waits_ms.push(now.since(entry.arrived));
            }
        }
        for executed in block.body.transfers() {
            self.refresh_run(executed.transfer().from, state);
        }
        waits_ms
    }

    /// Drops the transfers that have waited behind a gap for too long, and counts them.
    pub fn expire(&mut self, now: Millis, expiry_ms: u64) -> usize {
        let is_expired = |((sender, nonce), entry): &(&(Address, u64), &Entry)| {
            now.since(entry.arrived) >= expiry_ms && !self.is_executable(sender, *nonce)
        };
        let expired: Vec<_> = (self.entries.iter().filter(is_expired))
            .map(|(key, _)| *key)
            .collect();
        for (sender, nonce) in &expired {
            self.remove(*sender, *nonce);
        }
        expired.len()
    }

    fn counts(&self) -> Counts {
        Counts {
            executable: self.executable,
            waiting: self.waiting(),
        }
    }

    fn is_executable(&self, sender: &Address, nonce: u64) -> bool {
        (self.queues.get(sender)).is_some_and(|queue| queue.run.contains(&nonce))
    }

    fn holding(&self, sender: &Address, account_nonce: u64) -> Holding {
        let queue = self.queues.get(sender);
        let next = queue.map_or(0, |queue| queue.run.end).max(account_nonce);
        let executable = (next - account_nonce) as usize;
        let waiting = queue.map_or(0, |queue| queue.held - executable);
        Holding {
            next,
            counts: Counts {
                executable,
                waiting,
            },
        }
    }

    fn check_nonce(
        &self,
        transfer: &Transfer,
        account_nonce: u64,
        next: u64,
    ) -> Result<(), Refusal> {
        if transfer.nonce < account_nonce {
            return Err(Refusal::NonceUsed { next });
        }
        if self.entries.contains_key(&(transfer.from, transfer.nonce)) {
            Err(Refusal::NonceTaken)
        } else {
            Ok(())
        }
    }

    /// If the sender has other transfers, its run is left to be refreshed.
    fn remove(&mut self, sender: Address, nonce: u64) -> Option<Entry> {
        let entry = self.entries.swap_remove(&(sender, nonce))?;
        self.ids.remove(&entry.transfer.transfer_id());
        if let hash_map::Entry::Occupied(mut queue) = self.queues.entry(sender) {
            queue.get_mut().held -= 1;
            if queue.get().held == 0 {
                let run = queue.remove().run;
                self.executable -= (run.end - run.start) as usize;
            }
        }
        Some(entry)
    }

    fn refresh_run(&mut self, sender: Address, state: &State) {
        let Some(Queue { run, .. }) = self.queues.get_mut(&sender) else {
            return;
        };
        let account_nonce = state.next_nonce(&sender);
        let mut end = run.end.max(account_nonce);
        while let Some(entry) = self.entries.get(&(sender, end))
            && let lane = state.chain().lane_of(entry.transfer.transfer())
            && !lane.is_some_and(|lane| self.closed_lanes.contains(&lane))
        {
            end += 1;
        }
        self.executable =
            self.executable + (end - account_nonce) as usize - (run.end - run.start) as usize;
        *run = account_nonce..end;
    }
}

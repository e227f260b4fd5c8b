//! The memory budget for request bodies on one node, which its connections share.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use proxima_api::limits::MAX_BODY_BYTES;
use tokio::sync::{Notify, oneshot};

/// The bodies of all requests in progress.
const MAX_HELD_BYTES: usize = 3 * MAX_BODY_BYTES;
/// An upload up to this size frees too little to be worth ending, unless it has stalled.
const SMALL_BYTES: usize = 16 * 1024;
const STALLED_AFTER: Duration = Duration::from_secs(1);

struct Holder {
    bytes: usize,
    began: Instant,
    /// Dropping it ends the upload. `None` once the body is whole.
    uploading: Option<oneshot::Sender<()>>,
}

#[derive(Default)]
struct Holders {
    /// Oldest first.
    by_ticket: BTreeMap<u64, Holder>,
    tickets: u64,
    held_bytes: usize,
}

impl Holders {
    /// Unfinished uploads give way, oldest first, so holding room for long keeps nobody out.
    fn try_grow(&mut self, ticket: u64, bytes: usize) -> bool {
        if !self.by_ticket.contains_key(&ticket) {
            return false;
        }
        while self.held_bytes + bytes > MAX_HELD_BYTES {
            let victim = self.by_ticket.iter().find(|(other, holder)| {
                let has_stalled = holder.bytes > 0 && holder.began.elapsed() >= STALLED_AFTER;
                **other != ticket
                    && holder.uploading.is_some()
                    && (holder.bytes > SMALL_BYTES || has_stalled)
            });
            match victim {
                Some((&victim, _)) => self.remove(victim),
                None => return false,
            }
        }
        self.held_bytes += bytes;
        (self.by_ticket.entry(ticket)).and_modify(|holder| holder.bytes += bytes);
        true
    }

    fn remove(&mut self, ticket: u64) {
        if let Some(holder) = self.by_ticket.remove(&ticket) {
            self.held_bytes -= holder.bytes;
        }
    }
}

#[derive(Default)]
pub(super) struct Room {
    holders: Mutex<Holders>,
    freed: Notify,
}

impl Room {
    /// A claim to nothing yet, and what resolves if its upload has to give way.
    pub fn enter(self: &Arc<Self>) -> (Claim, oneshot::Receiver<()>) {
        let (uploading, evicted) = oneshot::channel();
        let mut holders = self.holders.lock();
        holders.tickets += 1;
        let holder = Holder {
            bytes: 0,
            began: Instant::now(),
            uploading: Some(uploading),
        };
        let (room, ticket) = (self.clone(), holders.tickets);
        holders.by_ticket.insert(ticket, holder);
        (Claim { room, ticket }, evicted)
    }
}

/// One body's part of the budget, which is given back when this is dropped.
pub(super) struct Claim {
    room: Arc<Room>,
    ticket: u64,
}

impl Claim {
    /// Waits while whole bodies fill the room.
    pub async fn grow(&self, bytes: usize) {
        loop {
            let freed = self.room.freed.notified();
            if self.room.holders.lock().try_grow(self.ticket, bytes) {
                return;
            }
            freed.await;
        }
    }

    /// From now on it gives way to nobody. `false` if it has done so already.
    pub fn finish(&self) -> bool {
        let mut holders = self.room.holders.lock();
        let holder = holders.by_ticket.get_mut(&self.ticket);
        holder.and_then(|holder| holder.uploading.take()).is_some()
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.room.holders.lock().remove(self.ticket);
        self.room.freed.notify_waiters();
    }
}

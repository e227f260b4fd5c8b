//! Closes connections when a server is at its limit, so that no client can keep it full.

use std::{
    cmp::Reverse,
    collections::HashMap,
    net::{IpAddr, Shutdown},
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use socket2::{SockRef, Socket};
use tokio::{net::TcpStream, sync::Notify, time::sleep};

const SWEEP_INTERVAL: Duration = Duration::from_millis(250);
/// A burst of short connections is served in turn, and none of them is closed.
const MIN_LIFE: Duration = Duration::from_secs(1);

struct Entry {
    peer: Option<IpAddr>,
    opened: Instant,
    last_request: Instant,
    /// A second handle, by which it is closed. That costs a file descriptor, so only connections
    /// that find the server half full have one. A full server has at least half of that kind.
    socket: Option<Socket>,
    closed: Arc<Notify>,
}

#[derive(Default)]
struct Open {
    entries: HashMap<u64, Entry>,
    tickets: u64,
}

pub(super) struct Connections {
    limit: usize,
    open: Mutex<Open>,
}

impl Connections {
    pub fn new(limit: usize) -> Arc<Self> {
        let open = Mutex::default();
        Arc::new(Self { limit, open })
    }

    pub fn register(self: &Arc<Self>, stream: &TcpStream) -> Connection {
        let (mut open, now) = (self.open.lock(), Instant::now());
        let is_half_full = open.entries.len() >= self.limit / 2;
        let socket = is_half_full.then(|| SockRef::from(stream).try_clone());
        let closed = Arc::new(Notify::new());
        let entry = Entry {
            peer: stream.peer_addr().ok().map(|address| address.ip()),
            opened: now,
            last_request: now,
            socket: socket.and_then(Result::ok),
            closed: closed.clone(),
        };
        open.tickets += 1;
        let ticket = open.tickets;
        open.entries.insert(ticket, entry);
        Connection {
            all: self.clone(),
            ticket,
            closed,
        }
    }

    /// Never ends.
    pub async fn keep_room(self: Arc<Self>) {
        loop {
            sleep(SWEEP_INTERVAL).await;
            self.sweep();
        }
    }

    /// The address with the most connections loses first, and of those the ones quiet for longest.
    fn sweep(&self) {
        let entries = &mut self.open.lock().entries;
        if entries.len() < self.limit {
            return;
        }
        let mut counts = HashMap::<_, usize>::new();
        for entry in entries.values() {
            *counts.entry(entry.peer).or_default() += 1;
        }
        let mut victims: Vec<_> = (entries.iter())
            .filter(|(_, entry)| entry.socket.is_some() && entry.opened.elapsed() >= MIN_LIFE)
            .map(|(ticket, entry)| (Reverse(counts[&entry.peer]), entry.last_request, *ticket))
            .collect();
        victims.sort_unstable();
        victims.truncate(self.limit.div_ceil(4));
        for entry in victims
            .iter()
            .filter_map(|victim| entries.remove(&victim.2))
        {
            // An error means that the peer has closed it already.
            let _ = entry.socket.map(|socket| socket.shutdown(Shutdown::Both));
            entry.closed.notify_one();
        }
    }
}

/// One connection's entry among those that are open. It lives as long as its socket does.
pub(super) struct Connection {
    all: Arc<Connections>,
    ticket: u64,
    closed: Arc<Notify>,
}

impl Connection {
    /// The result is notified if the connection is closed to make room.
    pub fn note_request(&self) -> Arc<Notify> {
        if let Some(entry) = self.all.open.lock().entries.get_mut(&self.ticket) {
            entry.last_request = Instant::now();
        }
        self.closed.clone()
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.all.open.lock().entries.remove(&self.ticket);
    }
}

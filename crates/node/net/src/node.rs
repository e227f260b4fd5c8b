//! One node's table of links, which its handle and its listener share.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::runtime;
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use crate::conditions::Conditions;
use crate::handshake::{Connection, Endpoint};
use crate::inbound::Inbox;
use crate::limits::{MAX_COORDINATOR_CONNECTIONS, MAX_FRAME_BYTES};
use crate::link::{Link, LinkTask};
use crate::outbox::{Outbox, Outgoing};
use crate::{DropReason, Inbound, Peer, Refusal};

pub(crate) struct Node {
    pub endpoint: Arc<Endpoint>,
    conditions: Arc<Conditions>,
    runtime: runtime::Handle,
    /// `None` once stopped.
    table: Mutex<Option<Table>>,
}

struct Table {
    /// A validator's link stays once it is made. A coordinator's lasts as long as its connection.
    links: HashMap<Peer, Arc<Link>>,
    /// Dropping these aborts them.
    tasks: JoinSet<()>,
    inbox: Inbox,
}

impl Node {
    /// A node with no links yet, and the frames that it will receive.
    pub fn new(
        endpoint: Arc<Endpoint>,
        conditions: Conditions,
        runtime: runtime::Handle,
    ) -> (Arc<Self>, mpsc::Receiver<Inbound>) {
        let (inbox, inbound) = Inbox::new();
        let table = Table {
            links: HashMap::new(),
            tasks: JoinSet::new(),
            inbox,
        };
        let node = Self {
            endpoint,
            conditions: Arc::new(conditions),
            runtime,
            table: Mutex::new(Some(table)),
        };
        (Arc::new(node), inbound)
    }

    /// Runs the task that accepts callers, until the node stops.
    pub fn spawn_listener(&self, listener: impl Future<Output = ()> + Send + 'static) {
        let mut table = self.table.lock();
        let Some(table) = table.as_mut() else { return };
        let inbox = table.inbox.clone();
        table.tasks.spawn(async move {
            // Holds the receiver open for as long as the port is.
            let _inbox = inbox;
            listener.await;
        });
    }

    pub fn stop(&self) {
        let table = self.table.lock().take();
        drop(table);
    }

    pub fn enqueue(self: &Arc<Self>, to: Peer, frame: Outgoing) -> Result<(), DropReason> {
        if frame.payload.len() > MAX_FRAME_BYTES {
            return Err(DropReason::TooLarge);
        }
        if self.conditions.is_cut_from(to) {
            return Err(DropReason::CutOff);
        }
        let mut table = self.table.lock();
        let table = table.as_mut().ok_or(DropReason::Shutdown)?;
        if let Some(link) = table.links.get(&to) {
            link.outbox.push(frame)
        } else if self.endpoint.directory.dialable.contains_key(&to) {
            self.add_link(table, to).outbox.push(frame)
        } else if to.is_coordinator() {
            Err(DropReason::NotConnected)
        } else {
            Err(DropReason::UnknownPeer)
        }
    }

    /// Hands an identified caller to its link.
    pub fn admit(self: &Arc<Self>, peer: Peer, call: Connection) {
        let mut table = self.table.lock();
        let Some(table) = table.as_mut() else { return };
        let coordinators = table.links.keys().filter(|peer| peer.is_coordinator());
        if let Some(link) = table.links.get(&peer) {
            link.offer(call);
        } else if peer.is_coordinator() && coordinators.count() >= MAX_COORDINATOR_CONNECTIONS {
            let detail =
                format_args!("{MAX_COORDINATOR_CONNECTIONS} replicas are connected already");
            self.endpoint
                .refuse(Refusal::TooManyCoordinators, peer, detail);
        } else {
            self.add_link(table, peer).offer(call);
        }
    }

    fn add_link(self: &Arc<Self>, table: &mut Table, peer: Peer) -> Arc<Link> {
        let outbox = Outbox::new(peer, self.endpoint.meter.clone(), self.conditions.origin);
        let link = Arc::new(Link::new(outbox));
        let task = LinkTask {
            peer,
            link: link.clone(),
            endpoint: self.endpoint.clone(),
            conditions: self.conditions.clone(),
            inbox: table.inbox.for_one_peer(),
        };
        while table.tasks.try_join_next().is_some() {}
        table
            .tasks
            .spawn_on(self.clone().run_link(task), &self.runtime);
        table.links.insert(peer, link.clone());
        link
    }

    async fn run_link(self: Arc<Self>, task: LinkTask) {
        if let Some(target) = self.endpoint.directory.dialable.get(&task.peer) {
            return task.maintain(target).await;
        }
        loop {
            task.answer().await;
            if self.retire(task.peer, &task.link) {
                return task.link.outbox.drop_all(DropReason::NotConnected);
            }
        }
    }

    /// Forgets a coordinator unless it has called again. Calls and frames are handed over under
    /// the same lock, so none is left with a link that has no task.
    fn retire(&self, peer: Peer, link: &Link) -> bool {
        let mut table = self.table.lock();
        if link.has_call() {
            return false;
        }
        if let Some(table) = table.as_mut() {
            table.links.remove(&peer);
        }
        true
    }
}

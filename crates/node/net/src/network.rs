//! The handle that a service holds.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::runtime;
use tokio::sync::mpsc;

use crate::conditions::Conditions;
use crate::handshake::Endpoint;
use crate::node::Node;
use crate::outbox::Outgoing;
use crate::{Config, Distances, Inbound, Meter, Peer, Priority, Role, StartError, accept};

/// One node's links. Clones share them, and dropping the last clone shuts them down.
#[derive(Clone)]
pub struct Network(Arc<StopOnDrop>);

struct StopOnDrop(Arc<Node>);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.stop();
    }
}

impl Network {
    /// Starts a node on the current tokio runtime, and returns it with the frames that it receives.
    /// Nothing is dialled yet. A validator passes its bound listener; a coordinator passes `None`.
    pub fn start(
        config: Config,
        listener: Option<std::net::TcpListener>,
        meter: Arc<dyn Meter>,
    ) -> Result<(Self, mpsc::Receiver<Inbound>), StartError> {
        Self::start_at(Box::new(|_| Duration::ZERO), config, listener, meter)
    }

    /// [`Network::start`] for a node at these distances from its peers. They add to its shaping.
    pub fn start_at(
        distances: Distances,
        config: Config,
        listener: Option<std::net::TcpListener>,
        meter: Arc<dyn Meter>,
    ) -> Result<(Self, mpsc::Receiver<Inbound>), StartError> {
        if config.role == Role::Coordinator && listener.is_some() {
            return Err(StartError::CoordinatorListens);
        }
        let endpoint = Arc::new(Endpoint::new(&config, meter)?);
        let runtime = runtime::Handle::try_current().map_err(|_| StartError::NoRuntime)?;
        let listener = listener
            .map(accept::prepare)
            .transpose()
            .map_err(StartError::Listener)?;

        let conditions = Conditions::new(endpoint.local, &config, distances);
        let (node, inbound) = Node::new(endpoint, conditions, runtime);
        if let Some(listener) = listener {
            node.spawn_listener(accept::run(listener, node.clone()));
        }
        Ok((Self(Arc::new(StopOnDrop(node))), inbound))
    }

    /// The name under which others see this node.
    pub fn local(&self) -> Peer {
        self.node().endpoint.local
    }

    /// Queues a frame and returns at once, on any thread. The meter hears of it later as written,
    /// under `purpose`, or as dropped. The purpose does not travel.
    pub fn send(&self, to: Peer, purpose: &'static str, frame: Bytes) {
        self.send_as(to, purpose, frame, Priority::InOrder);
    }

    /// [`Network::send`] for a frame that may give way to others, or overtake them.
    pub fn send_as(&self, to: Peer, purpose: &'static str, frame: Bytes, priority: Priority) {
        let frame = Outgoing {
            purpose,
            payload: frame,
            priority,
        };
        if let Err(reason) = self.node().enqueue(to, frame) {
            self.node().endpoint.meter.dropped(to, reason);
        }
    }

    /// Closes the listener and every link, and drops what is queued, without waiting. The receiver
    /// yields what had already arrived, and ends when they are closed.
    pub fn shutdown(&self) {
        self.node().stop();
    }

    fn node(&self) -> &Arc<Node> {
        &self.0.0
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Network").field(&self.local()).finish()
    }
}

//! The task that owns the one connection to one peer.
//!
//! When two validators dial each other at once, they settle on one connection before either
//! carries a frame. Only an answered hello opens a connection. An end gives up its own dial for the
//! other's call, except that the lower [`Peer`] answers nobody while its own hello is out. The call
//! that it left waiting is then older, by its [`Stamp`], than the answer that it got, and is
//! closed.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use crate::conditions::Conditions;
use crate::frame::{self, ReadError};
use crate::handshake::{Connection, Endpoint, Stamp};
use crate::inbound::Inbox;
use crate::limits::{MAX_BACKOFF, MIN_BACKOFF};
use crate::outbox::Outbox;
use crate::reception::Reception;
use crate::socket::Tally;
use crate::{Peer, Refusal, Validator};

/// What the rest of the node hands to a link's task: frames, and calls from the peer.
pub(crate) struct Link {
    pub outbox: Outbox,
    call: Mutex<Option<Connection>>,
    called: Notify,
}

impl Link {
    pub fn new(outbox: Outbox) -> Self {
        Self {
            outbox,
            call: Mutex::new(None),
            called: Notify::new(),
        }
    }

    /// Leaves a call to be answered. Of two that wait, the newer stays.
    pub fn offer(&self, call: Connection) {
        let mut waiting = self.call.lock();
        if !waiting
            .as_ref()
            .is_some_and(|other| call.stamp.is_older_than(other.stamp))
        {
            *waiting = Some(call);
            self.called.notify_one();
        }
    }

    pub fn has_call(&self) -> bool {
        self.call.lock().is_some()
    }

    /// Waits for a call, closing those that are older than the `current` connection.
    async fn next_call(&self, current: Option<Stamp>) -> Connection {
        loop {
            if let Some(call) = self.call.lock().take()
                && !current.is_some_and(|stamp| call.stamp.is_older_than(stamp))
            {
                return call;
            }
            self.called.notified().await;
        }
    }
}

enum Opening {
    Dialed(Connection),
    /// The peer still waits for our hello.
    Called(Connection),
}

pub(crate) struct LinkTask {
    pub peer: Peer,
    pub link: Arc<Link>,
    pub endpoint: Arc<Endpoint>,
    pub conditions: Arc<Conditions>,
    pub inbox: Inbox,
}

impl LinkTask {
    /// Keeps a validator connected whenever there is something to send to it. Never returns.
    pub async fn maintain(&self, target: &Validator) {
        let mut backoff = MIN_BACKOFF;
        loop {
            // Boxed, so that an open link does not keep the room that a handshake needs.
            match Box::pin(self.open(target)).await {
                Ok(opening) => {
                    let opened_at = Instant::now();
                    self.serve(opening).await;
                    // A peer that hangs up at once must not make us spin.
                    if opened_at.elapsed() >= MAX_BACKOFF {
                        backoff = MIN_BACKOFF;
                    }
                }
                Err(error) => {
                    tracing::debug!(peer = %self.peer, address = target.address, %error, "dial failed");
                    self.link.outbox.drop_stale();
                }
            }
            // A call from the peer ends the pause, and is put back for `open` to find.
            if let Ok(call) = timeout(backoff, self.link.next_call(None)).await {
                self.link.offer(call);
            }
            backoff = (2 * backoff).min(MAX_BACKOFF);
        }
    }

    /// Serves the peer's next call, and those that replace it.
    pub async fn answer(&self) {
        self.serve(Opening::Called(self.link.next_call(None).await))
            .await;
    }

    async fn open(&self, target: &Validator) -> io::Result<Opening> {
        let reach = async {
            self.link.outbox.wait().await;
            Box::pin(self.endpoint.reach(self.peer, target)).await
        };
        let stream = tokio::select! {
            biased;
            call = self.link.next_call(None) => return Ok(Opening::Called(call)),
            stream = reach => stream?,
        };
        let gives_way = self.endpoint.local > self.peer;
        tokio::select! {
            biased;
            connection = self.endpoint.greet(self.peer, stream) => connection.map(Opening::Dialed),
            call = self.link.next_call(None), if gives_way => Ok(Opening::Called(call)),
        }
    }

    /// Carries frames until a connection ends with no newer one in its place.
    async fn serve(&self, mut opening: Opening) {
        loop {
            let (Opening::Dialed(connection) | Opening::Called(connection)) = &opening;
            let stamp = connection.stamp;
            let newer = tokio::select! {
                Err(error) = self.carry(opening) => {
                    tracing::debug!(peer = %self.peer, %error, "connection ended");
                    None
                }
                call = self.link.next_call(Some(stamp)) => Some(call),
            };
            self.link.outbox.abandon_batch();
            match newer {
                Some(call) => opening = Opening::Called(call),
                None => return,
            }
        }
    }

    async fn carry(&self, opening: Opening) -> io::Result<Infallible> {
        let stream = match opening {
            Opening::Dialed(connection) => connection.stream,
            Opening::Called(mut connection) => {
                self.endpoint.send_hello(&mut connection.stream).await?;
                connection.stream
            }
        };
        tracing::debug!(peer = %self.peer, "connected");
        let tally = stream.get_ref().0.tally.clone();
        let (source, sink) = tokio::io::split(stream);
        let reception = Reception::new(&self.conditions, &self.inbox);
        tokio::select! {
            ended = self.receive(source, &reception) => ended,
            never = reception.pass_on() => match never {},
            ended = self.transmit(sink, &tally) => ended,
        }
    }

    async fn receive(
        &self,
        mut source: impl AsyncRead + Unpin,
        reception: &Reception<'_>,
    ) -> io::Result<Infallible> {
        loop {
            match frame::read(&mut source).await {
                Ok(_) if self.conditions.is_cut_from(self.peer) => {}
                Ok(frame) => reception.take(self.peer, frame).await,
                Err(ReadError::Io(error)) => return Err(error),
                Err(oversized) => {
                    self.endpoint
                        .refuse(Refusal::OversizedFrame, self.peer, &oversized);
                    return Err(io::Error::other(oversized));
                }
            }
        }
    }

    async fn transmit(
        &self,
        mut sink: impl AsyncWrite + Unpin,
        tally: &Tally,
    ) -> io::Result<Infallible> {
        let mut pacer = self.conditions.pacer(self.peer);
        loop {
            let batch = self.link.outbox.begin_batch(&mut pacer).await;
            frame::write(&mut sink, &batch, self.endpoint.patience).await?;
            tally.settle(self.link.outbox.finish_batch());
        }
    }
}

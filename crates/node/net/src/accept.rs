//! The listener, and its bound on callers that have proved nothing yet.

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::sync::Arc;

use socket2::SockRef;
use tokio::net::TcpListener;
use tokio::task::{AbortHandle, JoinSet};

use crate::Refusal;
use crate::limits::{LISTEN_BACKLOG, MAX_BACKOFF, MAX_HANDSHAKES};
use crate::node::Node;

pub(crate) fn prepare(listener: std::net::TcpListener) -> io::Result<TcpListener> {
    // A whole shard may dial at once, and each call that overflows the backlog loses a second.
    SockRef::from(&listener).listen(LISTEN_BACKLOG)?;
    listener.set_nonblocking(true)?;
    TcpListener::from_std(listener)
}

/// Accepts callers, and passes those that are pinned to their links. Never returns.
pub(crate) async fn run(listener: TcpListener, node: Arc<Node>) {
    let mut tasks = JoinSet::new();
    let mut oldest_first: Vec<(IpAddr, AbortHandle)> = Vec::new();
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            Some(_) = tasks.join_next() => {
                oldest_first.retain(|(_, task)| !task.is_finished());
                continue;
            }
        };
        let (tcp, address) = match accepted {
            Ok(accepted) => accepted,
            Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => continue,
            Err(error) => {
                // Most likely out of file descriptors, which retrying at once would not mend.
                tracing::warn!(%error, "cannot accept a peer");
                tokio::time::sleep(MAX_BACKOFF).await;
                continue;
            }
        };
        oldest_first.retain(|(_, task)| !task.is_finished());
        if oldest_first.len() >= MAX_HANDSHAKES {
            let (evicted, task) = oldest_first.remove(oldest_of_busiest(&oldest_first));
            task.abort();
            node.endpoint.refuse(
                Refusal::TooManyHandshakes,
                evicted,
                "too many handshakes are open",
            );
        }
        let node = node.clone();
        let task = tasks.spawn(async move {
            match node.endpoint.identify(tcp).await {
                Ok((peer, call)) => node.admit(peer, call),
                Err(error) => tracing::debug!(%address, %error, "handshake failed"),
            }
        });
        oldest_first.push((address.ip(), task));
    }
}

fn oldest_of_busiest(handshakes: &[(IpAddr, AbortHandle)]) -> usize {
    let mut counts = HashMap::<IpAddr, usize>::new();
    for (address, _) in handshakes {
        *counts.entry(*address).or_default() += 1;
    }
    let most = counts.values().max();
    handshakes
        .iter()
        .position(|(address, _)| counts.get(address) == most)
        .unwrap_or(0)
}

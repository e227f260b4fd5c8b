//! A running node: the thread of its sockets and its database, and its HTTP server.

use std::{
    net::{SocketAddr, TcpListener},
    thread,
    time::Duration,
};

use proxima_net::CutSwitch;
use tokio::{
    runtime,
    sync::{oneshot, watch},
    time::timeout,
};
use tracing::Span;

use crate::{NodeError, http::Api};

/// How long a stopping node may go on storing what it has queued. Nothing that it has shown or
/// signed depends on that.
pub const FLUSH_DEADLINE: Duration = Duration::from_secs(2);
/// After this a node counts as stopped, whatever its threads are still doing.
const STOP_DEADLINE: Duration = Duration::from_secs(4);
/// Two for signatures, one for a checkpoint, and the rest for resolving names. Idle ones end.
const MAX_BLOCKING_THREADS: usize = 32;

/// Binds the address that the configuration gives under `key`.
pub fn listen(key: &'static str, address: SocketAddr) -> Result<TcpListener, NodeError> {
    TcpListener::bind(address).map_err(|cause| NodeError::Listen {
        key,
        address,
        cause,
    })
}

/// Tells a node's work that it is to end.
#[derive(Clone, Debug)]
pub struct Stop(watch::Receiver<()>);

impl Stop {
    pub async fn requested(&self) {
        let _ = self.0.clone().changed().await;
    }
}

/// A node on threads of its own. Dropping this stops it, without waiting.
#[derive(Debug)]
pub struct NodeHandle {
    api_address: SocketAddr,
    running: watch::Sender<()>,
    stop_deadline: Duration,
    pub(crate) cut: CutSwitch,
    /// `None` once its result has been taken.
    ended: Option<oneshot::Receiver<Result<(), NodeError>>>,
}

impl NodeHandle {
    /// Serves `api` for as long as `work` runs. `work` is to end soon after [`Stop::requested`].
    pub fn spawn(
        span: Span,
        api: Api,
        work: impl AsyncFnOnce(Stop) -> Result<(), NodeError> + Send + 'static,
    ) -> Result<Self, NodeError> {
        let api_address = api.listener.local_addr()?;
        let (running, stop) = watch::channel(());
        let (end, ended) = oneshot::channel();
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(MAX_BLOCKING_THREADS)
            .thread_name("worker")
            .build()?;
        thread::Builder::new().name("io".into()).spawn(move || {
            let result = span.in_scope(|| runtime.block_on(serve(api, work(Stop(stop)))));
            runtime.shutdown_background();
            let _ = end.send(result);
        })?;
        Ok(Self {
            api_address,
            running,
            stop_deadline: STOP_DEADLINE,
            cut: CutSwitch::default(),
            ended: Some(ended),
        })
    }

    /// For a node whose work goes on for this long after it is told to stop.
    #[must_use]
    pub fn draining_for(mut self, drain: Duration) -> Self {
        self.stop_deadline += drain;
        self
    }

    /// Lets the process's parent cut the node off, with the switch that its links obey.
    #[must_use]
    pub fn cut_by(mut self, switch: CutSwitch) -> Self {
        self.cut = switch;
        self
    }

    pub fn api_url(&self) -> String {
        format!("http://{}", self.api_address)
    }

    /// Waits for the node to stop by itself, which only an error makes it do. It can be cancelled.
    pub async fn failure(&mut self) -> NodeError {
        let result = match &mut self.ended {
            Some(ended) => ended.await.ok(),
            None => None,
        };
        self.ended = None;
        result
            .and_then(Result::err)
            .unwrap_or(NodeError::Crashed("node"))
    }

    /// Stops the node and frees its ports. An error is one that ended it before or meanwhile.
    pub async fn stop(self) -> Result<(), NodeError> {
        drop(self.running);
        let Some(ended) = self.ended else {
            return Ok(());
        };
        match timeout(self.stop_deadline, ended).await {
            Ok(result) => result.unwrap_or(Err(NodeError::Crashed("node"))),
            Err(_) => Ok(()),
        }
    }
}

async fn serve(
    api: Api,
    work: impl Future<Output = Result<(), NodeError>>,
) -> Result<(), NodeError> {
    let server = api.server()?;
    let control = server.handle();
    let mut server = tokio::spawn(server);
    let result = tokio::select! {
        result = work => result,
        _ = &mut server => return Err(NodeError::Crashed("HTTP server")),
    };
    // Waiting would only serve idle connections and long polls: every request is safe to repeat.
    control.stop(false).await;
    let _ = server.await;
    result
}

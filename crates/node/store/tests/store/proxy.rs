//! A loopback relay to a database that can stop forwarding, or move to another.

use std::{sync::Arc, time::Duration};

use proxima_store::Location;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    sync::watch,
    task::JoinSet,
};
use url::Url;

use crate::place::database_url;

/// Short, because these tests wait it out. They retry whatever a busy machine makes late.
pub const SHORT_DEADLINE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq)]
pub enum Flow {
    Open,
    /// Requests arrive, and answers are lost.
    Deaf,
    /// Nothing arrives.
    Silent,
    /// Connections are closed at once.
    Down,
}

pub struct Proxy {
    pub location: Location,
    pub url: Url,
    flow: Arc<watch::Sender<Flow>>,
    server: watch::Sender<String>,
    _task: JoinSet<()>,
}

impl Proxy {
    pub async fn start() -> Self {
        Self::before(&Url::parse(&database_url()).unwrap()).await
    }

    pub async fn before(server: &Url) -> Self {
        let (mut url, server) = (server.clone(), watch::Sender::new(address_of(server)));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        url.set_host(Some("127.0.0.1")).unwrap();
        (url.set_port(Some(listener.local_addr().unwrap().port()))).unwrap();
        let flow = Arc::new(watch::Sender::new(Flow::Open));
        let mut task = JoinSet::new();
        let (shared, target) = (flow.clone(), server.subscribe());
        task.spawn(async move {
            let mut links = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                links.spawn(relay(client, target.clone(), shared.clone()));
            }
        });
        Self {
            location: (Location::postgres(url.as_str()).unwrap()).with_deadline(SHORT_DEADLINE),
            url,
            flow,
            server,
            _task: task,
        }
    }

    pub fn set(&self, flow: Flow) {
        self.flow.send_replace(flow);
    }

    /// Closes every connection, and sends new ones there.
    pub fn move_to(&self, server: &Url) {
        self.server.send_replace(address_of(server));
    }
}

fn address_of(url: &Url) -> String {
    format!("{}:{}", url.host_str().unwrap(), url.port().unwrap_or(5432))
}

async fn relay(
    mut client: TcpStream,
    mut target: watch::Receiver<String>,
    flow: Arc<watch::Sender<Flow>>,
) {
    let address = target.borrow_and_update().clone();
    let Ok(mut server) = TcpStream::connect(address).await else {
        return;
    };
    for stream in [&client, &server] {
        stream.set_nodelay(true).unwrap();
    }
    let ((from_client, to_client), (from_server, to_server)) = (client.split(), server.split());
    let mut changes = flow.subscribe();
    tokio::select! {
        biased;
        _ = target.changed() => {}
        _ = changes.wait_for(|flow| *flow == Flow::Down) => {}
        () = forward(from_client, to_server, || *flow.borrow() != Flow::Silent) => {}
        () = forward(from_server, to_client, || *flow.borrow() == Flow::Open) => {}
    }
}

/// A stream that has lost bytes stays silent for good.
async fn forward(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    is_open: impl Fn() -> bool,
) {
    let mut buffer = vec![0; 1 << 16];
    let mut is_whole = true;
    while let Ok(length @ 1..) = from.read(&mut buffer).await {
        is_whole &= is_open();
        if is_whole && to.write_all(&buffer[..length]).await.is_err() {
            return;
        }
    }
}

use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use bytes::Bytes;
use proxima_ledger::Chain;
use proxima_service::{
    NodeHandle,
    config::{Addresses, Limits},
    http::{self, Api, Documents},
    metrics::NodeMetrics,
};

const PAGE_BYTES: usize = 8 << 20;
static PAGES_IN_MEMORY: AtomicUsize = AtomicUsize::new(0);

struct Page(Vec<u8>);

impl AsRef<[u8]> for Page {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        PAGES_IN_MEMORY.fetch_sub(1, SeqCst);
    }
}

async fn page() -> Bytes {
    PAGES_IN_MEMORY.fetch_add(1, SeqCst);
    Bytes::from_owner(Page(vec![7; PAGE_BYTES]))
}

fn serve_pages() -> NodeHandle {
    let chain = Chain::new(proxima_testkit::genesis(1, 1)).unwrap();
    let openapi = http::openapi(Default::default());
    let api = Api {
        listener: TcpListener::bind("127.0.0.1:0").unwrap(),
        limits: Limits::default(),
        metrics: Arc::new(NodeMetrics::new(&chain, None, Vec::new()).unwrap()),
        documents: Documents::new(&chain, &Addresses::default(), &openapi),
        routes: Arc::new(|config| {
            config.service(http::get("/page", page));
        }),
    };
    let work = async |stop: proxima_service::node::Stop| {
        stop.requested().await;
        Ok(())
    };
    NodeHandle::spawn(tracing::Span::none(), api, work).unwrap()
}

/// Reads no more than the status, and gives the connection if that is 200.
fn ask(node: &NodeHandle) -> Option<TcpStream> {
    let mut stream = TcpStream::connect(node.api_url().trim_start_matches("http://")).unwrap();
    let request = "GET /page HTTP/1.1\r\nHost: node\r\nConnection: close\r\n\r\n";
    stream.write_all(request.as_bytes()).unwrap();
    let mut status = [0; 12];
    stream.read_exact(&mut status).unwrap();
    assert!(status.ends_with(b"200") || status.ends_with(b"503"));
    status.ends_with(b"200").then_some(stream)
}

fn is_read_whole(mut stream: TcpStream) -> bool {
    let mut rest = Vec::new();
    stream.read_to_end(&mut rest).is_ok() && rest.ends_with(&vec![7; PAGE_BYTES])
}

#[test]
fn clients_that_never_read_hold_no_more_than_the_budget_and_give_way_to_one_that_does() {
    let (node, started, mut stalled) = (serve_pages(), Instant::now(), Vec::new());
    let wait = || {
        assert!(started.elapsed() < Duration::from_secs(120));
        std::thread::sleep(Duration::from_millis(10));
    };
    while stalled.len() < 24 {
        stalled.extend(ask(&node));
        assert!(PAGES_IN_MEMORY.load(SeqCst) * PAGE_BYTES <= 64 << 20);
        wait();
    }
    while !ask(&node).is_some_and(is_read_whole) {
        wait();
    }
    assert!(!is_read_whole(stalled.remove(0)));
}

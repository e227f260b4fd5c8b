//! From a TCP socket to a connection with a known peer: TLS, the dialer's hello, the answering one.

use std::fmt::Display;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsStream;

use crate::config::Directory;
use crate::limits::REFUSAL_LOG_INTERVAL;
use crate::socket::{self, Socket, within};
use crate::tls::{self, Tls};
use crate::{Config, Meter, Peer, Refusal, StartError, Validator};

/// The version of the hello, the framing and the messages. It leads the hello, so the rest is free to
/// change. The chart's validators and `proxima rollout` state it too.
pub const WIRE_VERSION: u16 = 2;

/// A TLS stream. It is boxed because it is over a kilobyte, and every future that it moves through
/// keeps room for it.
pub(crate) type Stream = Box<TlsStream<Socket>>;

/// Orders the hellos of one sender, however late each is read.
#[derive(Clone, Copy)]
pub(crate) struct Stamp {
    instance: u64,
    serial: u64,
}

impl Stamp {
    /// Hellos from before and after a restart have no order, and neither is older.
    pub fn is_older_than(self, other: Self) -> bool {
        self.instance == other.instance && self.serial < other.serial
    }
}

/// A stream whose other end has proved its key and said hello.
pub(crate) struct Connection {
    pub stream: Stream,
    pub stamp: Stamp,
}

/// This node's side of every handshake.
pub(crate) struct Endpoint {
    pub local: Peer,
    pub directory: Directory,
    pub patience: Duration,
    pub meter: Arc<dyn Meter>,
    tls: Tls,
    chain_id: [u8; 32],
    instance: u64,
    next_serial: AtomicU64,
    refusals_logged_at: Mutex<[Option<Instant>; Refusal::ALL.len()]>,
}

impl Endpoint {
    pub fn new(config: &Config, meter: Arc<dyn Meter>) -> Result<Self, StartError> {
        let directory = config.directory()?;
        let instance = tls::random_u64()?;
        Ok(Self {
            local: config.role.peer(instance),
            tls: Tls::new(&config.seed, directory.admitted.keys().copied().collect())?,
            directory,
            patience: config.patience,
            meter,
            chain_id: config.chain_id,
            instance,
            next_serial: AtomicU64::new(0),
            refusals_logged_at: Mutex::default(),
        })
    }

    /// The first half of a dial. The peer will not use the stream before it is greeted, so until
    /// then it can be abandoned at no cost.
    pub async fn reach(&self, peer: Peer, target: &Validator) -> io::Result<Stream> {
        let tcp = socket::connect(&target.address, self.patience).await?;
        // Keys identify peers. An IP address as the name keeps SNI off the wire.
        let name = tcp.peer_addr()?.ip().into();
        let socket = Socket::new(tcp, self.patience, self.meter.clone())?;
        socket.tally.identify(peer);
        let stream = within(
            self.patience,
            self.tls.connector(target.key).connect(name, socket),
        )
        .await
        .inspect_err(|error| {
            self.note_tls_failure(
                error,
                Refusal::WrongKey,
                format_args!("{peer} at {}", target.address),
            );
        })?;
        Ok(Box::new(stream.into()))
    }

    /// The second half of a dial.
    pub async fn greet(&self, peer: Peer, mut stream: Stream) -> io::Result<Connection> {
        self.send_hello(&mut stream).await?;
        // In TLS 1.3 this read is where a dialer hears that its own key was turned down.
        let stamp = within(self.patience, self.read_hello(&mut stream, &peer))
            .await
            .inspect_err(|error| self.note_tls_failure(error, Refusal::WrongKey, peer))?;
        Ok(Connection { stream, stamp })
    }

    /// Identifies a caller. Its hello is left unanswered: that is for its link to decide.
    pub async fn identify(&self, tcp: TcpStream) -> io::Result<(Peer, Connection)> {
        let address = tcp.peer_addr()?;
        let note_failure = |error: &io::Error| match error.kind() {
            io::ErrorKind::TimedOut => self.refuse(Refusal::HandshakeTimeout, address, error),
            _ => self.note_tls_failure(error, Refusal::UnknownKey, address),
        };
        let socket = Socket::new(tcp, self.patience, self.meter.clone())?;
        let accepted = within(self.patience, self.tls.acceptor.accept(socket)).await;
        let mut stream: Stream = Box::new(accepted.inspect_err(note_failure)?.into());
        let role = tls::proven_key(stream.get_ref().1)
            .and_then(|key| self.directory.admitted.get(&key))
            .ok_or(io::ErrorKind::PermissionDenied)?;

        let caller = format!("{role:?} at {address}");
        match within(self.patience, self.read_hello(&mut stream, &caller)).await {
            Ok(stamp) => {
                let peer = role.peer(stamp.instance);
                stream.get_ref().0.tally.identify(peer);
                Ok((peer, Connection { stream, stamp }))
            }
            Err(error) if error.kind() == MISMATCH => {
                // Our hello lets the caller's log name the mismatch too.
                self.send_hello(&mut stream).await?;
                Err(error)
            }
            Err(error) => Err(error).inspect_err(note_failure),
        }
    }

    pub async fn send_hello(&self, stream: &mut Stream) -> io::Result<()> {
        let serial = self.next_serial.fetch_add(1, Ordering::Relaxed);
        let hello = [
            &WIRE_VERSION.to_le_bytes()[..],
            &self.chain_id,
            &self.instance.to_le_bytes(),
            &serial.to_le_bytes(),
        ];
        within(self.patience, stream.write_all(&hello.concat())).await?;
        within(self.patience, stream.flush()).await?;
        stream.get_ref().0.tally.settle(0);
        Ok(())
    }

    async fn read_hello(
        &self,
        stream: &mut Stream,
        who: &(dyn Display + Sync),
    ) -> io::Result<Stamp> {
        let mismatch = |reason, detail: String| {
            self.refuse(reason, who, &detail);
            Err(io::Error::new(MISMATCH, detail))
        };
        let version = stream.read_u16_le().await?;
        if version != WIRE_VERSION {
            let detail = format!("it speaks wire version {version}, this node {WIRE_VERSION}");
            return mismatch(Refusal::WrongVersion, detail);
        }
        let mut chain_id = [0; 32];
        stream.read_exact(&mut chain_id).await?;
        if chain_id != self.chain_id {
            let (theirs, ours) = (hex::encode(chain_id), hex::encode(self.chain_id));
            return mismatch(
                Refusal::WrongChain,
                format!("it is on chain {theirs}, this node on {ours}"),
            );
        }
        Ok(Stamp {
            instance: stream.read_u64_le().await?,
            serial: stream.read_u64_le().await?,
        })
    }

    /// A socket that merely closes is no refusal: port probes and abandoned dials do that.
    fn note_tls_failure(&self, error: &io::Error, unpinned: Refusal, who: impl Display) {
        match error
            .get_ref()
            .and_then(|inner| inner.downcast_ref::<rustls::Error>())
        {
            Some(cause) if *cause == tls::NOT_PINNED => {
                self.refuse(unpinned, who, "its key is not the one in genesis");
            }
            Some(cause) => self.refuse(Refusal::BadHandshake, who, cause),
            None => {}
        }
    }

    /// Counts a refusal, and logs it unless that would let a stranger flood the log.
    pub fn refuse(&self, reason: Refusal, who: impl Display, detail: impl Display) {
        self.meter.refused(reason);
        let logged_at = &mut self.refusals_logged_at.lock()[reason as usize];
        if logged_at.is_none_or(|at| at.elapsed() >= REFUSAL_LOG_INTERVAL) {
            *logged_at = Some(Instant::now());
            tracing::warn!(reason = reason.as_str(), "no link with {who}: {detail}");
        }
    }
}

/// How a hello of another version or chain fails.
const MISMATCH: io::ErrorKind = io::ErrorKind::Unsupported;

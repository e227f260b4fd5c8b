//! Every bound on the memory, sockets and time that a peer or a stranger can take.

use std::time::Duration;

use proxima_queues::send::MAX_QUEUED_BYTES;

/// The largest payload. Sending more is a drop; announcing more ends the connection.
pub const MAX_FRAME_BYTES: usize = 16 << 20;

// The largest frame must fit the half of a send queue that expendable frames may use.
const _: () = assert!(MAX_QUEUED_BYTES >= 2 * MAX_FRAME_BYTES);

/// Received frames waiting for the consumer to take them, from all peers together.
pub const MAX_INBOUND_FRAMES: usize = 1024;

/// Payload bytes in one peer's live [`Inbound`](crate::Inbound) values. A larger frame has them to
/// itself. The connection may hold one more frame, which it is reading or waiting to hand over.
pub const MAX_PEER_INBOUND_BYTES: usize = 4 << 20;

/// The number of those values.
pub const MAX_PEER_INBOUND_FRAMES: usize = 256;

/// What a length prefix alone can make a reader allocate. The buffer then grows eightfold as it fills.
pub const FIRST_READ_BYTES: usize = 16 << 10;

/// Coordinator replicas connected to one validator. Further ones are refused.
pub const MAX_COORDINATOR_CONNECTIONS: usize = 16;

/// Accepted sockets whose peer is not yet known. One more evicts the oldest socket of the
/// address that holds the most, so holding sockets open keeps nobody out.
pub const MAX_HANDSHAKES: usize = 256;

/// Connections that the kernel holds until they are accepted.
pub const LISTEN_BACKLOG: i32 = 1024;

/// The pause after a first failed dial. It doubles with each further failure.
pub const MIN_BACKOFF: Duration = Duration::from_millis(25);

/// The longest pause between dials.
pub const MAX_BACKOFF: Duration = Duration::from_secs(1);

/// A [`Config::patience`](crate::Config::patience) for nodes that have CPU to spare.
pub const DEFAULT_PATIENCE: Duration = Duration::from_secs(5);

/// The longest patience or shaping delay that a configuration may ask for.
pub const MAX_CONFIGURED_WAIT: Duration = Duration::from_secs(3600);

/// Refusals of one kind are logged at most this often. All of them are counted.
pub const REFUSAL_LOG_INTERVAL: Duration = Duration::from_secs(5);

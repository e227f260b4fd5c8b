//! What the network reports about itself.

use crate::Peer;

/// Receives the wire's books. Methods run on the network's tasks and inside
/// [`Network::send`](crate::Network::send): they must be quick and must not call the network.
///
/// The bytes given to `written` and `overhead` add up to all that this node wrote to its TCP
/// sockets. TCP's own headers, probes and retransmissions are not seen.
pub trait Meter: Send + Sync {
    /// One frame is wholly in the socket. `bytes` is its payload and its length prefix.
    fn written(&self, peer: Peer, purpose: &'static str, bytes: u64);

    /// Any other bytes written: handshakes, hellos, TLS record overhead, and the pieces of frames
    /// that a broken connection cut short. `peer` is `None` for an accepted socket that closed
    /// before its other end was identified.
    fn overhead(&self, peer: Option<Peer>, bytes: u64);

    /// One frame given to `send` will never be written.
    fn dropped(&self, peer: Peer, reason: DropReason);

    /// One connection was turned down or cut off.
    fn refused(&self, reason: Refusal);
}

macro_rules! reasons {
    ($(#[$doc:meta])* $name:ident { $($(#[$why:meta])* $variant:ident => $label:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $name { $($(#[$why])* $variant,)* }

        impl $name {
            /// Every reason, so that counters can be exported at zero.
            pub const ALL: [Self; [$($label),*].len()] = [$(Self::$variant),*];

            /// The reason as a metric label.
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $label,)* }
            }
        }
    };
}

reasons! {
    /// Why a frame was not written.
    DropReason {
        /// It is above [`MAX_FRAME_BYTES`](crate::MAX_FRAME_BYTES).
        TooLarge => "too_large",
        /// The peer's queue is at its limit of frames or bytes.
        QueueFull => "queue_full",
        /// It waited too long for a peer that cannot be reached.
        Stale => "stale",
        /// The validator is not one of this node's peers, or is this node.
        UnknownPeer => "unknown_peer",
        /// The coordinator replica has no connection to this node.
        NotConnected => "not_connected",
        /// The connection ended while the frame was being written.
        ConnectionLost => "connection_lost",
        /// An experiment has cut this node off from the peer.
        CutOff => "cut_off",
        /// The network was shut down.
        Shutdown => "shutdown",
    }
}

reasons! {
    /// Why a connection was turned down or cut off.
    Refusal {
        /// The caller's key is not pinned.
        UnknownKey => "unknown_key",
        /// The address that we dialled answered with another key than its validator's.
        WrongKey => "wrong_key",
        /// The peer speaks another wire version.
        WrongVersion => "wrong_version",
        /// The peer is on another chain.
        WrongChain => "wrong_chain",
        /// TLS failed in another way: garbage, another protocol, or the peer's alert.
        BadHandshake => "bad_handshake",
        /// The caller did not finish its handshake in time.
        HandshakeTimeout => "handshake_timeout",
        /// An unfinished handshake made room for a newer one.
        TooManyHandshakes => "too_many_handshakes",
        /// All places for coordinator replicas are taken.
        TooManyCoordinators => "too_many_coordinators",
        /// The peer announced a frame above the limit.
        OversizedFrame => "oversized_frame",
    }
}

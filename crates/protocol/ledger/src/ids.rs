//! The small named values: counters, hashes, keys and signatures.

use std::{fmt, str::FromStr};

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::sha256;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

macro_rules! counter {
    ($(#[$doc:meta])* $name:ident($inner:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(BorshSerialize, BorshDeserialize, Serialize, Deserialize)]
        #[serde(transparent)]
        pub struct $name(pub $inner);

        impl $name {
            /// The successor. It saturates, because these numbers arrive from peers unchecked.
            #[must_use]
            pub fn next(self) -> Self {
                Self(self.0.saturating_add(1))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(formatter)
            }
        }
    };
}

counter! {
    /// A block's position in its shard's chain. Genesis is 0.
    Height(u64)
}
counter! {
    /// An attempt to finalize one height, counted from 0.
    View(u64)
}
counter! {
    /// A shard's position in genesis.
    ShardId(u16)
}
counter! {
    /// A validator's position in its shard.
    ValidatorIndex(u32)
}
counter! {
    /// A batch's position in its lane. The first is 1, so a cursor of 0 means "none yet".
    BatchNumber(u64)
}

/// A moment on a node's own monotonic clock, in milliseconds. The pure cores read no clock: their
/// shell or the simulator passes this in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Millis(pub u64);

impl Millis {
    #[must_use]
    pub fn plus(self, duration_ms: u64) -> Self {
        Self(self.0.saturating_add(duration_ms))
    }

    /// The milliseconds that have passed since `earlier`.
    pub fn since(self, earlier: Self) -> u64 {
        self.0.saturating_sub(earlier.0)
    }

    /// Whether `deadline` has come. One that has is cleared, so that it fires once.
    pub fn fires(self, deadline: &mut Option<Millis>) -> bool {
        deadline.take_if(|due| *due <= self).is_some()
    }
}

/// Text that is not hex of the expected length.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum HexError {
    #[error("expected {expected} hex digits, found {found}")]
    Length { expected: usize, found: usize },
    #[error("{0:?} is not a hex digit")]
    Digit(char),
}

/// Reads hex in either case, with or without `0x`.
pub(crate) fn parse_hex<const N: usize>(text: &str) -> Result<[u8; N], HexError> {
    let digits = text
        .strip_prefix("0x")
        .or_else(|| text.strip_prefix("0X"))
        .unwrap_or(text);
    let mut bytes = [0; N];
    // The decoder would skip a second prefix, which the length rules out.
    if digits.len() == 2 * N && const_hex::decode_to_slice(digits, &mut bytes).is_ok() {
        return Ok(bytes);
    }
    Err(
        match digits.chars().find(|digit| !digit.is_ascii_hexdigit()) {
            Some(stray) => HexError::Digit(stray),
            None => HexError::Length {
                expected: 2 * N,
                found: digits.len(),
            },
        },
    )
}

/// Reads hex where it lies, without a `String` for each id and address.
struct HexVisitor<const N: usize>;

impl<const N: usize> de::Visitor<'_> for HexVisitor<N> {
    type Value = [u8; N];

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a string")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<[u8; N], E> {
        parse_hex(text).map_err(E::custom)
    }
}

macro_rules! hex_bytes {
    ($(#[$doc:meta])* $name:ident[$length:expr]) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        #[derive(BorshSerialize, BorshDeserialize)]
        pub struct $name(pub [u8; $length]);

        // Hashers take whole words much faster than a slice. Every length here is a multiple of 16.
        impl std::hash::Hash for $name {
            #[inline]
            fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
                for word in self.0.as_chunks().0 {
                    hasher.write_u128(u128::from_le_bytes(*word));
                }
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.pad(const_hex::Buffer::<$length>::new().format(&self.0))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(formatter, "{}({self:.12})", stringify!($name))
            }
        }

        impl FromStr for $name {
            type Err = HexError;

            fn from_str(text: &str) -> Result<Self, HexError> {
                parse_hex(text).map(Self)
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(const_hex::Buffer::<$length>::new().format(&self.0))
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_str(HexVisitor).map(Self)
            }
        }
    };
}

hex_bytes! {
    /// A SHA-256 hash.
    Hash[32]
}
hex_bytes! {
    /// The hash of genesis. Every signature covers it.
    ChainId[32]
}
hex_bytes! {
    /// The hash of a header.
    BlockHash[32]
}
hex_bytes! {
    /// The hash of a transfer's content, which its sender signs. It does not cover the signature.
    TransferId[32]
}
hex_bytes! {
    /// An account: an Ed25519 public key.
    Address[32]
}
hex_bytes! {
    /// A node's Ed25519 public key, for its links, proposals and timeouts.
    IdentityKey[32]
}
hex_bytes! {
    /// An Ed25519 signature.
    Signature[64]
}
hex_bytes! {
    /// A validator's compressed BLS public key.
    VoteKey[48]
}
hex_bytes! {
    /// A compressed BLS signature: one vote, or an aggregate of votes.
    VoteSignature[96]
}

impl BlockHash {
    /// A number that all validators agree on, for taking turns and salting blooms.
    pub fn lot(&self) -> u64 {
        leading_u64(&self.0)
    }
}

pub(crate) fn leading_u64(bytes: &[u8; 32]) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|index| bytes[index]))
}

/// SHA-256 of a tag followed by a value's canonical bytes. No tag is a prefix of another.
pub(crate) fn tagged_hash(tag: &str, value: &impl BorshSerialize) -> [u8; 32] {
    // Room for a transfer, which is what is hashed most.
    let mut bytes = Vec::with_capacity(160);
    bytes.extend_from_slice(tag.as_bytes());
    value
        .serialize(&mut bytes)
        .expect("a vector takes any bytes");
    sha256(&bytes)
}

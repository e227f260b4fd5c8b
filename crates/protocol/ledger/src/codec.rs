//! The binary form of everything stored or sent to a peer: a version byte, then Borsh.

use borsh::{BorshDeserialize, BorshSerialize};

/// The version of the stored and wire formats.
pub const FORMAT_VERSION: u8 = 1;

/// Bytes that are not a value of the expected type.
#[derive(Debug, thiserror::Error)]
pub enum DecodeError {
    #[error("no bytes to decode")]
    Empty,
    #[error("format version {0} is unknown to this release, which reads {FORMAT_VERSION}")]
    Version(u8),
    #[error("malformed bytes: {0}")]
    Malformed(#[from] std::io::Error),
}

pub fn encode(value: &impl BorshSerialize) -> Vec<u8> {
    // Counting first costs less than growing. The spare room is for a store's checksum.
    let mut bytes = Vec::with_capacity(borsh::object_length(value).unwrap_or(0) + 8);
    bytes.push(FORMAT_VERSION);
    value
        .serialize(&mut bytes)
        .expect("writing to memory cannot fail");
    bytes
}

/// Decodes one whole value. Borsh grows a collection as its elements arrive, so a false length
/// prefix reserves little.
pub fn decode<T: BorshDeserialize>(bytes: &[u8]) -> Result<T, DecodeError> {
    match bytes.split_first() {
        None => Err(DecodeError::Empty),
        Some((&FORMAT_VERSION, value)) => Ok(borsh::from_slice(value)?),
        Some((&version, _)) => Err(DecodeError::Version(version)),
    }
}

//! The stored form of a value: the ledger's versioned encoding, then its CRC-32.
//!
//! Neither database checksums its pages by default, and a flipped bit in a balance or in the
//! record of a vote would decode without complaint.

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_ledger::codec;

use crate::StoreError;

pub(crate) fn seal(value: &impl BorshSerialize) -> Vec<u8> {
    let mut bytes = codec::encode(value);
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

/// `what` names the value in an error.
pub(crate) fn open<T: BorshDeserialize>(bytes: &[u8], what: &str) -> Result<T, StoreError> {
    let (encoded, _) = (bytes.split_last_chunk())
        .filter(|(encoded, checksum)| crc32fast::hash(encoded).to_le_bytes() == **checksum)
        .ok_or_else(|| StoreError::Corrupt(format!("the checksum of {what} is wrong")))?;
    codec::decode(encoded).map_err(|error| StoreError::Corrupt(format!("{what}: {error}")))
}

//! SHA-256, behind ids and Merkle trees.

use sha2::{Digest, Sha256, block_api::compress256};

use crate::Id;

const HASHED_TOGETHER: usize = 16;
/// From FIPS 180-4, section 5.3.3.
const INITIAL_STATE: [u32; 8] = [
    0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
];

pub fn sha256(bytes: &[u8]) -> Id {
    Sha256::digest(bytes).into()
}

/// The hash of each message. `BLOCKS` is the number of 64-byte blocks that one fills with its padding.
///
/// A processor overlaps hashes that do not wait for each other, nor for their input to be written. So a
/// few messages are padded first, and then hashed one after another.
pub(crate) fn sha256_each<const BYTES: usize, const BLOCKS: usize>(
    mut messages: impl ExactSizeIterator<Item = [u8; BYTES]>,
) -> Vec<Id> {
    const { assert!(BLOCKS == (BYTES + 9).div_ceil(64)) };
    let mut padding = [[0; 64]; BLOCKS];
    padding.as_flattened_mut()[BYTES] = 0x80;
    padding[BLOCKS - 1][56..].copy_from_slice(&(8 * BYTES as u64).to_be_bytes());
    let mut group = [padding; HASHED_TOGETHER];
    let mut hashes = Vec::with_capacity(messages.len());
    while messages.len() > 0 {
        let group = &mut group[..messages.len().min(HASHED_TOGETHER)];
        for (blocks, message) in group.iter_mut().zip(&mut messages) {
            blocks.as_flattened_mut()[..BYTES].copy_from_slice(&message);
        }
        let mut states = [INITIAL_STATE; HASHED_TOGETHER];
        for (state, blocks) in states.iter_mut().zip(&*group) {
            compress256(state, blocks);
        }
        hashes.extend(states[..group.len()].iter().map(|state| {
            let mut hash = Id::default();
            hash.copy_from_slice(state.map(u32::to_be_bytes).as_flattened());
            hash
        }));
    }
    hashes
}

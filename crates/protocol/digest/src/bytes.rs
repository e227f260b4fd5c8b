//! Reading a string of bytes from a peer.

use std::io::{self, ErrorKind, Read};

use borsh::BorshDeserialize;

/// For `#[borsh(deserialize_with)]`. It reads what Borsh does for a `Vec<u8>`, but grows as bytes
/// arrive, where Borsh would set aside up to a mebibyte on the word of the length alone.
pub fn read_bytes<T: From<Vec<u8>>>(reader: &mut impl Read) -> io::Result<T> {
    let length = u32::deserialize_reader(reader)?;
    let mut bytes = Vec::new();
    if reader.take(length.into()).read_to_end(&mut bytes)? != length as usize {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    Ok(bytes.into())
}

//! Length-prefixed frames on a byte stream.

use std::io;
use std::time::Duration;

use bytes::{Buf, BufMut, Bytes};
use proxima_queues::send::{FLUSH_BYTES, LENGTH_PREFIX_BYTES};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::limits::{FIRST_READ_BYTES, MAX_FRAME_BYTES};
use crate::socket::within;

/// A frame's buffer grows by this many times the bytes that have arrived. Each step copies them.
const READ_GROWTH: usize = 7;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReadError {
    #[error("it announced a frame of {0} bytes, and the limit is {MAX_FRAME_BYTES}")]
    Oversized(usize),
    #[error(transparent)]
    Io(#[from] io::Error),
}

fn wire_bytes(payload: &Bytes) -> usize {
    LENGTH_PREFIX_BYTES + payload.len()
}

/// Reads one frame. Memory follows the bytes that arrive, not the length that is claimed.
pub(crate) async fn read(source: &mut (impl AsyncRead + Unpin)) -> Result<Bytes, ReadError> {
    let length = source.read_u32_le().await? as usize;
    if length > MAX_FRAME_BYTES {
        return Err(ReadError::Oversized(length));
    }
    let mut payload = Vec::new();
    while payload.len() < length {
        let filled = payload.len();
        let step = (filled * READ_GROWTH)
            .max(FIRST_READ_BYTES)
            .min(length - filled);
        payload.reserve_exact(step);
        payload.resize(filled + step, 0);
        source.read_exact(&mut payload[filled..]).await?;
    }
    Ok(payload.into())
}

/// Writes frames in as few flushes as possible. Each flush has its own deadline, so a large frame
/// may take long as long as it moves. Payloads must be within the frame limit.
pub(crate) async fn write(
    sink: &mut (impl AsyncWrite + Unpin),
    payloads: &[Bytes],
    patience: Duration,
) -> io::Result<()> {
    let mut unsent: usize = payloads.iter().map(wire_bytes).sum();
    let mut chunk = Vec::with_capacity(unsent.min(FLUSH_BYTES));
    for payload in payloads {
        let prefix = (payload.len() as u32).to_le_bytes();
        let mut rest = Buf::chain(&prefix[..], &payload[..]);
        while rest.has_remaining() {
            chunk.put(Buf::take(&mut rest, FLUSH_BYTES - chunk.len()));
            if chunk.len() == unsent.min(FLUSH_BYTES) {
                within(patience, sink.write_all(&chunk)).await?;
                within(patience, sink.flush()).await?;
                unsent -= chunk.len();
                chunk.clear();
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::DEFAULT_PATIENCE;

    fn block_on<T>(work: impl Future<Output = T>) -> T {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .build();
        runtime.unwrap().block_on(work)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn frames_survive_any_cut_into_flushes(
            lengths in vec(prop_oneof![0..9usize, FLUSH_BYTES - 9..FLUSH_BYTES + 9], 0..6),
        ) {
            let payloads: Vec<Bytes> =
                lengths.iter().map(|&n| (0..n).map(|i| (i % 251) as u8).collect()).collect();
            let mut wire = Vec::new();
            block_on(write(&mut wire, &payloads, DEFAULT_PATIENCE)).unwrap();
            let mut source = &wire[..];
            for payload in payloads {
                prop_assert_eq!(block_on(read(&mut source)).unwrap(), payload);
            }
            prop_assert!(source.is_empty());
        }

        #[test]
        fn any_prefix_gives_its_frame_or_an_error(
            claimed in prop_oneof![0..64u32, 0..1u32 << 25, any::<u32>()],
            body in vec(any::<u8>(), 0..64),
        ) {
            let wire = [&claimed.to_le_bytes()[..], &body].concat();
            let claimed = claimed as usize;
            match block_on(read(&mut &wire[..])) {
                Ok(frame) => prop_assert_eq!(&frame[..], &body[..claimed]),
                Err(ReadError::Oversized(_)) => prop_assert!(claimed > MAX_FRAME_BYTES),
                Err(ReadError::Io(_)) => {
                    prop_assert!(body.len() < claimed && claimed <= MAX_FRAME_BYTES);
                }
            }
        }
    }
}

//! Executes stored blocks again, with every check that they had the first time.

use proxima_ledger::{CertifiedBlock, FinalBlock, HeaderVerifier, Height, State};

use super::{MAX_PAGE_BLOCKS, blocking::off_thread, blocks};
use crate::{StoreError, pool::Pool};

const PAGE_BYTES: usize = 4 << 20;

/// Takes the state on to the block at `last`, and shows each block to `observe`.
pub(super) async fn through(
    pool: &Pool,
    mut state: State,
    last: Height,
    mut observe: impl FnMut(&FinalBlock),
) -> Result<State, StoreError> {
    while state.height() < last {
        let heights = blocks::page_heights(state.height().next(), MAX_PAGE_BLOCKS, last);
        let page = blocks::certified_blocks(pool, heights, PAGE_BYTES).await?;
        let replayed;
        (state, replayed) = off_thread(move || execute(state, page)).await?;
        replayed.iter().for_each(&mut observe);
    }
    Ok(state)
}

fn execute(
    mut state: State,
    page: Vec<CertifiedBlock>,
) -> Result<(State, Vec<FinalBlock>), StoreError> {
    let mut verifier = HeaderVerifier::new(state.chain().clone());
    let mut replayed = Vec::new();
    for block in page {
        let height = block.block.header.height;
        replayed.push(state.replay(block, &mut verifier).map_err(|error| {
            StoreError::Corrupt(format!("block {height} does not replay: {error}"))
        })?);
    }
    Ok((state, replayed))
}

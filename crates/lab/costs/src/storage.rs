//! Commits and checkpoints, in a real store.

use std::{slice, time::Instant};

use proxima_ledger::{ShardId, ValidatorIndex, journal::Write};
use proxima_sim::{Cost, Costs};
use proxima_store::{Location, StoreError, ValidatorStore, drop_network};

use crate::{MeasureError, blocks::Written, median};

pub(crate) async fn measure(
    costs: &mut Costs,
    written: &Written,
    database_url: Option<&str>,
) -> Result<(), MeasureError> {
    let folder = tempfile::tempdir()?;
    let location = Location::new(database_url, folder.path().join("store.sqlite"))?;
    let chain = written.chain.clone();
    let (store, _) = ValidatorStore::open(&location, chain, ShardId(0), ValidatorIndex(0)).await?;
    let replayed = replay(costs, &store, &written.writes).await;
    store.close().await;
    if let Some(url) = database_url {
        drop_network(&Location::postgres(url)?, written.chain.id()).await?;
    }
    Ok(replayed?)
}

async fn replay(
    costs: &mut Costs,
    store: &ValidatorStore,
    writes: &[Write],
) -> Result<(), StoreError> {
    let (mut empty, mut full, mut checkpoints) = (Vec::new(), Vec::new(), Vec::new());
    let mut block_items = 1;
    for write in writes {
        let started = Instant::now();
        store.commit(slice::from_ref(write)).await?;
        match write {
            Write::Safety { block: None, .. } | Write::Delivered { .. } => {
                empty.push(started.elapsed())
            }
            Write::Safety {
                block: Some(block), ..
            } => {
                full.push(started.elapsed());
                block_items = block.body.item_count().max(block_items);
            }
            Write::Final(_) => {
                let started = Instant::now();
                store.checkpoint().await?;
                checkpoints.push(started.elapsed());
            }
        }
    }
    let wait = median(empty);
    let each = |times| median(times).saturating_sub(wait) / block_items as u32;
    costs.set(Cost::Commit, wait);
    costs.set(Cost::StoreItem, each(full));
    costs.set(Cost::IndexItem, each(checkpoints));
    Ok(())
}

//! Taking a store over, and rebuilding from it what the validator held in memory.

use std::{collections::BTreeSet, time::SystemTime};

use proxima_ledger::{
    Block, BlockHash, HeaderVerifier, Height, State, StateChecksum, journal::Recovered,
};

use super::{
    blocks, gaps::Gaps, integrity::Checkpoint, outbox::Delivered, overlay::Overlay, replay,
};
use crate::{
    StoreError, blob,
    error::REPLACE_THE_STORE,
    pool::Pool,
    sql::Value,
    version::{Version, check_epoch},
};

pub(super) struct Loaded {
    pub recovered: Recovered,
    pub overlay: Overlay,
    pub sequence: i64,
    pub gaps: Gaps,
    /// The bodies stored above the latest final block.
    pub voted: BTreeSet<(Height, BlockHash)>,
}

/// Takes a new owner epoch. Each update waits for the earlier owner's running transaction, so
/// from here on that process changes nothing. Each also waits for the standby, which then has every
/// row that this start will read.
pub(super) async fn take_over(pool: &Pool) -> Result<Version, StoreError> {
    // The clock keeps an epoch from coming round again in a store that was wiped or restored.
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let now_us = Value::count(u64::try_from(now.as_micros()).unwrap_or_default());
    let next =
        "UPDATE owner SET epoch = CASE WHEN epoch < $1 THEN $1 ELSE epoch + 1 END RETURNING epoch";
    let rows = pool.query(next, &[now_us]).await?;
    let no_owner = || StoreError::Corrupt("the owner row is missing".into());
    let epoch = rows.first().ok_or_else(no_owner)?.int(0)?;
    let follow = "UPDATE checkpoint SET epoch = CASE WHEN epoch < $1 THEN $1 ELSE epoch END
                  RETURNING epoch, height, revision";
    let rows = pool.bulk_query(follow, &[Value::Int(epoch)]).await?;
    let no_checkpoint = || StoreError::Corrupt("the checkpoint row is missing".into());
    let version = Version::in_row(rows.first().ok_or_else(no_checkpoint)?)?;
    check_epoch(version.epoch, epoch)?;
    Ok(version)
}

/// Every read is pinned, so nothing comes from a server that is behind, or from a later process.
pub(super) async fn load(
    pool: &Pool,
    genesis: State,
    version: Version,
) -> Result<Loaded, StoreError> {
    let pool = &pool.pinned(version);
    let sql = "SELECT owner.epoch, sequence, safety, delivered, owner.height,
        (SELECT coalesce(max(height), 0) FROM chain), gaps, checksum FROM owner, checkpoint";
    let summary = pool.only_row(sql).await?;
    check_epoch(summary.int(0)?, version.epoch)?;
    let safety = (summary.bytes(2)?).map(|bytes| blob::open(bytes, "the record of votes"));
    let delivered = (summary.bytes(3)?).map(|bytes| blob::open(bytes, "the record of deliveries"));
    let gaps = (summary.bytes(6)?).map(|bytes| blob::open(bytes, "the list of gaps"));
    let (delivered, gaps) = (
        delivered.transpose()?,
        gaps.transpose()?.unwrap_or_default(),
    );
    let (tip, last_row) = (Height(summary.count(4)?), Height(summary.count(5)?));
    if last_row != tip {
        return Err(StoreError::Corrupt(format!(
            "its chain ends at block {last_row}, and its last commit left it at block {tip}. \
             {REPLACE_THE_STORE}"
        )));
    }

    let checkpoint = Checkpoint {
        pool,
        version,
        header: match version.height {
            Height(0) => genesis.tip().clone(),
            base => blocks::header(pool, base).await?.header,
        },
        checksum: (summary.optional_int(7)?).map(|sum| StateChecksum(sum.cast_unsigned())),
        delivered: delivered.as_ref(),
        gaps: &gaps,
        genesis: &genesis,
    };
    let sound = checkpoint.load().await?;
    let pool = &pool.pinned(sound.version);
    let mut overlay = Overlay::after(sound.version, sound.checksum);
    let state = replay::through(pool, sound.state, tip, |block| overlay.push(block)).await?;
    let certificate = match tip {
        Height(0) => None,
        _ => Some(blocks::header(pool, tip).await?.certificate),
    };

    let later = "SELECT body FROM bodies WHERE height > $1 ORDER BY height, hash";
    let rows = pool.bulk_query(later, &[Value::count(tip.0)]).await?;
    let mut later: Vec<Block> = rows
        .iter()
        .map(|row| row.open(0, "a block voted for"))
        .collect::<Result<_, _>>()?;
    let voted = (later
        .iter()
        .map(|block| (block.header.height, block.header.hash(state.chain()))))
    .collect();
    // A vote on a state that has since been mended may be for a block that can never be final.
    let mut verifier = HeaderVerifier::new(state.chain().clone());
    later.retain(|block| state.check_block(block.clone(), &mut verifier).is_ok());

    let (stored, sent) = (sound.outbox, &state.tip().sent);
    // Up to format 3 there were no cursors, and the rows were exactly the undelivered batches.
    let delivered = delivered.unwrap_or_else(|| Delivered::before(stored.keys().copied(), sent));
    overlay.outbox.set_delivered(delivered);
    let outbox = overlay.outbox.join(stored, sent)?;
    Ok(Loaded {
        recovered: Recovered {
            state,
            certificate,
            safety: safety.transpose()?,
            voted: later,
            outbox,
        },
        overlay,
        sequence: summary.int(1)?,
        gaps,
        voted,
    })
}

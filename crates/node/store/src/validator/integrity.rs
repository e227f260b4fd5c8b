//! Checks the checkpoint that a start has read, and rebuilds one that is wrong.
//!
//! Snapshots and blocks are certified, so a state that is computed from them is right whatever the
//! checkpoint's own rows say.

use std::collections::BTreeSet;

use proxima_ledger::{
    Header, Height, State, StateChecksum, exchange::BatchId, snapshot::VerifiedManifest,
};

use super::{
    checkpoint::{checksum_value, see_through},
    gaps::Gaps,
    outbox::{self, Batches, Delivered},
    replay, snapshots, state,
};
use crate::{
    StoreError,
    error::REPLACE_THE_STORE,
    pool::Pool,
    sql::{Change, Value},
    version::Version,
};

const GUARD: &str = "UPDATE checkpoint SET revision = revision + 1, checksum = $4
    WHERE epoch = $1 AND height = $2 AND revision = $3";

/// A checkpoint without a checksum is computed again if that replays no more than this, which takes
/// seconds. A start that took much longer would be given up for dead, and begun again.
const CHECKED_BLOCKS: u64 = 2_048;
const CHECKED_BYTES: u64 = 32 << 20;

/// What a store says of its checkpoint, apart from the state itself.
pub(super) struct Checkpoint<'a> {
    /// The pool is pinned to `version`.
    pub pool: &'a Pool,
    pub version: Version,
    pub header: Header,
    /// `None` up to format 4.
    pub checksum: Option<StateChecksum>,
    /// `None` up to format 3.
    pub delivered: Option<&'a Delivered>,
    pub gaps: &'a Gaps,
    pub genesis: &'a State,
}

/// A checkpoint that is known to be right, and is stored so.
pub(super) struct Sound {
    pub version: Version,
    pub state: State,
    pub checksum: StateChecksum,
    /// The rows of the outbox, delivered or not.
    pub outbox: Batches,
}

/// Where a replay can begin: at a snapshot, or with `None` at genesis.
type Origin = Option<VerifiedManifest>;

impl Checkpoint<'_> {
    pub async fn load(&self) -> Result<Sound, StoreError> {
        let (mut outbox, damage) = outbox::read(self.pool).await?;
        let lost: BTreeSet<_> = match (self.delivered, damage) {
            (Some(delivered), _) => (delivered.undelivered(&self.header.sent))
                .filter(|id| !outbox.contains_key(id))
                .collect(),
            // Without cursors, a batch that cannot be read would pass for delivered.
            (None, Some(damage)) => return Err(damage),
            (None, None) => BTreeSet::new(),
        };
        let checked = match lost.first() {
            Some(batch) => Err(outbox::missing(*batch)),
            None => self.read_checked().await,
        };
        let (state, repair) = match checked {
            Ok(state) => (state, None),
            Err(StoreError::Corrupt(cause)) => {
                tracing::warn!("{cause}; rebuilding the state from the store's own blocks");
                let (state, found) = self.rebuild(&cause, &lost).await?;
                outbox.extend(found.clone());
                (state, Some(found))
            }
            Err(error) => return Err(error),
        };
        let checksum = state.checksum();
        let mut version = self.version;
        if repair.is_some() || (self.checksum.is_none() && version.height > Height(0)) {
            version = self.store(&state, checksum, repair).await?;
        }
        Ok(Sound {
            version,
            state,
            checksum,
            outbox,
        })
    }

    async fn read_checked(&self) -> Result<State, StoreError> {
        let state = state::read(self.pool, self.genesis, &self.header).await?;
        let (is_right, evidence) = match self.checksum {
            Some(checksum) => (state.checksum() == checksum, "their checksum"),
            None => self.check_without_checksum(&state).await?,
        };
        if !is_right {
            return Err(StoreError::Corrupt(format!(
                "the accounts and escrows stored at height {} do not match {evidence}, so a row \
                 is lost, stale or extra",
                self.header.height
            )));
        }
        Ok(state)
    }

    /// Whether the state agrees with the best evidence that is cheap enough, and what that is.
    async fn check_without_checksum(
        &self,
        state: &State,
    ) -> Result<(bool, &'static str), StoreError> {
        if let Some(origin) = self.origins().await?.first()
            && self.is_near(origin).await?
        {
            match self.replay_from(origin, &BTreeSet::new()).await {
                Ok((replayed, _)) => {
                    return Ok((replayed.checksum() == state.checksum(), "the blocks"));
                }
                // Damage to an old block says nothing of the state.
                Err(StoreError::Corrupt(damage)) => tracing::warn!("{damage}"),
                Err(error) => return Err(error),
            }
        }
        let mut later = self.whole_snapshots().await?;
        later.retain(|it| self.has_blocks(state.height(), it.height()));
        let sql = "SELECT height FROM owner";
        let latest = Height(self.pool.only_row(sql).await?.count(0)?);
        if let Some(snapshot) = later.iter().find(|it| it.height() <= latest) {
            let replayed = replay::through(self.pool, state.clone(), snapshot.height(), |_| {})
                .await?
                .checksum();
            let certified = snapshots::state(self.pool, state.chain(), snapshot).await?;
            return Ok((replayed == certified.checksum(), "a snapshot"));
        }
        tracing::info!("the stored state has no checksum yet, and only its supply can be checked");
        Ok((self.fits_supply(state), "the supply"))
    }

    /// Once a lane has been used, only the whole network's supply is known.
    fn fits_supply(&self, state: &State) -> bool {
        let total = state.balance_total() + state.escrow_total();
        let mut cursors = self.header.sent.iter().chain(self.header.applied.iter());
        if cursors.next().is_none() {
            return total == self.genesis.balance_total();
        }
        let allocations = state.chain().genesis().allocations.iter();
        total <= allocations.map(|it| u128::from(it.balance)).sum()
    }

    async fn is_near(&self, origin: &Origin) -> Result<bool, StoreError> {
        let first = origin.as_ref().map_or(0, |it| it.height().0);
        if self.header.height.0 - first > CHECKED_BLOCKS {
            return Ok(false);
        }
        let sql = "SELECT CAST(coalesce(sum(length(body)), 0) AS bigint) FROM bodies
                   WHERE height > $1 AND height <= $2";
        let bounds = [first, self.header.height.0].map(Value::count);
        let bytes = self.pool.query(sql, &bounds).await?.pop();
        Ok(bytes.map(|row| row.count(0)).transpose()? <= Some(CHECKED_BYTES))
    }

    /// The state and the `lost` batches, from the nearest origin that gives them.
    async fn rebuild(
        &self,
        cause: &str,
        lost: &BTreeSet<BatchId>,
    ) -> Result<(State, Batches), StoreError> {
        let mut obstacle = "the blocks that it takes are not stored".to_owned();
        for origin in self.origins().await? {
            let sent = &origin
                .as_ref()
                .map_or(self.genesis.tip(), |it| &it.tip.header)
                .sent;
            if lost.iter().any(|id| id.number <= sent.get(id.lane)) {
                continue;
            }
            match self.replay_from(&origin, lost).await {
                Err(StoreError::Corrupt(damage)) => obstacle = damage,
                rebuilt => return rebuilt,
            }
        }
        Err(StoreError::Corrupt(format!(
            "{cause}. It cannot be rebuilt, since {obstacle}. {REPLACE_THE_STORE}"
        )))
    }

    /// The origins from which every block up to the checkpoint is stored, nearest first.
    async fn origins(&self) -> Result<Vec<Origin>, StoreError> {
        let snapshots = self.whole_snapshots().await?.into_iter().rev();
        let mut origins: Vec<_> = snapshots.map(Some).chain([None]).collect();
        origins.retain(|origin| {
            let height = origin.as_ref().map_or(Height(0), |it| it.height());
            self.has_blocks(height, self.header.height)
        });
        Ok(origins)
    }

    async fn whole_snapshots(&self) -> Result<Vec<VerifiedManifest>, StoreError> {
        let stored = snapshots::manifests(self.pool, self.genesis.chain()).await?;
        let whole = stored.into_iter().filter(|(_, is_whole)| *is_whole);
        Ok(whole.map(|(manifest, _)| manifest).collect())
    }

    /// Whether no gap lies on the way from one height up to the other.
    fn has_blocks(&self, after: Height, last: Height) -> bool {
        let first = after.next();
        after == last
            || (after < last && !self.gaps.lacks(first) && self.gaps.end_of_run(first) >= last)
    }

    async fn replay_from(
        &self,
        origin: &Origin,
        wanted: &BTreeSet<BatchId>,
    ) -> Result<(State, Batches), StoreError> {
        let start = match origin {
            Some(manifest) => snapshots::state(self.pool, self.genesis.chain(), manifest).await?,
            None => self.genesis.clone(),
        };
        let mut found = Batches::new();
        let replaying = replay::through(self.pool, start, self.header.height, |block| {
            let batches = block.executed.outbound.iter();
            for batch in batches.filter(|it| wanted.contains(&it.commitment.id())) {
                found.insert(batch.commitment.id(), block.certified_batch(batch));
            }
        });
        Ok((replaying.await?, found))
    }

    /// Stores the checksum. With `repair`, it also stores the state, and those batches.
    async fn store(
        &self,
        state: &State,
        checksum: StateChecksum,
        repair: Option<Batches>,
    ) -> Result<Version, StoreError> {
        let mut parameters = Vec::from(self.version.values());
        parameters.push(checksum_value(checksum));
        let mut change = Change::guarded_by(GUARD, parameters);
        if let Some(batches) = repair {
            let whole = state.snapshot();
            let (accounts, escrows) = (whole.accounts.iter(), whole.escrows.iter());
            state::replace(&mut change, self.pool, state.height(), accounts, escrows).await?;
            outbox::write(&mut change, &Delivered::default(), &batches);
        }
        let after = self.version.revised();
        see_through(&self.pool.unpinned(), &change, after).await?;
        Ok(after)
    }
}

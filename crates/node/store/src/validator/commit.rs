//! Turns journal writes into one guarded transaction, and finds out whether it was stored.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
    sync::Arc,
};

use proxima_ledger::{
    BatchNumber, BlockHash, CertifiedHeader, ExecutedBlock, FinalBlock, Height, Lane, LaneCursors,
    Outcome, StateChecksum, journal::Write,
};

use super::{
    Reader, blocks::id_statuses, checkpoint, gaps::Gaps, outbox::Delivered, recovery::Loaded,
    snapshots::Installation,
};
use crate::{
    StoreError,
    pool::Pool,
    sql::{Change, Value},
    version::{Version, check_epoch},
};

const GUARD: &str = "UPDATE owner SET sequence = sequence + 1, delivered = $3, height = $4
    WHERE epoch = $1 AND sequence = $2";
const GUARD_WITH_SAFETY: &str =
    "UPDATE owner SET sequence = sequence + 1, delivered = $3, height = $4, safety = $5
    WHERE epoch = $1 AND sequence = $2";
const GUARD_WITH_VERSION: &str =
    "UPDATE owner SET sequence = sequence + 1, delivered = $3, height = $4
    WHERE epoch = $1 AND sequence = $2
    AND EXISTS (SELECT 1 FROM checkpoint AS it WHERE it.epoch = $5 AND it.height = $6 AND it.revision = $7)";

/// A write that changes nothing. It waits until the standby has it, and so all writes before it.
const CONFIRMATION: &str = "UPDATE owner SET sequence = sequence RETURNING epoch, sequence";

/// What the database holds, as far as the next commit needs to know.
#[derive(Clone)]
struct Position {
    sequence: i64,
    height: Height,
    hash: BlockHash,
    sent: LaneCursors,
    delivered: Delivered,
    /// The bodies stored above `height`.
    voted: BTreeSet<(Height, BlockHash)>,
}

/// A transaction that has been sent, or is about to be.
struct Pending {
    writes: Vec<Write>,
    change: Change,
    after: Position,
    installs: Option<Installed>,
}

/// The checkpoint after a snapshot is installed.
struct Installed {
    version: Version,
    checksum: StateChecksum,
    gaps: Gaps,
}

pub(super) struct Committer {
    pool: Arc<Pool>,
    epoch: i64,
    position: Position,
    /// Nothing else is sent until this is known to be stored. So one sequence number only ever
    /// stands for one transaction, however late a copy of it reaches the server.
    pending: Option<Pending>,
    /// Writes that are stored although the caller has not been told, and will pass them again.
    unreported: Vec<Write>,
}

impl Committer {
    pub fn new(pool: Arc<Pool>, epoch: i64, loaded: &Loaded) -> Self {
        let state = &loaded.recovered.state;
        let position = Position {
            sequence: loaded.sequence,
            height: state.height(),
            hash: state.tip_hash(),
            sent: state.tip().sent.clone(),
            delivered: loaded.overlay.outbox.delivered().clone(),
            voted: loaded.voted.clone(),
        };
        Self {
            pool,
            epoch,
            position,
            pending: None,
            unreported: Vec::new(),
        }
    }

    pub async fn commit(&mut self, writes: &[Write], reader: &Reader) -> Result<(), StoreError> {
        self.finish_pending(reader).await?;
        let repeated = (self.unreported.iter().zip(writes))
            .take_while(|(stored, given)| is_same(stored, given))
            .count();
        if repeated < writes.len() {
            self.unreported.truncate(repeated);
            self.pending = Some(self.prepare(&writes[repeated..])?);
            self.finish_pending(reader).await?;
        }
        self.unreported.drain(..writes.len());
        Ok(())
    }

    /// Makes a snapshot the state, unless the chain has passed it. The overlay must be empty.
    pub async fn install(
        &mut self,
        installation: &Installation<'_>,
        reader: &Reader,
    ) -> Result<(), StoreError> {
        self.finish_pending(reader).await?;
        let (tip, latest) = (&installation.manifest.tip.header, self.position.height);
        if tip.height < latest {
            return Ok(());
        }
        let mut after = Position {
            sequence: self.position.sequence.wrapping_add(1),
            height: tip.height,
            hash: tip.hash(&reader.chain),
            sent: tip.sent.clone(),
            delivered: installation.delivered.clone(),
            voted: self.position.voted.clone(),
        };
        let (before, mut gaps) = (reader.overlay.lock().version, reader.gaps());
        let mut change = self.guard(GUARD_WITH_VERSION, &after, before.values());
        if tip.height > latest {
            gaps.skip(latest.next(), tip.height);
            drop_bodies(&mut change, &mem::take(&mut after.voted));
        } else if after.hash != self.position.hash {
            let found = tip.height;
            return Err(StoreError::OutOfOrder { found, latest });
        }
        (installation.write(&mut change, &reader.pinned_pool())).await?;
        let installed = Installed {
            version: Version {
                height: tip.height,
                ..before.revised()
            },
            checksum: installation.checksum(),
            gaps,
        };
        checkpoint::replace_row(
            &mut change,
            installed.version,
            installed.checksum,
            &installed.gaps,
        );
        self.pending = Some(Pending {
            writes: Vec::new(),
            change,
            after,
            installs: Some(installed),
        });
        self.finish_pending(reader).await
    }

    pub async fn finish_installing(&mut self, reader: &Reader) -> Result<(), StoreError> {
        if self
            .pending
            .as_ref()
            .is_some_and(|it| it.installs.is_some())
        {
            self.finish_pending(reader).await
        } else {
            Ok(())
        }
    }

    async fn finish_pending(&mut self, reader: &Reader) -> Result<(), StoreError> {
        let Some(pending) = &self.pending else {
            return Ok(());
        };
        let deadline = match pending.installs {
            Some(_) => self.pool.location().bulk_deadline(),
            None => self.pool.location().deadline,
        };
        if !self.pool.apply(&pending.change, deadline).await? {
            let row = self.pool.only_row(CONFIRMATION).await?;
            check_epoch(row.int(0)?, self.epoch)?;
            if row.int(1)? != pending.after.sequence {
                return Err(StoreError::RolledBack);
            }
        }
        if let Some(pending) = self.pending.take() {
            if let Some(installed) = pending.installs {
                reader.show_gaps(installed.gaps);
                reader
                    .overlay
                    .lock()
                    .rebase(installed.version, installed.checksum);
            }
            reader.publish(finals(&pending.writes), pending.after.delivered.clone());
            self.position = pending.after;
            self.unreported.extend(pending.writes);
        }
        Ok(())
    }

    /// The net effect of the writes: what one adds and a later one removes is never sent.
    fn prepare(&self, writes: &[Write]) -> Result<Pending, StoreError> {
        let mut after = self.position.clone();
        after.sequence = after.sequence.wrapping_add(1);
        let mut safety = None;
        let mut bodies = BTreeMap::new();
        let mut losers = Vec::new();
        let key = |block: &ExecutedBlock| (block.header.height, block.hash);
        for write in writes {
            match write {
                Write::Safety { record, block } => {
                    safety = Some(record);
                    if let Some(block) = block
                        && block.header.height > after.height
                        && after.voted.insert(key(block))
                    {
                        bodies.insert(key(block), block);
                    }
                }
                Write::Final(block) => {
                    let executed = &block.executed;
                    after.advance(executed)?;
                    if !after.voted.remove(&key(executed)) {
                        bodies.insert(key(executed), executed);
                    }
                    let rivals = (after.voted).extract_if(.., |voted| voted.0 <= after.height);
                    losers.extend(rivals.filter(|rival| bodies.remove(rival).is_none()));
                }
                Write::Delivered { lane, through } => {
                    after.delivered.advance(*lane, *through, &after.sent);
                }
            }
        }

        let guard = safety.map_or(GUARD, |_| GUARD_WITH_SAFETY);
        let mut change = self.guard(guard, &after, safety.map(Value::sealed));
        drop_bodies(&mut change, &losers);
        change.insert("bodies", bodies.into_values().map(|block| body_row(block)));
        change.insert("chain", finals(writes).map(final_row));
        Ok(Pending {
            writes: writes.to_vec(),
            change,
            after,
            installs: None,
        })
    }

    /// `more` are the parameters from `$5` on.
    fn guard(
        &self,
        sql: &'static str,
        after: &Position,
        more: impl IntoIterator<Item = Value>,
    ) -> Change {
        let mut parameters = vec![
            Value::Int(self.epoch),
            Value::Int(self.position.sequence),
            Value::sealed(&after.delivered),
            Value::count(after.height.0),
        ];
        parameters.extend(more);
        Change::guarded_by(sql, parameters)
    }
}

impl Position {
    fn advance(&mut self, block: &ExecutedBlock) -> Result<(), StoreError> {
        if block.header.parent != self.hash {
            return Err(StoreError::OutOfOrder {
                found: block.header.height,
                latest: self.height,
            });
        }
        (self.height, self.hash) = (block.header.height, block.hash);
        self.sent.clone_from(&block.header.sent);
        Ok(())
    }
}

fn finals(writes: &[Write]) -> impl Iterator<Item = &FinalBlock> {
    writes.iter().filter_map(|write| match write {
        Write::Final(block) => Some(block),
        _ => None,
    })
}

fn body_row(block: &ExecutedBlock) -> [Value; 3] {
    [
        Value::count(block.header.height.0),
        Value::key(block.hash.0),
        Value::sealed(&block.to_block()),
    ]
}

fn final_row(block: &FinalBlock) -> [Value; 4] {
    chain_row(&block.certified_header(), &block.executed.outcomes)
}

pub(super) fn chain_row(certified: &CertifiedHeader, outcomes: &[Outcome]) -> [Value; 4] {
    [
        Value::count(certified.header.height.0),
        Value::key(certified.certificate.statement.block.0),
        Value::sealed(certified),
        Value::sealed(&id_statuses(outcomes)),
    ]
}

fn drop_bodies<'a>(change: &mut Change, keys: impl IntoIterator<Item = &'a (Height, BlockHash)>) {
    let rows =
        (keys.into_iter()).map(|(height, hash)| [Value::count(height.0), Value::key(hash.0)]);
    change.delete("bodies", "height = c0 AND hash = c1", rows);
}

fn is_same(stored: &Write, given: &Write) -> bool {
    #[derive(PartialEq)]
    enum Identity<'a> {
        Safety(&'a [u8], Option<BlockHash>),
        Final(BlockHash),
        Delivered(Lane, BatchNumber),
    }
    let [stored, given] = [stored, given].map(|write| match write {
        Write::Safety { record, block } => {
            Identity::Safety(record, block.as_ref().map(|block| block.hash))
        }
        Write::Final(block) => Identity::Final(block.executed.hash),
        Write::Delivered { lane, through } => Identity::Delivered(*lane, *through),
    });
    stored == given
}

//! What a disk's writes add up to.

use std::sync::Arc;

use proxima_ledger::{
    BatchNumber, ExecutedBlock, FinalBlock, Lane, State,
    journal::{Recovered, Write},
    snapshot::SnapshotWrite,
};

/// A [`Recovered`] in the making. Most votes and batches are soon dropped again, so they are copied
/// out of their blocks only at the end.
#[derive(Clone)]
pub(super) struct Sum {
    /// Its outbox has only the batches that came with a snapshot.
    recovered: Recovered,
    voted: Vec<Arc<ExecutedBlock>>,
    /// The other batches that are not known to be delivered.
    emitted: Vec<(Lane, BatchNumber, Arc<FinalBlock>)>,
}

impl Sum {
    pub fn new(genesis: State) -> Self {
        Self {
            recovered: Recovered::empty(genesis),
            voted: Vec::new(),
            emitted: Vec::new(),
        }
    }

    pub fn record(&self) -> Option<&[u8]> {
        self.recovered.safety.as_deref()
    }

    pub fn batches(&self) -> usize {
        self.recovered.outbox.len() + self.emitted.len()
    }

    /// An error means that the final blocks form no chain.
    pub fn add(&mut self, write: &Write) -> Result<(), String> {
        let sum = &mut self.recovered;
        match write {
            Write::Safety { record, block } => {
                sum.safety = Some(record.clone());
                let next = sum.state.height().next();
                (self.voted).extend(block.clone().filter(|block| block.header.height == next));
            }
            Write::Final(block) => {
                (sum.state.apply(&block.executed)).map_err(|cause| cause.to_string())?;
                sum.certificate = Some(block.certificate.clone());
                self.voted.clear();
                let block = Arc::new(block.clone());
                let emitted = block.executed.outbound.iter().map(|it| it.commitment);
                (self.emitted).extend(emitted.map(|it| (it.lane, it.number, block.clone())));
            }
            Write::Delivered { lane, through } => {
                (self.emitted).retain(|(on, number, _)| on != lane || number > through);
                sum.outbox.retain(|batch| {
                    let commitment = batch.proof.header.outbound_on(*lane);
                    batch.lane != *lane || commitment.is_some_and(|each| each.number > *through)
                });
            }
        }
        Ok(())
    }

    /// Other writes about snapshots change nothing here.
    pub fn install(&mut self, write: &SnapshotWrite) -> Result<(), String> {
        if let SnapshotWrite::Install {
            manifest,
            chunks,
            outbox,
        } = write
        {
            let sum = &mut self.recovered;
            let state = manifest.state(sum.state.chain().clone(), chunks.iter().map(Arc::as_ref));
            sum.state = state.ok_or("it installed a snapshot that holds no state")?;
            sum.certificate = Some(manifest.tip.certificate.clone());
            sum.outbox.clone_from(outbox);
            self.emitted.clear();
            self.voted.clear();
        }
        Ok(())
    }

    pub fn into_recovered(self) -> Recovered {
        let mut sum = self.recovered;
        sum.voted = self.voted.iter().map(|block| block.to_block()).collect();
        for (lane, _, block) in &self.emitted {
            let batches = block.executed.outbound.iter();
            let on_lane = batches.filter(|batch| batch.commitment.lane == *lane);
            (sum.outbox).extend(on_lane.map(|batch| block.certified_batch(batch)));
        }
        sum
    }
}

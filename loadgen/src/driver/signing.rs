//! Keys and signatures, made off the async thread and in pieces, so a load can stop at any time.

use std::{collections::VecDeque, num::NonZero, panic, thread};

use proxima_ledger::{AccountKey, ChainId, Mode};
use proxima_trace::TraceError;
use tokio::{sync::mpsc, task::spawn_blocking};
use uuid::Uuid;

use super::OnProgress;
use crate::{
    Progress,
    signing::{KeyMaker, Signer},
    tracker::Order,
    workload::Workload,
};

/// About 250 MB of signed transfers.
const MAX_PRESIGNED: u64 = 1_000_000;
/// A timed run may ask for any rate; it is signed ahead for no more than this one.
const PRESIGNED_PER_SECOND: f64 = 25_000.0;
const PRESIGNING_PIECE: u64 = 8_192;
/// During a run, the signer stays this many pieces of this size ahead.
const PIECES_AHEAD: usize = 8;
const RUNNING_PIECE: u64 = 512;
const KEYS_PER_PIECE: usize = 256;

async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let done = spawn_blocking(work).await;
    done.unwrap_or_else(|error| panic::resume_unwind(error.into_panic()))
}

/// Keys that no other run has, one for each of a workload's seats.
pub(super) async fn fresh_keys(workload: &Workload) -> Vec<AccountKey> {
    let mut maker = KeyMaker::new(Uuid::new_v4().as_bytes(), workload.shards());
    let mut keys = Vec::with_capacity(workload.seats().len());
    for seats in workload.seats().chunks(KEYS_PER_PIECE).map(<[_]>::to_vec) {
        let piece;
        (piece, maker) = off_thread(move || (maker.keys_for(&seats), maker)).await;
        keys.extend(piece);
    }
    keys
}

/// One mode's transfers in order: first those signed ahead, then those signed as the run goes.
pub(super) struct Jobs {
    ready: VecDeque<Order>,
    later: mpsc::Receiver<Result<Vec<Order>, TraceError>>,
}

impl Jobs {
    pub async fn prepare(
        workload: &Workload,
        keys: Vec<AccountKey>,
        mode: Mode,
        chain: ChainId,
        progress: OnProgress<'_>,
    ) -> Result<Self, TraceError> {
        let plan = workload.plan();
        let timed = (plan.duration()).map(|it| (it.as_secs_f64() * PRESIGNED_PER_SECOND) as u64);
        let total = (workload.count().into_iter().chain(timed)).fold(MAX_PRESIGNED, u64::min);
        let threads = thread::available_parallelism().map_or(1, NonZero::get);
        let mut signer = Signer::new(workload, keys, mode, chain, AccountKey::sign);
        let mut ready = VecDeque::with_capacity(total as usize);
        for signed in (0..total).step_by(PRESIGNING_PIECE as usize) {
            progress(Progress::Signing {
                mode,
                signed,
                total,
            });
            let count = PRESIGNING_PIECE.min(total - signed);
            let jobs;
            (jobs, signer) = off_thread(move || (signer.sign(count, threads), signer)).await;
            ready.extend(jobs?);
        }
        let (sender, later) = mpsc::channel(PIECES_AHEAD);
        spawn_blocking(move || {
            loop {
                let piece = signer.sign(RUNNING_PIECE, 1);
                if piece.as_ref().is_ok_and(Vec::is_empty) || sender.blocking_send(piece).is_err() {
                    break;
                }
            }
        });
        Ok(Self { ready, later })
    }

    /// The number signed ahead, if asked before any is taken.
    pub fn presigned(&self) -> u64 {
        self.ready.len() as u64
    }

    /// `None` while the signer is behind.
    pub fn take(&mut self) -> Result<Option<Order>, TraceError> {
        if self.ready.is_empty()
            && let Ok(piece) = self.later.try_recv()
        {
            self.ready = piece?.into();
        }
        Ok(self.ready.pop_front())
    }
}

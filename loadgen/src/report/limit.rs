//! What held a run back.

use proxima_chart::grouped;
use proxima_client::api::ErrorCode;

use super::{Measurement, Run};
use crate::{Rate, tracker::ShardFigures};

/// A resource that is busy for this share of a run is the limit, even if blocks fill up behind it.
const SURELY_SATURATED: f64 = 0.9;
/// A run's start and end are quiet, so one that is this busy is the limit if nothing else is.
const SATURATED: f64 = 0.7;
const FULL_BLOCK: f64 = 0.75;
/// Batches are not split, so blocks that are only this full may take no more. They count if so many
/// blocks' worth was waiting for them.
const PACKED_BLOCK: f64 = 0.5;
const WAITING_BLOCKS: u64 = 2;
/// The share of a run for which the window must have been full.
const FULL_WINDOW: f64 = 0.25;

impl Measurement {
    /// Such as "full blocks in shard 0". `None` if the run kept to its schedule, or nothing was full.
    pub(super) fn limit_of(&self, run: &Run) -> Option<String> {
        let is_flat_out = run.offered_per_second.is_none() && self.setup.rate != Rate::Burst;
        if !(is_flat_out || run.fell_behind()) || !run.faults.is_empty() || run.has_halted() {
            return None;
        }
        (run.resource_above(SURELY_SATURATED))
            .or_else(|| self.full_blocks(run, |it| it.block_fullness >= Some(FULL_BLOCK)))
            .or_else(|| run.resource_above(SATURATED))
            .or_else(|| self.full_blocks(run, |it| self.is_packed(run, it)))
            .or_else(|| run.full_lane())
            .or_else(|| self.full_window(run))
    }

    fn is_packed(&self, run: &Run, shard: &ShardFigures) -> bool {
        let backlog = run
            .tally
            .shards
            .iter()
            .filter_map(|it| it.backlog_max)
            .fold(0, u64::saturating_add);
        let inbound = backlog as f64 * shard.settled as f64 / run.tally.counts.settled as f64;
        let waiting = inbound + shard.mempool_max.unwrap_or(0) as f64;
        shard.block_fullness >= Some(PACKED_BLOCK)
            && waiting >= (WAITING_BLOCKS * u64::from(self.setup.network.block_items)) as f64
    }

    fn full_blocks(&self, run: &Run, is_full: impl Fn(&&ShardFigures) -> bool) -> Option<String> {
        let full = Vec::from_iter(run.tally.shards.iter().filter(is_full));
        let place = match full[..] {
            [] => return None,
            [only] => format!("shard {}", only.shard),
            _ => format!("{} shards", full.len()),
        };
        let room = grouped(self.setup.network.block_items.into());
        Some(format!("full blocks in {place} (--block-items is {room})"))
    }

    fn full_window(&self, run: &Run) -> Option<String> {
        let window = grouped(self.setup.window as u64);
        (run.tally.remarks.window_full_seconds >= FULL_WINDOW * run.tally.seconds)
            .then(|| format!("the load's window of {window} unsettled transfers (--window)"))
    }
}

impl Run {
    fn resource_above(&self, share: f64) -> Option<String> {
        let simulated = self.busiest.as_ref().filter(|it| it.busy >= share);
        let live = self.machine_busy.filter(|busy| *busy >= share);
        let live = live.map(|busy| format!("this machine's cores ({:.0}% busy)", busy * 100.0));
        simulated.map(ToString::to_string).or(live)
    }

    fn full_lane(&self) -> Option<String> {
        let refusals = self
            .tally
            .counts
            .refusals
            .get(ErrorCode::LaneBacklog.as_str())?;
        Some(format!(
            "a lane's backlog, for which sources refused transfers {} times",
            grouped(*refusals)
        ))
    }
}

//! Liveness checks: a healed network must finish its old work, take new work, and then go idle.

use proxima_ledger::{Mode, ValidatorIndex};

use super::{Run, USER_RETRY_MS};
use crate::{checks::Violation, world::NodeId};

/// How long a healed network has to finish its work. An adversary can cost a timeout in each of its
/// turns, and a run may need two hundred blocks.
const DEADLINE_MS: u64 = 100_000;
/// On slow or narrow links it also has the time for so many steps, and to send its burst so many
/// times.
const DEADLINE_STEPS: u64 = 1_000;
const DEADLINE_BURSTS: u64 = 30;
/// A network that is silent for longer than it takes to resend has no timer left running.
const QUIET_MS: u64 = 7_000;
const QUIET_STEPS: u64 = 10;
const LOOK_EVERY_MS: u64 = 250;

impl Run {
    fn deadline_ms(&self) -> u64 {
        DEADLINE_MS
            + DEADLINE_STEPS * self.scenario.slow_links.step_ms()
            + DEADLINE_BURSTS * self.scenario.burst_ms()
    }

    /// Runs until `check` finds no violation, and says how long that took.
    pub(super) fn wait_for(
        &mut self,
        check: fn(&Self) -> Option<Violation>,
    ) -> Result<u64, Violation> {
        let mut waited_ms = 0;
        while let Some(violation) = check(self) {
            if waited_ms >= self.deadline_ms() {
                return Err(violation);
            }
            self.advance_to(self.world.now().plus_ms(LOOK_EVERY_MS))?;
            waited_ms += LOOK_EVERY_MS;
        }
        Ok(waited_ms)
    }

    pub(super) fn unfinished(&self) -> Option<Violation> {
        let money = &self.world.watcher.money;
        // One whose nonce is used has ended or lost to a rival. One behind a gap is owed nothing.
        let owed = self.accepted.iter().find(|(transfer, node, life)| {
            let (id, transfer) = (transfer.transfer_id(), transfer.transfer());
            // On a very narrow link a gap can outlast the time for which a validator waits.
            let has_expired = || {
                self.world.watcher.nodes_with_expiries.contains(node)
                    && (self.world.replica(*node)).is_some_and(|replica| !replica.is_pending(&id))
            };
            self.world.life(*node) == *life
                && money.next_nonce(&transfer.from) == transfer.nonce
                && !has_expired()
        });
        let pending = owed.map(|(transfer, node, _)| {
            format!(
                "node {} still holds transfer {}",
                node.0,
                transfer.transfer_id()
            )
        });
        let honest = self.world.nodes().filter(|node| self.is_honest(*node));
        let laggard = || honest.filter_map(|node| self.lag_of(node)).next();
        (pending.or_else(|| money.unfinished()).or_else(laggard)).map(Violation::Stalled)
    }

    fn lag_of(&self, node: NodeId) -> Option<String> {
        let replica = self.world.replica(node)?;
        let status = replica.status();
        let lag = if status.height < self.world.watcher.height(replica.seat().shard) {
            "is behind"
        } else if !status.is_ready {
            "does not vote"
        } else if !replica.faults().is_empty() {
            "names a fault"
        } else if status
            .outbound
            .iter()
            .any(|lane| lane.delivered < lane.sent)
        {
            "has no proof of a delivery"
        } else {
            return None;
        };
        Some(format!(
            "node {} {lag}, at height {}",
            node.0, status.height
        ))
    }

    /// Shows that every shard still works, even if the fault phase left it nothing to finish.
    pub(super) fn pay_once_more(&mut self) -> Result<(), Violation> {
        let chain = self.world.chain().clone();
        for shard in chain.shards() {
            let payment = self
                .accounts
                .last_payment(&chain, shard, self.rng.pick(&Mode::ALL));
            let members = (0..self.scenario.network.validators).map(ValidatorIndex);
            let honest: Vec<_> = (members.map(|index| self.world.validator(shard, index)))
                .filter(|node| self.is_honest(*node))
                .collect();
            let node = self.rng.pick(&honest);
            let mut waited_ms = 0;
            while let answer = self.submit(node, payment)
                && answer != Some(Ok(()))
            {
                if waited_ms >= self.deadline_ms() {
                    return Err(Violation::Stalled(format!(
                        "node {} says {answer:?}",
                        node.0
                    )));
                }
                self.advance_to(self.world.now().plus_ms(USER_RETRY_MS))?;
                waited_ms += USER_RETRY_MS;
            }
        }
        self.wait_for(Self::unfinished).map(drop)
    }

    /// Adversaries may talk for ever, and be answered, but they must not cause endless blocks.
    pub(super) fn needless_activity(&self) -> Option<Violation> {
        let checker = &self.world.watcher;
        let (since, what) =
            if self.scenario.adversaries.is_empty() && self.scenario.coordinator_fault.is_none() {
                (
                    checker.last_activity().0,
                    checker.last_activity().1.as_str(),
                )
            } else {
                (checker.last_block_at(), "blocks")
            };
        (self.world.now()
            < since.plus_ms(QUIET_MS + QUIET_STEPS * self.scenario.slow_links.step_ms()))
        .then_some(Violation::Restless(what))
        .or_else(|| self.unfinished())
    }
}

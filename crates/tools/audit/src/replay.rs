//! Executes all shards, each from genesis or from a snapshot.
//!
//! A block runs only after the source block of every batch that it applies, so the shards' heights
//! are a consistent cut at every step.

use std::{
    collections::{BTreeMap, HashSet, VecDeque},
    hash::{DefaultHasher, Hash, Hasher},
};

use proxima_api::AccountView;
use proxima_ledger::{Address, FastMap, Height, ShardId, State, ValidatorIndex, exchange::BatchId};

use crate::{AuditReport, FindingKind, in_flight::InFlight, window::AuthenticBlock};

/// Blocks without which the replay cannot go on. Any first part of them will do.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Need {
    pub shard: ShardId,
    pub from: Height,
    pub through: Height,
    /// The shard whose next block applies a batch from them, and so proves that they exist.
    pub awaited_by: Option<ShardId>,
}

/// What a validator said of an account.
pub(crate) struct BalanceAnswer {
    pub shard: ShardId,
    pub validator: ValidatorIndex,
    pub address: Address,
    pub view: AccountView,
}

/// Why a shard's replay stands still.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Halt {
    /// The shard's next block cannot be had for now, or one on which that depends.
    Starved,
    /// The shard's next block is at fault.
    Broken,
}

struct Shard {
    state: State,
    /// The block after which the replay began.
    start: Height,
    goal: Height,
    queue: VecDeque<AuthenticBlock>,
    /// The last block that wrote each account.
    written_at: FastMap<Address, Height>,
    halt: Option<Halt>,
}

impl Shard {
    fn after(state: State) -> Self {
        Self {
            written_at: (state.snapshot().accounts.into_iter())
                .map(|(address, _)| (address, state.height()))
                .collect(),
            start: state.height(),
            state,
            goal: Height(0),
            queue: VecDeque::new(),
            halt: None,
        }
    }
}

pub(crate) struct Replay {
    shards: Vec<Shard>,
    pub in_flight: InFlight,
    /// False once `in_flight` has recorded the batches of a block that the ledger then refused.
    in_flight_matches_states: bool,
}

impl Replay {
    /// `states` has one for each shard, in order.
    pub fn new(states: Vec<State>) -> Self {
        Self {
            in_flight: InFlight::after(states.iter()),
            shards: states.into_iter().map(Shard::after).collect(),
            in_flight_matches_states: true,
        }
    }

    /// Goes on from a later snapshot of one shard. The others stay where they are, which is no
    /// different from starting at snapshots of several moments.
    pub fn skip_to(&mut self, state: State) {
        let shard = self.shard_mut(state.shard());
        *shard = Shard {
            start: shard.start,
            ..Shard::after(state)
        };
        self.in_flight = InFlight::after(self.shards.iter().map(|shard| &shard.state));
        self.in_flight_matches_states = true;
    }

    /// Lets the shards that were starved try again.
    pub fn resume(&mut self) {
        for shard in &mut self.shards {
            shard.halt.take_if(|halt| *halt == Halt::Starved);
        }
    }

    pub fn state(&self, shard: ShardId) -> &State {
        &self.shard(shard).state
    }

    pub fn heights(&self) -> Vec<Height> {
        self.shards.iter().map(|it| it.state.height()).collect()
    }

    pub fn start_of(&self, shard: ShardId) -> Height {
        self.shard(shard).start
    }

    pub fn has_halted(&self) -> bool {
        self.shards.iter().any(|shard| shard.halt.is_some())
    }

    /// The batches that a snapshot has applied, and that their source has not yet emitted here.
    pub fn unemitted_batches(&self) -> Vec<BatchId> {
        let is_unemitted = |BatchId { lane, number }: &BatchId| {
            let source = self.shards.get(usize::from(lane.source.0));
            source.is_none_or(|source| source.state.tip().sent.get(*lane) < *number)
        };
        self.in_flight
            .applied_earlier()
            .filter(is_unemitted)
            .collect()
    }

    /// Whether the shards' heights have become a consistent cut, with all that is between them known.
    fn is_aligned(&self) -> bool {
        self.unemitted_batches().is_empty() && self.in_flight.unseen_batches().is_empty()
    }

    /// A shard goes past its goal only as far as other shards' blocks depend on it.
    pub fn aim_for(&mut self, shard: ShardId, goal: Height) {
        self.shard_mut(shard).goal = goal;
    }

    /// Ends a shard's replay where it stands. Shards that depend on the rest will end too.
    pub fn halt(&mut self, shard: ShardId, halt: Halt) {
        self.shard_mut(shard).halt = Some(halt);
    }

    /// Answers a need. No blocks means that the shard's validators have none.
    pub fn supply(&mut self, need: Need, blocks: Vec<AuthenticBlock>, report: &mut AuditReport) {
        let shard = self.shard_mut(need.shard);
        if !blocks.is_empty() {
            shard.queue.extend(blocks);
        } else if let Some(waiting) = need.awaited_by {
            let cause = format!(
                "whose validators serve no block past {}",
                shard.state.height()
            );
            self.halt_untraceable(waiting, need.shard, &cause, report);
        } else {
            shard.goal = shard.state.height();
        }
    }

    /// Runs blocks until it needs more. `None` once every shard is at its goal or halted.
    pub fn advance(&mut self, report: &mut AuditReport) -> Option<Need> {
        loop {
            // Draining the fullest inbox first keeps what is in flight, and so memory, near to
            // what the network itself held. One shard after another would hold whole chains.
            let shard = (self.shards.iter())
                .filter(|shard| shard.halt.is_none() && shard.state.height() < shard.goal)
                .map(|shard| shard.state.shard())
                .max_by_key(|shard| self.in_flight.awaited_items(*shard))?;
            if let Some(need) = self.step_towards(shard, report) {
                return Some(need);
            }
        }
    }

    /// Runs the shard's next block, or else the nearest block on which that one depends.
    fn step_towards(&mut self, mut shard: ShardId, report: &mut AuditReport) -> Option<Need> {
        let mut through = self.shard(shard).goal;
        let mut waiting = Vec::new();
        loop {
            let Some(block) = self.shard(shard).queue.front() else {
                let from = self.shard(shard).state.height().next();
                return Some(Need {
                    shard,
                    from,
                    through,
                    awaited_by: waiting.pop(),
                });
            };
            let unmet = (block.body.inbound().iter())
                .map(|batch| (batch.proof().shard(), batch.proof().height()))
                .find(|(source, height)| self.shard(*source).state.height() < *height);
            let Some((source, height)) = unmet else {
                self.run_next(shard, report);
                return None;
            };
            waiting.push(shard);
            if self.shard(source).halt.is_some() {
                self.halt(shard, Halt::Starved);
                return None;
            }
            if waiting.contains(&source) {
                self.halt_untraceable(
                    shard,
                    source,
                    "whose chain itself depends on this block",
                    report,
                );
                return None;
            }
            (shard, through) = (source, height.max(self.shard(source).goal));
        }
    }

    fn run_next(&mut self, id: ShardId, report: &mut AuditReport) {
        let shard = &mut self.shards[usize::from(id.0)];
        let Some(AuthenticBlock { header, body }) = shard.queue.pop_front() else {
            return;
        };
        let mut findings = self.in_flight.receive(id, body.inbound());
        let result = (shard.state.check(&header, body))
            .and_then(|block| shard.state.apply(&block).map(|()| block));
        match result {
            Ok(block) => {
                findings.extend(self.in_flight.record(&block, shard.state.chain()));
                let written = block
                    .accounts
                    .iter()
                    .map(|(address, _)| (*address, header.height));
                shard.written_at.extend(written);
                report.totals.blocks += 1;
                report.totals.transfers += block.body.transfers().len() as u64;
                report.totals.batches += block.body.inbound().len() as u64;
            }
            Err(error) => {
                findings.push(FindingKind::Replay.because(error));
                shard.halt = Some(Halt::Broken);
                self.in_flight_matches_states &= header.inbound.is_empty();
            }
        }
        // A payout without a debit shows both in its item and in its outcome.
        let mut seen = HashSet::new();
        findings.retain(|finding| seen.insert(finding.message.clone()));
        for finding in findings {
            report.add(finding.at(format_args!("shard {id}, block {}", header.height)));
        }
    }

    /// Halts a shard whose next block applies a batch that cannot be traced to its source.
    fn halt_untraceable(
        &mut self,
        shard: ShardId,
        source: ShardId,
        cause: &str,
        report: &mut AuditReport,
    ) {
        self.halt(shard, Halt::Broken);
        report.add(FindingKind::BatchOrigin.because(format_args!(
            "shard {shard}, block {}: it applies a batch from a later block of shard {source}, {cause}",
            self.shard(shard).state.height().next()
        )));
    }

    /// Up to `count` of a shard's accounts, chosen by `salt`. None of a halted shard.
    pub fn sample(&self, shard: ShardId, count: usize, salt: u64) -> Vec<Address> {
        let shard = self.shard(shard);
        let mut addresses: Vec<_> = shard.written_at.keys().copied().collect();
        addresses.sort_by_cached_key(|address| {
            let mut hasher = DefaultHasher::new();
            (salt, address).hash(&mut hasher);
            hasher.finish()
        });
        addresses.truncate(if shard.halt.is_some() { 0 } else { count });
        addresses
    }

    /// Compares each answer whose account has stood still from the answer's height to the cut.
    pub fn compare_balances(&self, answers: &[BalanceAnswer], report: &mut AuditReport) {
        let mut passed_over = BTreeMap::<ShardId, usize>::new();
        for BalanceAnswer {
            shard,
            validator,
            address,
            view,
        } in answers
        {
            let Shard {
                state, written_at, ..
            } = self.shard(*shard);
            let since = written_at.get(address).copied().unwrap_or_default();
            if !(since..=state.height()).contains(&view.height) {
                *passed_over.entry(*shard).or_default() += 1;
                continue;
            }
            report.totals.balances_compared += 1;
            let replayed = state.account(address).unwrap_or_default();
            if view.account() != replayed {
                report.add(FindingKind::Balance.because(format_args!(
                    "validator {validator} of shard {shard} gives {address} balance {} and nonce {} at height {}, and the replay gives {} and {}",
                    view.balance, view.nonce, view.height, replayed.balance, replayed.nonce
                )));
            }
        }
        report.notes.extend(passed_over.into_iter().map(|(shard, count)| {
            format!("{count} balances served in shard {shard} were not compared: they are of other heights than the replay's")
        }));
    }

    /// Adds up the money on the cut.
    pub fn conclude(self, report: &mut AuditReport) {
        report.notes.extend(self.coverage_in_words());
        let totals = &mut report.totals;
        totals.heights = self.heights();
        for Shard { state, halt, .. } in &self.shards {
            totals.value_in_accounts += state.balance_total();
            totals.value_in_escrow += state.escrow_total();
            if halt.is_some() {
                let (shard, height) = (state.shard(), state.height());
                report.gaps.push(format!(
                    "shard {shard} could not be replayed past height {height}"
                ));
            }
        }
        totals.value_in_flight = self.in_flight.value_in_flight();
        totals.transfers_in_flight = self.in_flight.open_debits();
        let found = totals.value_in_accounts + totals.value_in_escrow + totals.value_in_flight;
        let supply = totals.supply;
        if !self.in_flight_matches_states {
            report
                .gaps
                .push("the supply was not checked, as a block with batches is not valid".into());
        } else if !self.is_aligned() {
            let gap = "the supply was not checked, as what is between the snapshots is not known";
            report.gaps.push(gap.into());
        } else if found != u128::from(supply) {
            report.add(FindingKind::Supply.because(format_args!(
                "accounts, escrows and items in flight hold {found}, and genesis gave out {supply}"
            )));
        }
    }

    /// `None` if the replay began at genesis.
    fn coverage_in_words(&self) -> Option<String> {
        let spans = self.shards.iter().map(|Shard { state, start, .. }| {
            let (shard, end) = (state.shard(), state.height());
            match start {
                Height(0) => format!("shard {shard} from genesis to block {end}"),
                _ => format!("shard {shard} from its snapshot at block {start} to block {end}"),
            }
        });
        (self.shards.iter().any(|shard| shard.start > Height(0))).then(|| {
            let spans = spans.collect::<Vec<_>>().join(", ");
            format!("it covered {spans}; for earlier blocks it relies on the quorums that signed the snapshots")
        })
    }

    /// Every shard named here has passed a check against genesis.
    fn shard(&self, shard: ShardId) -> &Shard {
        &self.shards[usize::from(shard.0)]
    }

    fn shard_mut(&mut self, shard: ShardId) -> &mut Shard {
        &mut self.shards[usize::from(shard.0)]
    }
}

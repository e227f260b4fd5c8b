//! One run in virtual time: the loop that connects a [`Tracker`] to a [`Testbed`].

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use proxima_client::api::{ApiError, BlockOutcomes, ErrorCode};
use proxima_ledger::{Allocation, ChainId, Mode, ShardId, SignedTransfer};
use proxima_replica::{Refusal, Submission};
use proxima_sim::{
    Cost,
    mock_signatures::sign_transfer,
    testbed::{Heard, Member, Testbed, TestbedSpec},
    world::{Answers, Micros, RequestId},
};

use super::{SimulationError, books};
use crate::{
    Blow, Breakdown, Run, Stop,
    faults::FaultSchedule,
    signing::{KeyMaker, Signer},
    tracker::{Answer, Brokers, Request, TICK, Tracker, refusal},
    workload::Workload,
};

/// Every simulated run has the same accounts, so that its figures depend on the seed alone.
const KEY_SECRET: &[u8] = b"simulated load";
const SIGNING_PIECE: u64 = 64;
const SAMPLE_EVERY: Duration = Duration::from_millis(50);

/// A run, and what the invariant checker made of it.
pub(super) struct Simulated {
    pub run: Run,
    pub chain: ChainId,
    pub checked_blocks: u64,
    pub violation: Option<String>,
}

/// Runs a workload on a new network, whose genesis funds its accounts. `progress` is told the share
/// that is done.
pub(super) fn simulate(
    spec: &TestbedSpec,
    workload: &Workload,
    mode: Mode,
    rest: Duration,
    stop: &Stop,
    progress: &dyn Fn(f64),
) -> Result<Simulated, SimulationError> {
    let (warm_up, patience) = (workload.warm_up()?, workload.plan().patience);
    let (mut spec, mut maker) = (spec.clone(), KeyMaker::new(KEY_SECRET, workload.shards()));
    let [warm_up_keys, keys] = [&warm_up, workload].map(|workload| {
        let keys = maker.keys_for(workload.seats());
        let funds = keys.iter().zip(workload.seats());
        spec.allocations.extend(funds.map(|(key, seat)| Allocation {
            address: key.address(),
            balance: seat.funds,
        }));
        keys
    });
    let mut testbed = Testbed::start(&spec)?;
    testbed.await_quiet(patience);
    let (chain, tick_lateness) = (testbed.chain().id(), spec.costs.get(Cost::Timer));
    let send = |testbed: &mut Testbed, workload: &Workload, keys: Vec<_>, progress| {
        let faults = &workload.plan().faults;
        let brokers = Brokers::new(workload, &keys, chain, sign_transfer);
        let mut client = Client {
            start: testbed.now(),
            testbed,
            tracker: Tracker::of(workload, brokers, spec.network.block_items),
            faults: FaultSchedule::new(faults, spec.network.validators),
            requests: BTreeMap::new(),
            parts: BTreeMap::new(),
        };
        client.listen_for(tick_lateness);
        client.drive(
            workload,
            Signer::new(workload, keys, mode, chain, sign_transfer),
            stop,
            progress,
        )?;
        let (mending, struck) = client.faults.finish();
        strike(client.testbed, mending);
        Ok::<_, SimulationError>((client.tracker.finish(), struck))
    };
    // A network that halts here is loaded all the same, and its run shows that.
    send(&mut testbed, &warm_up, warm_up_keys, &drop as &dyn Fn(f64))?;
    let unrest_before = testbed.await_quiet(patience);
    let rested_at = testbed.now().plus_us(rest.as_micros() as u64);
    while testbed.next(rested_at).is_some() {}
    testbed.start_counting();
    let (tally, faults) = send(&mut testbed, workload, keys, progress)?;
    let busiest = testbed.busiest();

    let is_over = tally.counts.gave_up || stop.is_requested();
    let unrest_after = testbed.await_quiet(if is_over { Duration::ZERO } else { patience });
    let counters = testbed.counters();
    let mut books = books::of(&counters, mode);
    let unlogged = Some(counters.unlogged_batches()).filter(|count| *count > 0);
    let unlogged = unlogged.map(|count| format!("no coordinator logged {count} of the batches"));
    books.judge(unlogged, [unrest_before, unrest_after], 0);
    let run = Run::new(mode, tally, books);
    Ok(Simulated {
        run: Run {
            offered_per_second: workload.plan().rate.per_second(),
            breakdown: Breakdown::of(&books::node_figures(&counters), &run),
            faults,
            busiest,
            ..run
        },
        chain,
        checked_blocks: testbed.checked_blocks(),
        violation: testbed.violation().map(ToString::to_string),
    })
}

fn strike(testbed: &mut Testbed, blows: Vec<(Member, Blow)>) {
    for (member, blow) in blows {
        match blow {
            Blow::Crash => testbed.crash(member),
            Blow::Restart => testbed.restart(member),
            Blow::Pause => testbed.pause(member),
            Blow::Resume => testbed.resume(member),
            Blow::CutOff(cut) => testbed.cut_off(member, cut),
            Blow::Reconnect => testbed.reconnect(member),
        }
    }
}

struct Client<'a> {
    testbed: &'a mut Testbed,
    start: Micros,
    tracker: Tracker,
    faults: FaultSchedule,
    /// The requests that are out, by their first part, each with the answers that it has so far.
    requests: BTreeMap<RequestId, (Request, Vec<Option<Answer>>)>,
    /// A request has a part for each of its senders' shards. This is its first, and the positions of
    /// the part's transfers in it.
    parts: BTreeMap<RequestId, (RequestId, Vec<usize>)>,
}

impl Client<'_> {
    fn drive(
        &mut self,
        workload: &Workload,
        mut signer: Signer,
        stop: &Stop,
        progress: &dyn Fn(f64),
    ) -> Result<(), SimulationError> {
        let (mut signed, mut sample_at) = (VecDeque::new(), Duration::ZERO);
        while let now = self.elapsed()
            && !self.tracker.is_complete(now)
        {
            if stop.is_requested() {
                self.tracker.interrupt();
                break;
            }
            // Once an invariant is broken, no figure means anything.
            if self.tracker.is_stalled(now) || self.testbed.violation().is_some() {
                self.tracker.give_up();
                break;
            }
            let blows = self.faults.advance(now, |shard| self.testbed.leader(shard));
            strike(self.testbed, blows);
            if now >= sample_at {
                sample_at = now + SAMPLE_EVERY;
                self.sample(now);
            }
            while self.tracker.wants_job(now) {
                if signed.is_empty() {
                    signed = signer.sign(SIGNING_PIECE, 1)?.into();
                }
                let Some(order) = signed.pop_front() else {
                    break;
                };
                self.tracker.schedule_order(now, order);
            }
            for request in self.tracker.tick(now) {
                self.submit(request);
            }
            progress(match (workload.count(), workload.plan().duration()) {
                (Some(count), _) => self.tracker.finished() as f64 / count as f64,
                (None, duration) => now.div_duration_f64(duration.unwrap_or(TICK)),
            });
            self.listen_for(TICK);
        }
        Ok(())
    }

    fn elapsed(&self) -> Duration {
        Duration::from_micros(self.testbed.now().0 - self.start.0)
    }

    fn sample(&mut self, now: Duration) {
        for shard in self.testbed.chain().shards() {
            if let Some((mempool, backlog)) = self.testbed.gauges(shard) {
                self.tracker.sampled(now, shard, mempool, backlog);
            }
        }
    }

    fn submit(&mut self, request: Request) {
        let chain = self.testbed.chain().clone();
        let signed: Vec<_> = request.jobs.iter().map(|job| job.signed).collect();
        let verified = SignedTransfer::verify_on(&signed, &chain)
            .expect("each was signed with its sender's key");
        let mut by_shard = BTreeMap::<ShardId, (Vec<usize>, Vec<Submission>)>::new();
        for (position, transfer) in verified.into_iter().enumerate() {
            let part = by_shard.entry(chain.shard_of(&transfer.transfer().from));
            let (part, hint) = (part.or_default(), request.jobs[position].hint);
            part.0.push(position);
            part.1.push(Submission { transfer, hint });
        }
        let mut first = None;
        for (shard, (positions, submissions)) in by_shard {
            let part = self.testbed.submit(shard, submissions);
            self.parts
                .insert(part, (*first.get_or_insert(part), positions));
        }
        match first {
            Some(first) => drop(
                self.requests
                    .insert(first, (request, vec![None; signed.len()])),
            ),
            None => self.tracker.answered(self.elapsed(), &request, &[]),
        }
    }

    fn listen_for(&mut self, time: Duration) {
        let limit = self.testbed.now().plus_us(time.as_micros() as u64);
        while let Some(heard) = self.testbed.next(limit) {
            match heard {
                Heard::Answers(part, answers) => self.take_answers(part, answers),
                Heard::Block(block) => {
                    let statuses = block.outcomes.iter().map(|it| (it.id, it.status));
                    let outcomes = BlockOutcomes {
                        items: block.header.item_count(),
                        ..BlockOutcomes::new(block.header.height, statuses)
                    };
                    (self.tracker).observed_block(self.elapsed(), block.header.shard, &outcomes);
                }
            }
        }
    }

    fn take_answers(&mut self, part: RequestId, answers: Answers) {
        let Some((first, positions)) = self.parts.remove(&part) else {
            return;
        };
        let Some((request, mut known)) = self.requests.remove(&first) else {
            return;
        };
        for (position, answer) in positions.into_iter().zip(answers) {
            known[position] = Some(answer.map_or_else(meaning_of, |()| Answer::Accepted));
        }
        match known.iter().copied().collect::<Option<Vec<_>>>() {
            Some(answers) => self.tracker.answered(self.elapsed(), &request, &answers),
            None => drop(self.requests.insert(first, (request, known))),
        }
    }
}

/// What the API would have said.
fn meaning_of(cause: Refusal) -> Answer {
    let code = match cause {
        // Only this load uses its nonces, and the API accepts a repeat of an executed transfer.
        Refusal::NonceUsed { .. } => return Answer::Accepted,
        Refusal::WrongShard(_) => ErrorCode::WrongShard,
        Refusal::UnknownSender | Refusal::Unfunded { .. } => ErrorCode::Unfunded,
        Refusal::NonceTaken => ErrorCode::NonceTaken,
        Refusal::NonceTooFar { .. } => ErrorCode::NonceTooFar,
        Refusal::PoolFull => ErrorCode::PoolFull,
        Refusal::LaneBacklog(_) | Refusal::LaneClosed(_) => ErrorCode::LaneBacklog,
        Refusal::Syncing => ErrorCode::Syncing,
    };
    refusal(&ApiError::new(code, cause))
}

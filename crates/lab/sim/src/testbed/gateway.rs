//! Hands clients' transfers to their shard as the live gateway does: to one validator, and to the
//! next when that one fails.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use proxima_ledger::{ShardId, ValidatorIndex};
use proxima_replica::{Refusal, Replica, Submission};

use super::TestbedWorld;
use crate::world::{Answers, EventQueue, Micros, NodeId, RequestId};

/// No further validator is tried once a request has taken this many times the failover time.
const FAILOVERS_PER_REQUEST: u64 = 3;
/// How long after an acceptance the validator's peers must know of it.
const GOSSIP_TIME_MS: u64 = 1_000;
/// The answer for a transfer that no validator has judged.
const UNJUDGED: Result<(), Refusal> = Err(Refusal::Syncing);

pub(super) struct Gateway {
    /// The requests that have ended since this was last emptied.
    pub answered: Vec<(RequestId, Answers)>,
    failover_us: u64,
    to_validator_us: u64,
    /// How many validators of a shard may be faulty.
    faults: usize,
    /// Each shard's validators, in the order of asking.
    orders: Vec<Vec<NodeId>>,
    /// By the number under which their validator has them.
    offers: BTreeMap<RequestId, (NodeId, Request)>,
    issued_offers: u64,
    /// When to look whether an offer's validator shows signs of life.
    pulses: EventQueue<RequestId>,
    /// Oldest first.
    acceptances: VecDeque<Acceptance>,
    /// The validators that have had a fault. No others' acceptances are followed up.
    suspects: BTreeSet<NodeId>,
}

struct Request {
    /// `None` for transfers that the gateway sends again by itself.
    client: Option<RequestId>,
    shard: ShardId,
    transfers: Vec<(Submission, Result<(), Refusal>)>,
    began_at: Micros,
    tried: Vec<NodeId>,
    /// How many validators accepted these before, and were left for it.
    handovers: usize,
}

/// What one validator accepted of one request.
struct Acceptance {
    shard: ShardId,
    validator: NodeId,
    due_at: Micros,
    submissions: Vec<Submission>,
    handovers: usize,
}

impl Request {
    fn new(now: Micros, shard: ShardId, submissions: Vec<Submission>) -> Self {
        Self {
            client: None,
            shard,
            transfers: submissions.into_iter().map(|it| (it, UNJUDGED)).collect(),
            began_at: now,
            tried: Vec::new(),
            handovers: 0,
        }
    }

    fn open(&mut self) -> impl Iterator<Item = &mut (Submission, Result<(), Refusal>)> {
        (self.transfers.iter_mut()).filter(|(_, answer)| *answer == UNJUDGED)
    }
}

/// The gateway is a part of each coordinator, so clients reach nobody while none runs.
pub(super) fn is_serving(world: &TestbedWorld) -> bool {
    let mut coordinators = world.coordinators().peekable();
    coordinators.peek().is_none() || coordinators.any(|node| world.is_running(node))
}

impl Gateway {
    pub fn new(
        world: &TestbedWorld,
        shard_size: u32,
        failover_us: u64,
        to_validator_us: u64,
    ) -> Self {
        let order =
            |shard| (0..shard_size).map(move |it| world.validator(shard, ValidatorIndex(it)));
        Self {
            answered: Vec::new(),
            failover_us: failover_us.max(1),
            to_validator_us,
            faults: (shard_size as usize - 1) / 3,
            orders: world
                .chain()
                .shards()
                .map(|it| order(it).collect())
                .collect(),
            offers: BTreeMap::new(),
            issued_offers: 0,
            pulses: EventQueue::default(),
            acceptances: VecDeque::new(),
            suspects: BTreeSet::new(),
        }
    }

    pub fn submit(
        &mut self,
        world: &mut TestbedWorld,
        client: RequestId,
        shard: ShardId,
        submissions: Vec<Submission>,
    ) {
        let request = Request {
            client: Some(client),
            ..Request::new(world.now(), shard, submissions)
        };
        self.offer(world, request);
    }

    /// Takes what validators have answered. An answer to an offer that was given up is ignored.
    pub fn take_answers(&mut self, world: &mut TestbedWorld) {
        while let Some((offer, answers)) = world.take_answers() {
            let Some((validator, mut request)) = self.offers.remove(&offer) else {
                continue;
            };
            let mut accepted = Vec::with_capacity(answers.iter().flatten().count());
            for ((submission, known), answer) in request.open().zip(answers) {
                accepted.extend(answer.is_ok().then_some(*submission));
                *known = answer;
            }
            // Of f+1 validators that accept a transfer, one can pass it on.
            if !accepted.is_empty() && request.handovers < self.faults {
                self.acceptances.push_back(Acceptance {
                    shard: request.shard,
                    validator,
                    due_at: world.now().plus_ms(GOSSIP_TIME_MS),
                    submissions: accepted,
                    handovers: request.handovers,
                });
            }
            if request.open().next().is_some() {
                self.pass_over(world, validator, request);
            } else {
                self.answer(request);
            }
        }
    }

    /// A node has been crashed, paused or cut off. The connections to one that is down break at once.
    pub fn note_fault(&mut self, world: &mut TestbedWorld, node: NodeId) {
        self.suspects.insert(node);
        if world.replica(node).is_none() {
            let broken = self.offers.extract_if(.., |_, (asked, _)| *asked == node);
            for (_, (_, request)) in Vec::from_iter(broken) {
                self.pass_over(world, node, request);
            }
        }
    }

    pub fn next_due_at(&self) -> Option<Micros> {
        let follow_up_at = self.acceptances.front().map(|it| it.due_at);
        self.pulses.next_at().into_iter().chain(follow_up_at).min()
    }

    pub fn do_what_is_due(&mut self, world: &mut TestbedWorld) {
        let now = world.now();
        while let Some((_, offer)) = self.pulses.take_by(now) {
            if (self.offers.get(&offer)).is_some_and(|(asked, _)| world.is_running(*asked)) {
                self.pulses.add(now.plus_us(self.failover_us), offer);
            } else if let Some((validator, request)) = self.offers.remove(&offer) {
                self.pass_over(world, validator, request);
            }
        }
        while let Some(acceptance) = self.acceptances.pop_front_if(|it| it.due_at <= now) {
            if self.suspects.contains(&acceptance.validator) && self.is_unheard(world, &acceptance)
            {
                self.hand_over(world, acceptance);
            }
        }
    }

    /// Sends what is open of a request to the first validator that is up and has not had it.
    fn offer(&mut self, world: &mut TestbedWorld, mut request: Request) {
        let now = world.now();
        let is_late = now >= (request.began_at).plus_us(FAILOVERS_PER_REQUEST * self.failover_us);
        let mut order = self.orders[usize::from(request.shard.0)].iter().copied();
        let untried = order.find(|it| !request.tried.contains(it));
        let Some(validator) = untried.filter(|_| !is_late && is_serving(world)) else {
            return self.answer(request);
        };
        request.tried.push(validator);
        if world.replica(validator).is_none() {
            return self.pass_over(world, validator, request);
        }
        self.issued_offers += 1;
        let offer = RequestId(self.issued_offers);
        let submissions = request.open().map(|(submission, _)| *submission).collect();
        world.post(
            now.plus_us(self.to_validator_us),
            validator,
            offer,
            submissions,
        );
        self.pulses.add(now.plus_us(self.failover_us), offer);
        self.offers.insert(offer, (validator, request));
    }

    fn pass_over(&mut self, world: &mut TestbedWorld, validator: NodeId, request: Request) {
        self.put_last(request.shard, validator);
        self.offer(world, request);
    }

    fn put_last(&mut self, shard: ShardId, validator: NodeId) {
        self.orders[usize::from(shard.0)].sort_by_key(|each| *each == validator);
    }

    fn answer(&mut self, request: Request) {
        let answers = request.transfers.into_iter().map(|(_, answer)| answer);
        (self.answered).extend(request.client.map(|client| (client, answers.collect())));
    }

    /// Whether f+1 of the validator's peers deny knowing the last transfer, and fewer than f know it.
    fn is_unheard(&self, world: &TestbedWorld, acceptance: &Acceptance) -> bool {
        let Some(Submission { transfer: last, .. }) = acceptance.submissions.last() else {
            return false;
        };
        let knows = |replica: &&Replica| {
            let sender = replica.state().account(&last.transfer().from);
            replica.is_pending(&last.transfer_id())
                || sender.is_some_and(|it| it.nonce > last.transfer().nonce)
        };
        let (witnesses, deniers): (Vec<_>, Vec<_>) = (self.orders[usize::from(acceptance.shard.0)]
            .iter())
        .filter(|peer| **peer != acceptance.validator && world.is_running(**peer))
        .filter_map(|peer| world.replica(*peer))
        .partition(knows);
        witnesses.len() < self.faults && deniers.len() > self.faults
    }

    /// Sends this acceptance, and the later ones of its validator, to that validator's peers.
    fn hand_over(&mut self, world: &mut TestbedWorld, first: Acceptance) {
        let validator = first.validator;
        self.put_last(first.shard, validator);
        let (later, others): (VecDeque<_>, _) =
            (self.acceptances.drain(..)).partition(|it| it.validator == validator);
        self.acceptances = others;
        for acceptance in [first].into_iter().chain(later) {
            let request = Request {
                tried: vec![validator],
                handovers: acceptance.handovers + 1,
                ..Request::new(world.now(), acceptance.shard, acceptance.submissions)
            };
            self.offer(world, request);
        }
    }
}

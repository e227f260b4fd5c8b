//! One shard of production replicas, under the paper's adversary, partial views and links.

mod conduct;
mod network;
mod observer;
mod payers;
mod setup;

use std::{cell::RefCell, collections::BTreeMap, rc::Rc};

pub use conduct::Fabrication;
pub(crate) use network::total;
pub use network::{GLOBAL_RTT_MS, LOCAL_RTT_MS, REGIONAL_RTT_MS, Sent};
pub(crate) use payers::Payer;
use proxima_ledger::{Chain, Committee, Mode, ShardId, ValidatorIndex};
use proxima_replica::{PeerMessage, Refusal, Reputation};
use proxima_sim::{
    Keys, NetworkSpec, SignatureMeter, SignatureWork,
    world::{NodeId, Packet, Settings, World},
};
use rand::{RngExt, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
pub use setup::{
    BLOCK_TRANSFERS, BRANCHING, BYZANTINE_SHARE, MOST_MISSING, PARTIAL_SHARE, PATIENT_GRACE_MS,
    RELAY_MS, Seats, Setup, Stragglers, Variant,
};

use self::{
    conduct::{Fabricator, NeverRestarts},
    network::{Gossip, Network},
    observer::{Observer, Processors},
};
use crate::Error;

/// Timeouts go from all to all. In a larger shard they would fill the memory, so one ends the run.
const MAX_VIEW_CHANGE_VALIDATORS: u32 = 2_000;

/// The traffic and latency of deciding one block.
#[derive(Clone, Debug)]
pub struct Decided {
    pub sent: Sent,
    pub is_fast_path: bool,
    /// From the proposal until the first validator holds the block as final.
    pub first_final_ms: f64,
    /// From the proposal until a quorum does.
    pub quorum_final_ms: f64,
}

/// One simulated shard, which an experiment has decide blocks.
pub struct Shard {
    setup: Setup,
    world: World<Network, Observer>,
    honest: Vec<NodeId>,
    byzantine: Vec<NodeId>,
    quorum: usize,
    /// One for each transfer of a block, so that a missing one holds up no other.
    payers: Vec<Payer>,
    rng: ChaCha8Rng,
    /// The last height whose transfers have been handed out.
    fed: u64,
}

impl Shard {
    pub fn new(setup: Setup) -> Result<Self, Error> {
        let spec = setup.spec();
        let meter = SignatureMeter::new(setup.costs);
        let payers: Vec<_> = Payer::all(setup.seed).take(BLOCK_TRANSFERS).collect();
        // One genesis for both kinds of keys, so that they meet the same transfers and first tree.
        let keyless_spec = NetworkSpec {
            keys: Keys::StandIn,
            ..spec
        };
        let keyless = keyless_spec
            .chain(payers.iter().map(Payer::allocation).collect())
            .map_err(Error::setup)?;
        let committee = meter.committee(committee_of(&spec)?);
        let quorum = committee.quorum();
        let chain = Chain::with_committees(keyless.genesis().clone(), vec![committee], None)
            .map_err(Error::setup)?;

        let mut rng = ChaCha8Rng::seed_from_u64(setup.seed);
        let trees = setup.trees(&chain)?;
        let is_byzantine = setup.draw_byzantine(&trees, &mut rng)?;
        let (byzantine, honest): (Vec<_>, Vec<_>) = (0..is_byzantine.len())
            .map(NodeId)
            .partition(|node| is_byzantine[node.0]);
        let processors = Rc::new(RefCell::new(Processors::new(is_byzantine.len())));
        let settings = Settings {
            timing: setup.timing(),
            coordinators: 0,
            write_us: 0..=0,
            is_newborn: true,
            seed: setup.seed,
            ..Settings::default()
        };
        let signer_of = |shard, index| meter.signer(spec.signer(shard, index));
        let network = Network::new(chain.clone(), trees, is_byzantine, processors.clone());
        let mut world = World::new(
            chain,
            settings,
            signer_of,
            network,
            Observer::new(meter.clone(), processors),
        );
        for &node in &honest {
            // Without view changes, whoever is behind asks a leader or a relay.
            let keeps_blocks = setup.validators <= MAX_VIEW_CHANGE_VALIDATORS
                || !setup.is_leaf(&world.links.trees, ValidatorIndex(node.0 as u32));
            world.set_conduct(
                node,
                Rc::new(move || Box::new(NeverRestarts { keeps_blocks })),
            );
        }
        for &node in &byzantine {
            let (fabrication, seed) = (setup.fabrication, rng.random());
            let chain = world.chain().clone();
            world.set_conduct(
                node,
                Rc::new(move || Box::new(Fabricator::new(chain.clone(), fabrication, seed))),
            );
        }
        world.start_all();
        world.run_for_ms(0);
        Ok(Self {
            setup,
            world,
            honest,
            byzantine,
            quorum,
            payers,
            rng,
            fed: 0,
        })
    }

    pub fn honest_count(&self) -> usize {
        self.honest.len()
    }

    /// From now on: whether a tree's edges are local and regional, and whether signatures take
    /// time.
    pub fn set_conditions(&mut self, has_tiers: bool, charges: bool) {
        (self.world.links.has_tiers, self.world.watcher.charges) = (has_tiers, charges);
    }

    /// Decides one block of this many transfers, on a quiet shard.
    pub fn decide(&mut self, transfers: usize) -> Result<Decided, Error> {
        self.decide_in_a_row([transfers]).map(|[decided]| decided)
    }

    /// Decides blocks of these sizes. Each one's transfers arrive while the one before is voted on,
    /// so every finality certificate but the last rides on a proposal.
    pub fn decide_in_a_row<const BLOCKS: usize>(
        &mut self,
        transfers: [usize; BLOCKS],
    ) -> Result<[Decided; BLOCKS], Error> {
        let first = self.fed + 1;
        self.world.watcher.work.fill(SignatureWork::default());
        for count in transfers {
            self.run_until(|shard| shard.world.links.sent.len() as u64 >= shard.fed)?;
            self.feed(count)?;
        }
        self.run_until(|shard| {
            let finishes = shard.world.watcher.finishes.get(&shard.fed);
            finishes.is_some_and(|finishes| finishes.len() == shard.honest.len())
        })?;
        // Votes that came after the quorum may still be on their way up.
        self.world.run_for_ms(RELAY_MS);
        Ok(std::array::from_fn(|nth| self.describe(first + nth as u64)))
    }

    /// The signature work of the last call to decide, by the busiest validator at each distance
    /// from the leader, added up. Those at one distance work side by side.
    pub fn signature_path_ms(&self, cores: u64) -> f64 {
        let (tree, leader) = (
            self.world.links.trees.get(self.fed as usize - 1),
            self.setup.leader(self.fed),
        );
        let mut busiest_ns = BTreeMap::new();
        for (index, work) in (0..).map(ValidatorIndex).zip(&self.world.watcher.work) {
            let depth = tree.map_or(u64::from(index != leader), |tree| tree.depth(index));
            let most: &mut u64 = busiest_ns.entry(depth).or_default();
            *most = work.on_cores_ns(cores).max(*most);
        }
        busiest_ns.values().sum::<u64>() as f64 / 1e6
    }

    /// Every score that a validator keeps, of honest peers and of Byzantine ones.
    pub fn reputations(&self) -> (Vec<Reputation>, Vec<Reputation>) {
        (self
            .honest
            .iter()
            .filter_map(|node| self.world.replica(*node)))
        .flat_map(|replica| replica.status().reputation)
        .partition(|score| self.is_honest(NodeId(score.validator.0 as usize)))
    }

    fn is_honest(&self, node: NodeId) -> bool {
        self.honest.binary_search(&node).is_ok()
    }

    /// Puts the next block's transfers into the mempools: all of them, or all but a straggler's
    /// few.
    fn feed(&mut self, count: usize) -> Result<(), Error> {
        self.fed += 1;
        self.world.watcher.progressed_at = self.world.now();
        let chain = self.world.chain().clone();
        let to = self.payers[0].address();
        let payments = self
            .payers
            .iter_mut()
            .take(count)
            .map(|payer| payer.pay(&chain, to, Mode::Receipt, false))
            .collect::<Result<Vec<_>, _>>()?;
        let leader = NodeId(self.setup.leader(self.fed).0 as usize);
        let entry = if self.is_honest(leader) {
            leader
        } else {
            self.honest[0]
        };
        self.world.links.gossip = Gossip::Lost;
        all_admitted(self.world.submit(entry, &payments))?;

        self.world.links.gossip = Gossip::Instant;
        let mut others: Vec<_> = self
            .honest
            .iter()
            .copied()
            .filter(|node| *node != entry)
            .collect();
        others.shuffle(&mut self.rng);
        let stragglers = match self.setup.stragglers {
            _ if count <= MOST_MISSING => 0,
            Stragglers::Share(share) => (share * self.honest.len() as f64).round() as usize,
            Stragglers::Chance(chance) => others
                .iter()
                .filter(|_| self.rng.random_bool(chance))
                .count(),
        };
        let (partial, whole) = others.split_at(stragglers.min(others.len()));
        let signed: Vec<_> = payments
            .iter()
            .map(|payment| payment.transfer.signed())
            .collect();
        for &node in partial {
            let mut view = signed.clone();
            for _ in 0..self.rng.random_range(1..=MOST_MISSING) {
                view.swap_remove(self.rng.random_range(0..view.len()));
            }
            self.world
                .send(entry, [node], Packet::Peer(PeerMessage::Gossip(view)));
        }
        let whole = whole.iter().chain(&self.byzantine).copied();
        self.world
            .send(entry, whole, Packet::Peer(PeerMessage::Gossip(signed)));
        self.world.links.gossip = Gossip::Carried;
        Ok(())
    }

    /// Gives up when two views' time passes in which nobody finalizes or enters a view.
    fn run_until(&mut self, is_done: impl Fn(&Self) -> bool) -> Result<(), Error> {
        let timeout_ms = 2 * self.setup.timing().view_timeout_ms;
        let Setup {
            variant,
            validators,
            ..
        } = self.setup;
        while !is_done(self) {
            let watcher = &self.world.watcher;
            let limit = watcher.progressed_at.plus_ms(timeout_ms);
            if (watcher.has_seen_a_timeout && validators > MAX_VIEW_CHANGE_VALIDATORS)
                || !self.world.step(limit)
            {
                let height = self.fed;
                return Err(Error::Stalled(format!(
                    "{variant} with {validators} validators did not decide height {height}"
                )));
            }
        }
        Ok(())
    }

    fn describe(&mut self, height: u64) -> Decided {
        let sent = self.world.links.sent[height as usize - 1].clone();
        let mut finishes = self
            .world
            .watcher
            .finishes
            .remove(&height)
            .unwrap_or_default();
        finishes.sort_unstable_by_key(|finish| (finish.at, finish.node));
        let proposed_at = sent.proposed_at.unwrap_or_default();
        let took_ms = |nth: usize| (finishes[nth].at.0 - proposed_at.0) as f64 / 1e3;
        Decided {
            is_fast_path: finishes[0].is_fast_path,
            first_final_ms: took_ms(0),
            quorum_final_ms: took_ms(self.quorum - 1),
            sent,
        }
    }
}

fn committee_of(spec: &NetworkSpec) -> Result<Committee, Error> {
    let chain = spec.chain(Vec::new()).map_err(Error::setup)?;
    chain
        .committee(ShardId(0))
        .cloned()
        .ok_or_else(|| Error::setup("it has no shard"))
}

/// Checks the answers to a submission.
pub(crate) fn all_admitted(answers: Option<Vec<Result<(), Refusal>>>) -> Result<(), Error> {
    let answers = answers.ok_or_else(|| Error::setup("a validator is down"))?;
    answers
        .into_iter()
        .try_for_each(|answer| answer.map_err(Error::setup))
}

//! A network whose validators serve whatever a test gives them.

use std::{
    collections::BTreeSet,
    sync::{Arc, Mutex},
    time::Duration,
};

use proxima_client::{
    Client, Cluster, Node,
    api::{
        self, AccountView, CoordinatorList, CoordinatorStatus, ErrorCode, FaultView, InboundLane,
        PoolSizes, Pruned, PrunedResponse, SnapshotList, ValidatorStatus,
    },
    audit::{Audit, AuditReport, FindingKind, Options, Start, audit},
};
use proxima_ledger::{
    Address, BatchNumber, BlockHash, CertifiedBatch, CertifiedBlock, Chain, FinalBlock, Header,
    HeaderVerifier, Height, Lane, Mode, ShardId, State, ValidatorIndex, View, codec,
    snapshot::{Chunk, VerifiedManifest},
};
use proxima_testkit::Ledger;
use url::Url;

use crate::server::{Reply, serve};

/// Short pages, so that every test crosses their ends.
const PAGE_BLOCKS: usize = 2;
pub const EVERYONE: &[usize] = &[0, 1, 2, 3];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Behaviour {
    Down,
    DiesAfterStatus,
    BusyAtFirst,
    Syncing,
    WithholdsBlocks,
    ClaimsHeight(u64),
    ClaimsHash(BlockHash),
    ClaimsIndex(u32),
    /// Its first status is of this height, as if the other blocks came just after.
    FirstSeenAt(u64),
    Inflates(Address),
    BackdatesAccounts,
    SpoilsChunks,
    HidesSnapshots,
    /// Of the receipts from shard 0.
    ClaimsApplied(u64),
    /// A fault of this kind.
    Reports(&'static str),
}

#[derive(Clone)]
pub struct Validator {
    pub blocks: Vec<CertifiedBlock>,
    pub behaviour: Option<Behaviour>,
    /// It has pruned the blocks up to this one.
    pub snapshot: Option<(VerifiedManifest, Vec<Arc<Chunk>>)>,
    pub outbox: Vec<CertifiedBatch>,
}

pub struct Network {
    pub chain: Arc<Chain>,
    pub shards: Vec<Vec<Validator>>,
    /// The faults of each coordinator.
    pub coordinators: Vec<Vec<FaultView>>,
    pub patience: Duration,
    /// What it becomes then.
    pub once_asked_for_outbox: Option<Box<Network>>,
}

/// A network with each validator's state. Clones share it.
#[derive(Clone)]
pub struct Served(Arc<Mutex<(Network, Vec<Vec<State>>)>>);

/// Two shards of four, with one settled payment each way in each mode.
pub fn settled_ledger() -> Ledger {
    let mut ledger = Ledger::new(2, 4);
    for shard in [0, 1] {
        let (from, to) = (
            ledger.account(shard, 0),
            ledger.account(1 - shard, 1).address(),
        );
        let transfers = Mode::ALL.map(|mode| ledger.pay(&from, to, 10, mode));
        ledger.finalize(shard, transfers.to_vec());
    }
    ledger.drain();
    ledger
}

/// The state after as many of the blocks as are valid.
pub fn state_after(chain: &Arc<Chain>, shard: u16, blocks: &[CertifiedBlock]) -> State {
    let mut state = State::genesis(chain.clone(), ShardId(shard)).unwrap();
    let mut verifier = HeaderVerifier::new(chain.clone());
    for block in blocks {
        if state.replay(block.clone(), &mut verifier).is_err() {
            break;
        }
    }
    state
}

/// Fails unless the findings are of exactly these kinds, and the report has these words.
#[track_caller]
pub fn assert_finds(report: &AuditReport, kinds: &[FindingKind], words: &str) {
    let found: BTreeSet<_> = report.findings.iter().map(|finding| finding.kind).collect();
    assert_eq!(found, kinds.iter().copied().collect(), "{report}");
    assert_eq!(report.ok, kinds.is_empty(), "{report}");
    assert!(report.to_string().contains(words), "{report}");
}

impl Network {
    pub fn of(ledger: &Ledger) -> Self {
        let shards = ledger.chain.shards().map(|shard| {
            let blocks = ledger
                .blocks(shard.0)
                .iter()
                .map(FinalBlock::certified)
                .collect();
            let undelivered = (ledger.chain.shards()).flat_map(|it| ledger.undelivered(it.0));
            let outbox = undelivered.filter(|batch| batch.commitment().lane.source == shard);
            vec![
                Validator {
                    blocks,
                    behaviour: None,
                    snapshot: None,
                    outbox: outbox.map(|batch| batch.certified()).collect(),
                };
                ledger.state(shard.0).committee().size()
            ]
        });
        Self {
            chain: ledger.chain.clone(),
            shards: shards.collect(),
            coordinators: vec![Vec::new()],
            patience: Duration::from_secs(60),
            once_asked_for_outbox: None,
        }
    }

    pub fn with_behaviour(mut self, shard: usize, indexes: &[usize], behaviour: Behaviour) -> Self {
        for index in indexes {
            self.shards[shard][*index].behaviour = Some(behaviour);
        }
        self
    }

    /// Changes the chain of every validator of a shard.
    pub fn rewrite(&mut self, shard: usize, change: impl Fn(&mut Vec<CertifiedBlock>)) {
        for validator in &mut self.shards[shard] {
            change(&mut validator.blocks);
        }
    }

    /// Audits through the gateway.
    pub async fn audit(self) -> AuditReport {
        self.audit_from(Start::Earliest).await
    }

    pub async fn audit_from(self, start: Start) -> AuditReport {
        let (chain, options) = (self.chain.clone(), self.options());
        let cluster = self.served().cluster().await;
        // Spawned, because callers rely on being able to move an audit between threads.
        tokio::spawn(async move { audit(chain, &cluster, options, start).await })
            .await
            .unwrap()
    }

    /// Begins a load's audit. What the load does to the network is up to the test.
    pub async fn before_load(self) -> (Audit<Node>, Served) {
        let (chain, options, served) = (self.chain.clone(), self.options(), self.served());
        let Cluster {
            validators,
            coordinators,
            ..
        } = served.cluster().await;
        let audit = Audit::before_load(chain, &validators, &coordinators, options).await;
        (audit, served)
    }

    pub async fn serve(self) -> String {
        self.served().listen().await
    }

    pub fn served(self) -> Served {
        Served(Arc::new(Mutex::new(self.with_states())))
    }

    fn options(&self) -> Options {
        Options {
            patience: self.patience,
            ..Options::default()
        }
    }

    fn with_states(self) -> (Self, Vec<Vec<State>>) {
        let states = (0..).zip(&self.shards).map(|(shard, validators)| {
            let state = |each: &Validator| state_after(&self.chain, shard, &each.blocks);
            validators.iter().map(state).collect()
        });
        let states = states.collect();
        (self, states)
    }
}

impl Served {
    pub fn replace(&self, network: Network) {
        *self.0.lock().unwrap() = network.with_states();
    }

    /// As a gateway, and under `/own/{shard}/{index}` as each validator's own API.
    pub fn answer(&self, url: &Url) -> Reply {
        let mut served = self.0.lock().unwrap();
        let is_due = |_: &mut _| url.path().contains("/outbox/");
        if let Some(later) = served.0.once_asked_for_outbox.take_if(is_due) {
            *served = later.with_states();
        }
        let (network, states) = &mut *served;
        match url.path_segments().unwrap().collect::<Vec<_>>()[..] {
            ["v1", "network"] => Reply::json(&api::Network::new(&network.chain, |_, _| None)),
            ["v1", "coordinators"] => Reply::json(&CoordinatorList {
                coordinators: (0..network.coordinators.len())
                    .map(|id| format!("{id:016}"))
                    .collect(),
            }),
            ["v1", "coordinators", id, "status"] => Reply::json(&CoordinatorStatus {
                id: id.into(),
                shards: Vec::new(),
                lanes: Vec::new(),
                open_batches: 0,
                faults: network.coordinators[id.parse::<usize>().unwrap()].clone(),
            }),
            ["v1", "shards", shard, "validators", index, ref route @ ..]
            | ["own", shard, index, "v1", ref route @ ..] => {
                let (shard, index): (usize, usize) =
                    (shard.parse().unwrap(), index.parse().unwrap());
                network.shards[shard][index].answer(&states[shard][index], index as u32, route, url)
            }
            _ => Reply::refusal(ErrorCode::NotFound, "no such route"),
        }
    }

    async fn listen(&self) -> String {
        let served = self.clone();
        serve(move |url, _| served.answer(url)).await
    }

    async fn cluster(&self) -> Cluster {
        let gateway = Client::new(&self.listen().await).unwrap();
        Cluster::discover(gateway).await.unwrap()
    }
}

impl Validator {
    fn answer(&mut self, state: &State, index: u32, route: &[&str], url: &Url) -> Reply {
        let pruned = self
            .snapshot
            .as_ref()
            .map(|(manifest, _)| manifest.height());
        let oldest_block = pruned.unwrap_or_default().next();
        match (route, self.behaviour) {
            (_, Some(Behaviour::Down)) => Reply::HangUp,
            (_, Some(Behaviour::BusyAtFirst)) => {
                self.behaviour = None;
                Reply::refusal(ErrorCode::Unavailable, "busy")
            }
            (["status"], behaviour) => Reply::json(&ValidatorStatus {
                faults: match behaviour {
                    Some(Behaviour::Reports(kind)) => vec![FaultView {
                        kind: kind.into(),
                        lane: None,
                        forgotten_batch: None,
                        message: "mend\nit".into(),
                    }],
                    _ => Vec::new(),
                },
                ..self.status(state, index)
            }),
            (["blocks"], Some(Behaviour::WithholdsBlocks)) => {
                Reply::refusal(ErrorCode::Internal, "no")
            }
            (["blocks"], _) => {
                let number = |name: &str| -> usize {
                    url.query_pairs()
                        .find(|(key, _)| key == name)
                        .unwrap()
                        .1
                        .parse()
                        .unwrap()
                };
                if (number("from") as u64) < oldest_block.0 {
                    let error = Pruned::new(state.shard(), oldest_block, "it is gone");
                    return Reply::bytes(
                        410,
                        serde_json::to_vec(&PrunedResponse { error }).unwrap(),
                    );
                }
                let page = self.blocks.iter().skip(number("from") - 1);
                let page: Vec<_> = page.take(number("limit").min(PAGE_BLOCKS)).collect();
                Reply::bytes(200, codec::encode(&page))
            }
            (["snapshots"], behaviour) => {
                let shown =
                    (self.snapshot.iter()).filter(|_| behaviour != Some(Behaviour::HidesSnapshots));
                Reply::json(&SnapshotList {
                    oldest_block,
                    prunes: pruned.is_some(),
                    snapshots: shown.map(|(manifest, _)| manifest.into()).collect(),
                })
            }
            (["snapshots", _, part @ ..], behaviour) if self.snapshot.is_some() => {
                let (manifest, chunks) = self.snapshot.as_ref().unwrap();
                let ["chunks", index] = part else {
                    return Reply::bytes(200, codec::encode(manifest.certified()));
                };
                let offset = usize::from(behaviour == Some(Behaviour::SpoilsChunks));
                let index = (index.parse::<usize>().unwrap() + offset) % chunks.len();
                Reply::bytes(200, codec::encode(&chunks[index]))
            }
            (["outbox", _, mode, first], _) => {
                let page = self.outbox.iter().filter(|batch| {
                    let number = batch.proof.header.cursor(batch.lane).unwrap().0;
                    batch.lane.mode.to_string() == *mode && number >= first.parse().unwrap()
                });
                Reply::bytes(200, codec::encode(&Vec::from_iter(page.take(PAGE_BLOCKS))))
            }
            (["accounts", _], Some(Behaviour::Syncing)) => {
                Reply::refusal(ErrorCode::Syncing, "later")
            }
            (["accounts", address], behaviour) => {
                let address = address.parse().unwrap();
                let mut account = state.account(&address).unwrap_or_default();
                account.balance += u64::from(behaviour == Some(Behaviour::Inflates(address)));
                let height = match behaviour {
                    Some(Behaviour::BackdatesAccounts) => 0,
                    _ => self.blocks.len() as u64,
                };
                Reply::json(&AccountView::new(account, state.shard(), Height(height)))
            }
            _ => Reply::refusal(ErrorCode::NotFound, "no such route"),
        }
    }

    fn status(&mut self, state: &State, mut index: u32) -> ValidatorStatus {
        let (chain_id, shard) = (state.chain().id(), state.shard());
        let hash_at = |height: u64| match height.checked_sub(1) {
            Some(position) => self.blocks[position as usize]
                .block
                .header
                .hash(state.chain()),
            None => Header::genesis(chain_id, shard).hash(state.chain()),
        };
        let mut height = self.blocks.len() as u64;
        let mut hash = hash_at(height);
        let mut inbound: Vec<_> = state.tip().applied.iter().collect();
        match self.behaviour {
            Some(Behaviour::ClaimsApplied(claim)) => {
                let (source, destination, mode) = (ShardId(0), shard, Mode::Receipt);
                inbound = vec![(
                    Lane {
                        source,
                        destination,
                        mode,
                    },
                    BatchNumber(claim),
                )];
            }
            Some(Behaviour::ClaimsHeight(claim)) => height = claim,
            Some(Behaviour::ClaimsHash(claim)) => hash = claim,
            Some(Behaviour::ClaimsIndex(claim)) => index = claim,
            Some(Behaviour::FirstSeenAt(at)) => {
                (height, hash, self.behaviour) = (at, hash_at(at), None)
            }
            Some(Behaviour::DiesAfterStatus) => self.behaviour = Some(Behaviour::Down),
            _ => {}
        }
        ValidatorStatus {
            chain_id,
            shard,
            index: ValidatorIndex(index),
            height: Height(height),
            hash,
            view: View(0),
            leader: ValidatorIndex(0),
            ready: true,
            syncing: false,
            pool: PoolSizes::default(),
            reputation: Vec::new(),
            outbound: Vec::new(),
            inbound: (inbound.into_iter())
                .map(|(lane, applied)| InboundLane { lane, applied })
                .collect(),
            open_escrows: 0,
            escrow_value: 0,
            faults: Vec::new(),
            traffic: None,
        }
    }
}

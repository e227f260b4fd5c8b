//! The cost of crossing shards, in the paper's books and the wire's books.

use std::collections::BTreeMap;

use proxima_chart::{Axis, grouped};
use proxima_ledger::{Mode, ShardId, ValidatorIndex, books::Entry, exchange::Purpose, shard_of};
use proxima_replica::Observation;
use proxima_sim::{
    NetworkSpec,
    world::{FixedDelay, NodeId, Settings, Volume, Watcher, World},
};

use super::kibibytes;
use crate::{
    Error, Plan,
    section::{
        Method::{self, Formula, Simulated},
        Section, Sheet,
    },
    shard::{Payer, all_admitted, total},
};

// The paper's set-up.
const SHARD_VALIDATORS: u32 = 100;
const PAIR_TRANSFERS: u32 = 1_000;
const RING_TRANSFERS: u32 = 100;
const USUAL_PROPAGATION: u32 = 95;

const PROPAGATIONS: [u32; 7] = [50, 60, 70, 80, 90, USUAL_PROPAGATION, 100];
const RING_VALIDATORS: u32 = 4;
const DELAY_US: u64 = 5_000;
/// Time for the coordinator and the validators to meet, and at the end for the slowest to finalize.
const PAUSE_MS: u64 = 1_000;
const MOST_PAUSES: u32 = 60;

/// A cross-shard experiment: each of the first `pairs` shards pays the next one round the ring, in
/// one batch.
#[derive(Clone, Copy, Debug)]
pub struct Crossing {
    pub mode: Mode,
    pub shards: u16,
    pub pairs: u16,
    pub validators: u32,
    /// For each pair.
    pub transfers: u32,
    /// The share of transfers whose hint is sent.
    pub propagation_percent: u32,
}

/// What a [`Crossing`] cost, in the paper's books and the wire's books.
#[derive(Clone, Copy, Debug, Default)]
pub struct Books {
    /// The paper's books between shards, as the coordinator logged them.
    pub cross: Volume,
    /// The paper's books within the destinations, as their validators kept them.
    pub intra: Volume,
    pub batches: usize,
    pub conflicts: u64,
    pub wire_after_finality_bytes: u64,
    pub wire_hint_bytes: u64,
}

/// Adds up what validators enter in the paper's books.
#[derive(Default)]
struct IntraShardVolume(Volume);

impl Watcher for IntraShardVolume {
    fn validator_observed(&mut self, _: NodeId, observation: Observation) {
        if let Observation::Finalized(finalized) = observation {
            enter(&mut self.0, &finalized.paper);
        }
    }
}

fn enter(volume: &mut Volume, entries: &[Entry]) {
    for entry in entries {
        volume.messages += entry.messages();
        volume.bytes += entry.bytes();
    }
}

impl Crossing {
    pub fn simulate(self, seed: u64) -> Result<Books, Error> {
        let mut payers = BTreeMap::new();
        for payer in Payer::all(seed) {
            payers
                .entry(shard_of(&payer.address(), self.shards))
                .or_insert(payer);
            if payers.len() == usize::from(self.shards) {
                break;
            }
        }
        let addresses: Vec<_> = payers.values().map(Payer::address).collect();
        let spec = NetworkSpec::new(self.shards, self.validators);
        let chain = spec
            .chain(payers.values().map(Payer::allocation).collect())
            .map_err(Error::setup)?;
        let settings = Settings {
            is_newborn: true,
            seed,
            ..Settings::default()
        };
        let signer_of = |shard, index| spec.signer(shard, index);
        let mut world = World::new(
            chain.clone(),
            settings,
            signer_of,
            FixedDelay(DELAY_US),
            IntraShardVolume::default(),
        );
        world.start_all();
        world.run_for_ms(PAUSE_MS);
        let hinted = self.transfers * self.propagation_percent / 100;
        for (&ShardId(shard), payer) in payers.iter_mut().take(self.pairs.into()) {
            let to = addresses[usize::from((shard + 1) % self.shards)];
            let payments =
                (0..self.transfers).map(|nth| payer.pay(&chain, to, self.mode, nth < hinted));
            let entry = world.validator(ShardId(shard), ValidatorIndex(0));
            all_admitted(world.submit(entry, &payments.collect::<Result<Vec<_>, _>>()?))?;
        }
        let legs = self.mode.rules().settlement.legs();
        let items = legs * self.transfers * u32::from(self.pairs);
        let is_settled = (0..MOST_PAUSES).any(|_| {
            world.run_for_ms(PAUSE_MS);
            world.log.values().map(|row| row.items).sum::<u32>() == items
        });
        if !is_settled {
            return Err(Error::Stalled(format!(
                "{} transfers did not settle across {} shards",
                self.mode, self.shards
            )));
        }
        world.run_for_ms(PAUSE_MS);
        let mut books = Books {
            intra: world.watcher.0,
            batches: world.log.len(),
            wire_after_finality_bytes: total(world.traffic(), Purpose::is_after_finality).bytes,
            wire_hint_bytes: total(world.traffic(), |purpose| purpose == Purpose::Hint).bytes,
            ..Books::default()
        };
        for row in world.log.values() {
            enter(&mut books.cross, &row.entries);
            books.conflicts += u64::from(row.conflicts);
        }
        Ok(books)
    }

    /// The paper's books for shards of the paper's size. Each validator keeps the same, so they
    /// scale.
    fn project(self, books: &Books) -> (Volume, Method) {
        let scale = |intra| intra * u64::from(SHARD_VALIDATORS) / u64::from(self.validators);
        let volume = Volume {
            messages: books.cross.messages + scale(books.intra.messages),
            bytes: books.cross.bytes + scale(books.intra.bytes),
        };
        (
            volume,
            if self.validators == SHARD_VALIDATORS {
                Simulated
            } else {
                Formula
            },
        )
    }
}

pub fn measure(plan: &Plan) -> Result<Section, Error> {
    let mut section = Section::new("Across shards");
    section.note(format!(
        "Production replicas and a relay move {} transfers between two shards of {}, and {RING_TRANSFERS} between each pair of a ring of {} shards of {RING_VALIDATORS}. The paper's books are those that the nodes keep. Where a shard has fewer than {SHARD_VALIDATORS} validators, their part is scaled to {SHARD_VALIDATORS} and the row says formula. Propagation matters to digests alone, so the other modes are run once.",
        grouped(PAIR_TRANSFERS.into()), plan.pair_validators, plan.ring_shards
    ));
    section.note("The paper's books price each step as if sent alone, and leave out the hints by which a destination hears of transfers early. The wire's books are the encoded messages of the same runs, where every mode batches alike; they are not scaled, and leave out consensus, polls and TLS.");
    let pair = Crossing {
        mode: Mode::Digest,
        shards: 2,
        pairs: 1,
        validators: plan.pair_validators,
        transfers: PAIR_TRANSFERS,
        propagation_percent: USUAL_PROPAGATION,
    };
    let ring = Crossing {
        shards: plan.ring_shards,
        pairs: plan.ring_shards,
        validators: RING_VALIDATORS,
        transfers: RING_TRANSFERS,
        ..pair
    };
    let mut papers = Sheet::new(
        "cross-shard",
        "The paper's books against propagation",
        "Mode",
        &["Propagation, %", "Messages", "KiB", "Across shards"],
    );
    let mut wires = Sheet::new(
        "cross-shard-wire",
        "The wire's books against propagation",
        "Mode",
        &["Propagation, %", "KiB after finality", "KiB with hints"],
    );
    let mut rings = Sheet::new(
        "ring",
        "The ring, in the paper's books",
        "Mode",
        &["Messages", "KiB"],
    );
    let mut wire_bytes = BTreeMap::new();
    for mode in Mode::ALL {
        let propagations: &[u32] = if mode.rules().is_hinted {
            &PROPAGATIONS
        } else {
            &[USUAL_PROPAGATION]
        };
        for &propagation_percent in propagations {
            let crossing = Crossing {
                mode,
                propagation_percent,
                ..pair
            };
            let books = crossing.simulate(plan.seed)?;
            let (volume, method) = find(
                &mut section,
                &format!("cross.{mode}.{propagation_percent}"),
                crossing,
                &books,
            );
            let with_hints = books.wire_after_finality_bytes + books.wire_hint_bytes;
            // The ends of a flat line, for a mode that sends no hints.
            let shown: &[u32] = if mode.rules().is_hinted {
                &[propagation_percent]
            } else {
                &[50, 100]
            };
            for percent in shown.iter().copied().map(f64::from) {
                papers.row(
                    mode,
                    method,
                    &[
                        percent,
                        volume.messages as f64,
                        kibibytes(volume.bytes),
                        books.cross.messages as f64,
                    ],
                );
                wires.row(
                    mode,
                    Simulated,
                    &[
                        percent,
                        kibibytes(books.wire_after_finality_bytes),
                        kibibytes(with_hints),
                    ],
                );
            }
            if propagation_percent == USUAL_PROPAGATION {
                wire_bytes.insert(mode, (books.wire_after_finality_bytes, with_hints));
            }
        }
        let crossing = Crossing { mode, ..ring };
        let (volume, method) = find(
            &mut section,
            &format!("ring.{mode}.{}", ring.shards),
            crossing,
            &crossing.simulate(plan.seed)?,
        );
        rings.row(
            mode,
            method,
            &[volume.messages as f64, kibibytes(volume.bytes)],
        );
    }
    let (late, digest) = wire_bytes[&pair.mode];
    for other in Mode::ALL.into_iter().filter(|mode| *mode != pair.mode) {
        let (_, theirs) = wire_bytes[&other];
        let [late_text, digest_text, theirs_text] =
            [late, digest, theirs].map(proxima_chart::bytes);
        let basis = format!(
            "On the wire, digest moves {digest_text} with its hints, {late_text} of it after finality, and {other} moves {theirs_text}."
        );
        section.find(
            format!("wire.saving.{other}"),
            100.0 * (1.0 - digest as f64 / theirs as f64),
            Simulated,
            basis,
        );
    }
    section.tables = vec![
        papers.lines(1, Axis::fitted, Axis::log),
        wires
            .lines(1, Axis::fitted, Axis::linear)
            .lines(2, Axis::fitted, Axis::linear),
        rings.bars(&[0], Some(Axis::log("Messages"))),
    ];
    Ok(section)
}

fn find(section: &mut Section, key: &str, crossing: Crossing, books: &Books) -> (Volume, Method) {
    let (volume, method) = crossing.project(books);
    let basis = format!(
        "Ours has {} batches with {} conflicts: {} messages across shards and {} within.",
        books.batches,
        grouped(books.conflicts),
        grouped(books.cross.messages),
        grouped(volume.messages - books.cross.messages)
    );
    section.find(
        format!("{key}.messages"),
        volume.messages as f64,
        method,
        basis.clone(),
    );
    section.find(
        format!("{key}.kib"),
        kibibytes(volume.bytes),
        method,
        basis.clone(),
    );
    section.find(
        format!("{key}.across"),
        books.cross.messages as f64,
        Simulated,
        basis,
    );
    (volume, method)
}

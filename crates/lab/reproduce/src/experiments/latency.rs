//! Finality under the paper's three tiers of links, with the host's cost of signatures.

use proxima_chart::{Axis, figure, grouped};
use proxima_consensus::Timing;
use proxima_sim::{Cost, Costs};

use super::{at_every_size, side_by_side};
use crate::{
    Error, Plan, Progress,
    section::{
        Method::{Formula, Live, Simulated},
        Section, Sheet,
    },
    shard::{
        BLOCK_TRANSFERS, GLOBAL_RTT_MS, LOCAL_RTT_MS, REGIONAL_RTT_MS, RELAY_MS, Seats, Setup,
        Shard, Variant,
    },
};

const VARIANTS: [Variant; 4] = [
    Variant::Tree,
    Variant::Flat,
    Variant::HotStuff,
    Variant::Kauri,
];
const MANY_CORES: u64 = 16;
/// The first block moves everyone in the tree, and in the second relays learn who is silent.
const WARM_UP_BLOCKS: u32 = 2;

/// The time to finality of one protocol at one shard size, in milliseconds from the proposal.
#[derive(Clone, Copy, Debug)]
pub struct Latency {
    pub at_leader_ms: f64,
    /// Until a quorum holds the block as final. So are the next two.
    pub total_ms: f64,
    /// With signatures that take no time.
    pub network_ms: f64,
    /// With every link a global one.
    pub all_global_ms: f64,
    pub signatures_ms: f64,
    pub signatures_on_many_cores_ms: f64,
}

impl Latency {
    pub fn simulate(
        variant: Variant,
        validators: u32,
        costs: Costs,
        seed: u64,
    ) -> Result<Self, Error> {
        let setup = Setup::paper(variant, validators, WARM_UP_BLOCKS + 3, seed);
        let mut shard = Shard::new(Setup {
            costs,
            seats: Seats::SettledLeaves,
            grace_ms: Timing::default().grace_ms,
            ..setup
        })?;
        for _ in (0..WARM_UP_BLOCKS).filter(|_| variant.has_relays()) {
            shard.decide(1)?;
        }
        let charged = shard.decide(BLOCK_TRANSFERS)?;
        let [signatures_ms, signatures_on_many_cores_ms] =
            [1, MANY_CORES].map(|cores| shard.signature_path_ms(cores));
        shard.set_conditions(true, false);
        let network_ms = shard.decide(BLOCK_TRANSFERS)?.quorum_final_ms;
        let all_global_ms = if variant.has_relays() {
            shard.set_conditions(false, true);
            shard.decide(BLOCK_TRANSFERS)?.quorum_final_ms
        } else {
            charged.quorum_final_ms
        };
        Ok(Self {
            at_leader_ms: charged.first_final_ms,
            total_ms: charged.quorum_final_ms,
            network_ms,
            all_global_ms,
            signatures_ms,
            signatures_on_many_cores_ms,
        })
    }
}

pub fn measure(plan: &Plan, costs: Costs, progress: Progress) -> Result<Section, Error> {
    let mut section = Section::new("Finality latency");
    section.note(format!(
        "The same shards, in virtual time, from the proposal until a quorum holds the block as final. As in the paper, a round trip takes {LOCAL_RTT_MS} ms between a leaf and its relay, {REGIONAL_RTT_MS} ms between relays, and {GLOBAL_RTT_MS} ms to the leader. Seats in a tree are drawn at random, so nothing puts a group in one rack; \"all links global\" does without that. Relays are honest and already know which of their children are silent; one that does not waits {RELAY_MS} ms a level. A leader's grace is the default {} ms.",
        Timing::default().grace_ms
    ));
    section.note(format!(
        "Each validator has one core, which every consensus signature keeps busy for the time measured here; what it sends waits for that. Bandwidth, disks and execution take no time. Signature work adds up the busiest validator at each distance from the leader, and on {MANY_CORES} cores its additions are divided by formula. Each figure is one block."
    ));
    let operations = operations(&mut section, costs);
    let columns = [
        "Validators",
        "Finality, ms",
        "At the leader, ms",
        "Network alone, ms",
        "All links global, ms",
    ];
    let mut totals = Sheet::new("latency", "Finality", "Protocol", &columns);
    let columns = [
        "Validators",
        "Signature work, ms",
        "On 16 cores by formula, ms",
    ];
    let mut work = Sheet::new("signature-work", "Signature work", "Protocol", &columns);
    let cases = at_every_size(plan, &VARIANTS);
    let latencies = side_by_side(&cases, |&(variant, validators)| {
        let size = grouped(validators.into());
        progress(&format!("latency: {variant}, N = {size}"));
        Latency::simulate(variant, validators, costs, plan.seed)
    })?;
    for ((variant, validators), it) in cases.into_iter().zip(latencies) {
        let size = f64::from(validators);
        let finality = [
            size,
            it.total_ms,
            it.at_leader_ms,
            it.network_ms,
            it.all_global_ms,
        ];
        totals.row(variant, Simulated, &finality);
        let signatures = [size, it.signatures_ms, it.signatures_on_many_cores_ms];
        work.row(variant, Simulated, &signatures);
        let key = format!("{}.{validators}", variant.id());
        report(&mut section, &key, &it, costs, size);
    }
    section.tables = vec![
        operations,
        totals.lines(1, Axis::log, Axis::linear),
        work.lines(1, Axis::log, Axis::log),
    ];
    Ok(section)
}

fn operations(section: &mut Section, costs: Costs) -> Sheet {
    let mut sheet = Sheet::new(
        "signature-costs",
        "Signatures on this machine",
        "Operation",
        &["µs"],
    );
    for (id, label, cost) in [
        ("sign", "Sign a vote", Cost::SignVote),
        ("add", "Decompress and add a vote", Cost::AggregateVote),
        ("verify", "Verify a sum of votes", Cost::VerifyVotes),
        ("key", "Add a signer's key", Cost::AddKey),
        ("sign_proposal", "Sign a proposal", Cost::Sign),
        ("verify_proposal", "Verify a proposal", Cost::Verify),
    ] {
        let cost_ns = costs.ns(cost, 1);
        sheet.row(label, Live, &[cost_ns as f64 / 1e3]);
        section.find(
            format!("cost.{id}"),
            cost_ns as f64 / 1e6,
            Live,
            "Ours is the quickest of several timings on this machine.",
        );
    }
    sheet
}

fn report(section: &mut Section, key: &str, latency: &Latency, costs: Costs, validators: f64) {
    let basis = format!(
        "The network alone takes {} ms and signature work is {} ms. The leader has finality after {} ms.",
        figure(latency.network_ms),
        figure(latency.signatures_ms),
        figure(latency.at_leader_ms)
    );
    section.find(format!("latency.{key}"), latency.total_ms, Simulated, basis);
    let basis = format!(
        "Ours is {} global round trips, with the proposal's way out, the push to the stragglers that a quorum needs, and any grace.",
        figure(latency.network_ms / GLOBAL_RTT_MS as f64)
    );
    section.find(
        format!("network.{key}"),
        latency.network_ms,
        Simulated,
        basis,
    );
    let basis = format!(
        "Ours adds a vote in {} µs in each round of votes. Every validator and relay also checks each certificate before it acts on it, which takes {} ms for a quorum's keys.",
        figure(costs.ns(Cost::AggregateVote, 1) as f64 / 1e3),
        figure(
            (costs.ns(Cost::VerifyVotes, 1) as f64
                + costs.ns(Cost::AddKey, 1) as f64 * validators * 2.0 / 3.0)
                / 1e6
        )
    );
    section.find(
        format!("signatures.{key}"),
        latency.signatures_ms,
        Simulated,
        basis,
    );
    let basis = format!(
        "On one core ours is {} ms; only its additions are divided.",
        figure(latency.signatures_ms)
    );
    section.find(
        format!("many_cores.{key}"),
        latency.signatures_on_many_cores_ms,
        Formula,
        basis,
    );
}

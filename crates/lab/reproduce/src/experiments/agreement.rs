//! What digests say about agreement: the fast path, and reputation.

use proxima_chart::{Axis, figure, grouped};
use proxima_replica::Reputation;
use strum::VariantArray;

use super::percent;
use crate::{
    Error, Plan,
    section::{Method::Simulated, Section, Sheet},
    shard::{
        BLOCK_TRANSFERS, Fabrication, GLOBAL_RTT_MS, MOST_MISSING, PARTIAL_SHARE, PATIENT_GRACE_MS,
        Setup, Shard, Stragglers, Variant,
    },
};

const FAST_PATH_SIZES: [u32; 2] = [4, 10];
const MISS_PERCENTS: [u32; 5] = [1, 5, 10, 20, 37];
/// A fifth of the validators lead a block each, and keep the scores.
const VALIDATORS_PER_SCORED_BLOCK: u32 = 5;

pub fn measure(plan: &Plan) -> Result<Section, Error> {
    let mut section = Section::new("Fast path and reputation");
    section.note(format!(
        "The fast path needs the vote of every validator, so one silent validator rules it out; these shards are flat and all honest, with {} blocks a point. A block takes one round trip if nobody lacks a transfer. With a grace of {PATIENT_GRACE_MS} ms, stragglers are pushed what they lack and vote in time, so that one round of votes is still enough.",
        grouped(plan.fast_path_blocks.into())
    ));
    section.note(format!(
        "Reputation is what the replicas of a flat shard of {} report: a peer's mean distance. The paper does not say how a false digest is made, so there are four ways. Digests are self-reported, and a validator that repeats the proposal's scores 0.",
        plan.sweep_validators
    ));
    fast_path(&mut section, plan)?;
    reputation(&mut section, plan)?;
    Ok(section)
}

fn fast_path(section: &mut Section, plan: &Plan) -> Result<(), Error> {
    let columns = [
        "Chance of a partial view, %",
        "Final in one round trip, %",
        "Expected by formula, %",
        "Final in one round of votes, %",
    ];
    let mut sheet = Sheet::new("fast-path", "The fast path", "Validators", &columns);
    let blocks = plan.fast_path_blocks;
    for validators in FAST_PATH_SIZES {
        for miss_percent in MISS_PERCENTS {
            let chance = f64::from(miss_percent) / 100.0;
            let setup = Setup::paper(Variant::Flat, validators, 0, plan.seed);
            let mut shard = Shard::new(Setup {
                byzantine_share: 0.0,
                stragglers: Stragglers::Chance(chance),
                ..setup
            })?;
            let (mut fast, mut at_once) = (0_u32, 0_u32);
            for _ in 0..blocks {
                let decided = shard.decide(BLOCK_TRANSFERS)?;
                fast += u32::from(decided.is_fast_path);
                at_once += u32::from(decided.first_final_ms <= GLOBAL_RTT_MS as f64);
            }
            let expected = 100.0 * (1.0 - chance).powi(validators as i32 - 1);
            let share = percent(at_once, blocks);
            sheet.row(
                format!("N = {validators}"),
                Simulated,
                &[miss_percent.into(), share, expected, percent(fast, blocks)],
            );
            let basis = format!(
                "Ours is {at_once} of {blocks} blocks, with a standard error of {} points. The leader lacks nothing, so {}% is to be expected.",
                figure((share * (100.0 - share) / f64::from(blocks)).sqrt()),
                figure(expected)
            );
            section.find(
                format!("fast_path.{validators}.{miss_percent}"),
                share,
                Simulated,
                basis,
            );
        }
    }
    section
        .tables
        .push(sheet.lines(1, Axis::linear, Axis::linear));
    Ok(())
}

fn reputation(section: &mut Section, plan: &Plan) -> Result<(), Error> {
    let mut sheet = Sheet::new(
        "reputation",
        "Mean distance",
        "Byzantine digest",
        &["Honest validators", "Byzantine validators"],
    );
    let blocks = plan.sweep_validators / VALIDATORS_PER_SCORED_BLOCK;
    let (mut honest, mut byzantine, mut each_way) = (Vec::new(), Vec::new(), Vec::new());
    for &fabrication in Fabrication::VARIANTS {
        let setup = Setup::paper(Variant::Flat, plan.sweep_validators, blocks, plan.seed);
        let mut shard = Shard::new(Setup {
            fabrication,
            ..setup
        })?;
        for _ in 0..blocks {
            shard.decide(BLOCK_TRANSFERS)?;
        }
        let (good, bad) = shard.reputations();
        sheet.row(fabrication, Simulated, &[mean(&good), mean(&bad)]);
        each_way.push(format!("{} for {fabrication}", figure(mean(&bad))));
        honest.extend(good);
        byzantine.extend(bad);
    }
    let basis = format!(
        "{:.0}% of honest validators lack 1 to {MOST_MISSING} transfers, which puts those {} away on average and the rest at 0.",
        100.0 * PARTIAL_SHARE,
        figure(mean(&honest) / PARTIAL_SHARE)
    );
    section.find("reputation.honest", mean(&honest), Simulated, basis);
    section.find(
        "reputation.byzantine",
        mean(&byzantine),
        Simulated,
        format!("Ours is the mean of {}.", each_way.join(", ")),
    );
    section.tables.push(sheet.bars(&[0, 1], None));
    Ok(())
}

fn mean(scores: &[Reputation]) -> f64 {
    let sum: f64 = scores
        .iter()
        .map(|score| score.mean_distance * score.samples as f64)
        .sum();
    sum / scores.iter().map(|score| score.samples).sum::<u64>() as f64
}

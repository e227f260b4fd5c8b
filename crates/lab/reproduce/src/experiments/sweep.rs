//! Success and cost as the Byzantine share grows.

use proxima_chart::{Axis, figure};

use super::{kibibytes, percent};
use crate::{
    Error, Plan,
    section::{Method::Simulated, Section, Sheet},
    shard::{BLOCK_TRANSFERS, Seats, Sent, Setup, Shard, Variant},
};

const PERCENTS: [u32; 8] = [0, 5, 10, 20, 30, 33, 35, 40];
const VARIANTS: [Variant; 4] = [
    Variant::Tree,
    Variant::Flat,
    Variant::HotStuff,
    Variant::Pbft,
];

/// What one block cost, or `None` if the shard stalled.
pub fn attempt(setup: Setup) -> Result<Option<Sent>, Error> {
    match Shard::new(setup)?.decide(BLOCK_TRANSFERS) {
        Ok(decided) => Ok(Some(decided.sent)),
        Err(Error::Stalled(_)) => Ok(None),
        Err(error) => Err(error),
    }
}

pub fn measure(plan: &Plan) -> Result<Section, Error> {
    let (validators, trials) = (plan.sweep_validators, plan.sweep_trials);
    let mut section = Section::new("The Byzantine sweep");
    section.note(format!(
        "Shards of {validators}, with {trials} trials a point, in which Byzantine validators may lead and relay too. A trial succeeds when every honest validator finalizes a block, and fails when two views' time passes with no new view. Cost is one block under the paper's conventions, with an honest leader and the certificate sent on its own."
    ));
    let mut success = Sheet::new(
        "sweep-success",
        "Blocks that become final",
        "Protocol",
        &["Byzantine, %", "Success, %"],
    );
    let mut cost = Sheet::new(
        "sweep-cost",
        "The cost of a block",
        "Protocol",
        &["Byzantine, %", "Messages", "KiB"],
    );
    // The successes and the trials, with a quorum of honest validators and without.
    let (mut within, mut beyond) = ((0, 0), (0, 0));
    for variant in VARIANTS {
        let mut messages = Vec::new();
        for share in PERCENTS {
            let setup = Setup {
                byzantine_share: f64::from(share) / 100.0,
                ..Setup::paper(variant, validators, 1, plan.seed)
            };
            let mut successes = 0_u32;
            for trial in 0..trials {
                let seed = plan.seed.wrapping_add(trial.into());
                successes += u32::from(
                    attempt(Setup {
                        seats: Seats::Anywhere,
                        seed,
                        ..setup
                    })?
                    .is_some(),
                );
            }
            success.row(
                variant,
                Simulated,
                &[share.into(), percent(successes, trials)],
            );
            let tally = if 3 * share < 100 {
                &mut within
            } else {
                &mut beyond
            };
            *tally = (tally.0 + successes, tally.1 + trials);
            if successes > 0
                && let Some(sent) = attempt(setup)?
            {
                let volume = sent.as_the_paper_counts();
                cost.row(
                    variant,
                    Simulated,
                    &[
                        share.into(),
                        volume.messages as f64,
                        kibibytes(volume.bytes),
                    ],
                );
                messages.push((share, volume.messages as f64));
            }
        }
        if let [(_, none), (few, at_few), .., (most, at_most)] = messages[..] {
            let basis = format!(
                "Ours sends {} messages at 0%, {} at {few}% and {} at {most}%. Its Byzantine validators never vote, under any protocol, and only Proxima has a fast path to lose.",
                figure(none),
                figure(at_few),
                figure(at_most)
            );
            section.find(
                format!("sweep.cost.{}", variant.id()),
                at_most / none,
                Simulated,
                basis,
            );
        }
    }
    for (id, (successes, trials)) in [("sweep.within", within), ("sweep.beyond", beyond)] {
        section.find(
            id,
            percent(successes, trials),
            Simulated,
            format!("{successes} of {trials} trials succeeded."),
        );
    }
    // All to all dwarfs the rest, so cost is drawn on a logarithmic axis.
    section.tables = vec![
        success.lines(1, Axis::linear, Axis::linear),
        cost.lines(1, Axis::linear, Axis::log),
    ];
    Ok(section)
}

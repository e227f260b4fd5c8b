//! Compares committees, which each need a quorum of their own, with a tree's groups, which only
//! filter and relay votes.

use proxima_chart::figure;
use rand::seq::SliceRandom;

use super::{binomial_tail, percent};
use crate::{
    Error, Plan,
    section::{
        Method::{Formula, Simulated},
        Section, Sheet,
    },
    shard::{BLOCK_TRANSFERS, BYZANTINE_SHARE, Seats, Setup, Shard, Variant},
};

const GROUP_SIZES: [u32; 2] = [10, 128];
const TRIALS_PER_SEATING: u32 = 100;

pub fn measure(plan: &Plan) -> Result<Section, Error> {
    let (validators, seatings) = (plan.committee_validators, plan.trials / TRIALS_PER_SEATING);
    let mut section = Section::new("Committees");
    section.note(format!(
        "{validators} validators, {:.0}% of them Byzantine. A group that holds its own vote fails if over a third of it is Byzantine, and its honest votes are lost; that is counted over {seatings} random seatings in whole groups. Proxima's groups hold no vote; its rows are one block of the production tree.",
        100.0 * BYZANTINE_SHARE
    ));
    let mut sheet = Sheet::new(
        "committees",
        "Honest votes that get through their group",
        "Groups",
        &["Honest votes, %"],
    );
    let byzantine = (BYZANTINE_SHARE * f64::from(validators)).round() as u32;
    let mut is_byzantine: Vec<_> = (0..validators).map(|index| index < byzantine).collect();
    let rng = &mut plan.rng();
    for size in GROUP_SIZES.into_iter().filter(|size| *size <= validators) {
        let (mut groups, mut failed, mut honest, mut counted) = (0_u32, 0_u32, 0_u32, 0_u32);
        for _ in 0..seatings {
            is_byzantine.shuffle(rng);
            for group in is_byzantine.chunks_exact(size as usize) {
                let bad = group.iter().filter(|is_bad| **is_bad).count() as u32;
                let fails = 3 * bad > size;
                (groups, failed) = (groups + 1, failed + u32::from(fails));
                honest += size - bad;
                counted += if fails { 0 } else { size - bad };
            }
        }
        let tail = 100.0 * binomial_tail(size, BYZANTINE_SHARE, size / 3 + 1);
        let basis = format!(
            "In random seatings of exactly {byzantine} Byzantine validators, {}% of groups failed.",
            figure(percent(failed, groups))
        );
        section.find(
            format!("committee.fails.{size}"),
            tail,
            Formula,
            basis.clone(),
        );
        section.find(
            format!("committee.votes.{size}"),
            percent(counted, honest),
            Simulated,
            basis,
        );
        sheet.row(
            format!("Of {size}, each voting"),
            Simulated,
            &[percent(counted, honest)],
        );
    }

    let setup = Setup::paper(Variant::Tree, validators, 1, plan.seed);
    let mut shard = Shard::new(setup)?;
    let (honest, votes) = (
        shard.honest_count() as u32,
        shard.decide(BLOCK_TRANSFERS)?.sent.prepare_votes as u32,
    );
    sheet.row(
        "Filtering, honest relays",
        Simulated,
        &[percent(votes, honest)],
    );
    let basis =
        format!("The prepare certificate held the votes of {votes} of {honest} honest validators.");
    section.find(
        "committee.filtering",
        percent(votes, honest),
        Simulated,
        basis,
    );

    let sent = Shard::new(Setup {
        seats: Seats::LeavesAndRelays,
        ..setup
    })?
    .decide(BLOCK_TRANSFERS)?
    .sent;
    let cut_off = sent.reached_directly.len() as u32;
    let through = percent(honest - cut_off, honest);
    sheet.row("Filtering, faulty relays", Simulated, &[through]);
    let basis = format!(
        "A Byzantine relay cuts off its whole subtree. The leader had to reach {cut_off} of {honest} honest validators directly, and then certified {} votes.",
        sent.prepare_votes
    );
    section.find("committee.faulty_relays", through, Simulated, basis);
    section.tables.push(sheet.bars(&[0], None));
    Ok(section)
}

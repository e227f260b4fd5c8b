//! Experiments on the digest alone: distances, the threshold τ, the liveness bound, false digests
//! and blooms.

use std::array;

use proxima_chart::{Axis, figure, grouped};
use proxima_digest::{Bloom, Digest, Id, Thresholds, calibrate};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::{binomial_tail, percent};
use crate::{
    Plan,
    section::{
        Method::{Formula, Simulated},
        Section, Sheet,
    },
    shard::{BLOCK_TRANSFERS, BYZANTINE_SHARE, MOST_MISSING, PARTIAL_SHARE},
};

const LARGEST_GAP: usize = 10;
const CALIBRATIONS: u64 = 100;
/// The side of the cube from which the paper draws a random digest.
const CUBE_SIDE: f64 = 14.0;
/// The volume of the 8-dimensional ball of radius 1, π⁴/24.
const UNIT_BALL: f64 = 4.058_712;
const UNITS_PER_ONE: f64 = 10_000.0;
/// The paper's chance of a false positive in one lookup.
const BLOOM_RATE: f64 = 0.01;

pub fn measure(plan: &Plan) -> Section {
    let mut section = Section::new("Digests");
    let (trials, rng) = (plan.trials, &mut plan.rng());
    let tau = Thresholds::default().for_block(BLOCK_TRANSFERS as u32);
    section.note(format!(
        "The production digests and blooms on random ids, with {} trials for each distance. τ is {}, as validators calibrate it for blocks of {BLOCK_TRANSFERS}.",
        grouped(trials.into()), figure(tau)
    ));
    distances(&mut section, trials, rng);
    threshold(&mut section, tau, plan.seed);
    liveness(&mut section, tau, trials, rng);
    false_digests(&mut section, tau, trials, rng);
    blooms(&mut section, trials / 10, rng);
    section
}

fn random_ids(count: usize, rng: &mut ChaCha8Rng) -> Vec<Id> {
    (0..count).map(|_| rng.random()).collect()
}

/// The distance between two sets of which one lacks `missing` items. What they share cancels.
fn gap(missing: usize, rng: &mut ChaCha8Rng) -> f64 {
    Digest::of_ids(&random_ids(missing, rng)).distance(&Digest::default())
}

fn distances(section: &mut Section, trials: u32, rng: &mut ChaCha8Rng) {
    let mut sheet = Sheet::new(
        "distance",
        "Distance against missing transfers",
        "Distance",
        &["Missing transfers", "Mean distance", "Jensen's bound"],
    );
    for missing in 1..=LARGEST_GAP {
        let mean = (0..trials).map(|_| gap(missing, rng)).sum::<f64>() / f64::from(trials);
        let k = missing as f64;
        let bound = (2.0 * k / 3.0 + 2.0 * k * k).sqrt();
        sheet.row("Digest", Simulated, &[k, mean, bound]);
        section.find(
            format!("distance.{missing}"),
            mean,
            Simulated,
            format!("Jensen's bound is {}.", figure(bound)),
        );
    }
    section
        .tables
        .push(sheet.lines(1, Axis::linear, Axis::linear));
}

fn threshold(section: &mut Section, tau: f64, seed: u64) {
    let all: Vec<_> = (0..CALIBRATIONS)
        .map(|nth| calibrate(MOST_MISSING as u32, seed.wrapping_add(nth)))
        .collect();
    let (low, high) = all.iter().fold((f64::MAX, f64::MIN), |(low, high), each| {
        (low.min(*each), high.max(*each))
    });
    let mean = all.iter().sum::<f64>() / all.len() as f64;
    let basis = format!(
        "{CALIBRATIONS} calibrations by that method give {} to {}; validators use {}.",
        figure(low),
        figure(high),
        figure(tau)
    );
    section.find("tau", mean, Simulated, basis);
}

fn liveness(section: &mut Section, tau: f64, trials: u32, rng: &mut ChaCha8Rng) {
    let beyond = (0..trials)
        .filter(|_| gap(rng.random_range(1..=MOST_MISSING), rng) > tau)
        .count() as u32;
    let basis = format!(
        "{beyond} of {} stragglers were beyond τ.",
        grouped(trials.into())
    );
    section.find("beyond_tau", percent(beyond, trials), Simulated, basis);
    // Three more than were seen, so that seeing none does not pass for a chance of zero.
    let excluded = PARTIAL_SHARE * f64::from(beyond + 3) / f64::from(trials);
    let columns = ["Validators", "May be left out", "Hoeffding's bound, log10"];
    let mut sheet = Sheet::new(
        "liveness",
        "The chance that τ leaves no quorum",
        "Silent validators",
        &columns,
    );
    for silent_share in [0.0, BYZANTINE_SHARE] {
        for validators in [100_u32, 1_000] {
            let honest = validators - (silent_share * f64::from(validators)).round() as u32;
            let spare = honest - (2 * validators).div_ceil(3);
            let slack = f64::from(spare + 1) / f64::from(honest) - excluded;
            let bound = -2.0 * f64::from(honest) * slack * slack / 10_f64.ln();
            let silent = figure(100.0 * silent_share);
            sheet.row(
                format!("{silent}%"),
                Formula,
                &[validators.into(), spare.into(), bound],
            );
            let basis = format!(
                "With {silent}% silent, a quorum can spare {spare} of {honest} honest validators. Each is beyond τ with a chance of up to {excluded:.1e}, so the exact binomial tail is at most {:.1e}.",
                binomial_tail(honest, excluded, spare + 1).max(f64::MIN_POSITIVE)
            );
            section.find(
                format!("liveness.{silent}.{validators}"),
                bound,
                Formula,
                basis,
            );
        }
    }
    section.tables.push(sheet);
}

fn false_digests(section: &mut Section, tau: f64, trials: u32, rng: &mut ChaCha8Rng) {
    let side = (CUBE_SIDE * UNITS_PER_ONE) as u64;
    let centre = Digest::from_units([side / 2; 8]);
    let in_cube =
        |rng: &mut ChaCha8Rng| Digest::from_units(array::from_fn(|_| rng.random_range(0..side)));
    let cube_hits = (0..trials)
        .filter(|_| in_cube(rng).distance(&centre) <= tau)
        .count() as u32;
    let ratio = 100.0 * UNIT_BALL * (tau / CUBE_SIDE).powi(8);
    let basis = format!(
        "The ratio goes with τ to the eighth power, and τ is {}. Of {} random points, {cube_hits} fell inside.",
        figure(tau),
        grouped(trials.into())
    );
    section.find("inside_tau.cube", ratio, Formula, basis);

    let pairs = trials / 10;
    let mut block = || Digest::of_ids(&random_ids(BLOCK_TRANSFERS, rng));
    let distances: Vec<_> = (0..pairs).map(|_| block().distance(&block())).collect();
    let made_up = percent(
        distances
            .iter()
            .filter(|distance| **distance <= tau)
            .count() as u32,
        pairs,
    );
    let basis = format!(
        "Two unrelated sets of {BLOCK_TRANSFERS} share their mean, and lie {} apart on average, against a τ of {}.",
        figure(distances.iter().sum::<f64>() / f64::from(pairs)),
        figure(tau)
    );
    section.find("inside_tau.made_up", made_up, Simulated, basis);

    let mut sheet = Sheet::new(
        "inside-tau",
        "False digests that land inside τ",
        "Digest",
        &["Inside τ, %"],
    );
    sheet.row("In the cube, by volume", Formula, &[ratio]);
    sheet.row(
        "In the cube, drawn",
        Simulated,
        &[percent(cube_hits, trials)],
    );
    sheet.row("Of made-up transfers", Simulated, &[made_up]);
    section
        .tables
        .push(sheet.bars(&[0], Some(Axis::log("Inside τ, %"))));
}

fn blooms(section: &mut Section, filters: u32, rng: &mut ChaCha8Rng) {
    let columns = ["Missing transfers", "Filters that hide one, %", "Bytes"];
    let mut sheet = Sheet::new(
        "bloom",
        format!("Blooms of {BLOCK_TRANSFERS} transfers"),
        "Sized for",
        &columns,
    );
    for is_papers in [true, false] {
        for missing in [1, 2, 5, 20, 50] {
            let (mut hiding, mut bytes) = (0, 0);
            for _ in 0..filters {
                let ids = random_ids(BLOCK_TRANSFERS, rng);
                let bloom = if is_papers {
                    Bloom::with_false_positive_rate(&ids, BLOOM_RATE, rng.random())
                } else {
                    Bloom::new(&ids, missing, rng.random())
                };
                hiding += u32::from((0..missing).any(|_| bloom.contains(&rng.random())));
                bytes = bloom.len_bytes();
            }
            let share = percent(hiding, filters);
            let label = if is_papers {
                "1% a lookup (the paper)"
            } else {
                "5% in all (Proxima)"
            };
            sheet.row(label, Simulated, &[missing as f64, share, bytes as f64]);
            if is_papers {
                let basis = format!(
                    "{} of {} filters of {bytes} bytes hid one of {missing}.",
                    grouped(hiding.into()),
                    grouped(filters.into())
                );
                section.find(format!("bloom.{missing}"), share, Simulated, basis);
            }
        }
    }
    section
        .tables
        .push(sheet.lines(1, Axis::linear, Axis::linear));
}

//! Messages and bytes a block, for each protocol and size.

use proxima_chart::{Axis, grouped};
use proxima_ledger::exchange::Purpose;
use proxima_sim::{Keys, world::Volume};

use super::{at_every_size, kibibytes, side_by_side};
use crate::{
    Error, Plan, Progress,
    section::{
        Method::{self, Formula, Simulated},
        Section, Sheet,
    },
    shard::{
        BLOCK_TRANSFERS, BRANCHING, BYZANTINE_SHARE, MOST_MISSING, PARTIAL_SHARE, PATIENT_GRACE_MS,
        RELAY_MS, Seats, Sent, Setup, Shard, Variant,
    },
};

/// Enough for a tree of two levels, and few enough for real pairings.
const REAL_KEY_VALIDATORS: u32 = 24;

/// The messages that one block takes, for one protocol at one shard size.
#[derive(Clone, Debug)]
pub struct Count {
    pub variant: Variant,
    pub validators: u32,
    pub method: Method,
    /// A block of a busy shard, whose finality certificate rides on the next proposal.
    pub carried: Sent,
    /// A block after which there is no work, so that its certificate is sent on its own.
    pub announced: Sent,
    /// As `carried`, with Byzantine validators in relays' seats too.
    pub with_faulty_relays: Sent,
}

impl Count {
    pub fn simulate(variant: Variant, validators: u32, seed: u64) -> Result<Self, Error> {
        let setup = Setup::paper(variant, validators, 3, seed);
        // The first block has no parent certificate, and opens the epoch.
        let [_, carried, announced] =
            Shard::new(setup)?.decide_in_a_row([1, BLOCK_TRANSFERS, BLOCK_TRANSFERS])?;
        let with_faulty_relays = if variant.has_relays() {
            let setup = Setup {
                seats: Seats::LeavesAndRelays,
                ..setup
            };
            let [_, faulty, _] = Shard::new(setup)?.decide_in_a_row([1, BLOCK_TRANSFERS, 1])?;
            faulty.sent
        } else {
            carried.sent.clone()
        };
        Ok(Self {
            variant,
            validators,
            method: Simulated,
            carried: carried.sent,
            announced: announced.sent,
            with_faulty_relays,
        })
    }

    /// PBFT at another size: votes go with N(N−1), and everything else with N.
    pub fn scale_all_to_all(&self, validators: u32) -> Self {
        let (from, to) = (f64::from(self.validators), f64::from(validators));
        let scale = |sent: &Sent| {
            let mut scaled = Sent::default();
            for (&purpose, volume) in &sent.by_purpose {
                let peers = if purpose == Purpose::Vote {
                    (to - 1.0) / (from - 1.0)
                } else {
                    1.0
                };
                let grow = |count: u64| (count as f64 * peers * to / from).round() as u64;
                let entry = scaled.by_purpose.entry(purpose).or_default();
                (entry.messages, entry.bytes) = (grow(volume.messages), grow(volume.bytes));
            }
            scaled
        };
        Self {
            variant: self.variant,
            validators,
            method: Formula,
            carried: scale(&self.carried),
            announced: scale(&self.announced),
            with_faulty_relays: scale(&self.with_faulty_relays),
        }
    }

    fn papers_count(&self) -> u64 {
        self.carried.as_the_paper_counts().messages
    }

    fn basis(&self) -> String {
        let of = |purpose| grouped(self.carried.of(purpose).messages);
        format!(
            "Ours has {} votes, {} certificates, and {} false digests, requests and pushes. With the finality certificate sent on its own it is {}.",
            of(Purpose::Vote),
            of(Purpose::Certificate),
            of(Purpose::Straggler),
            grouped(self.announced.as_the_paper_counts().messages)
        )
    }
}

/// What one block sends with mock signatures, and with real ones.
pub fn with_both_keys(variant: Variant, seed: u64) -> Result<[Sent; 2], Error> {
    let sent = |keys| {
        let setup = Setup {
            keys,
            ..Setup::paper(variant, REAL_KEY_VALIDATORS, 1, seed)
        };
        Shard::new(setup)?
            .decide(BLOCK_TRANSFERS)
            .map(|decided| decided.sent)
    };
    Ok([sent(Keys::StandIn)?, sent(Keys::Real)?])
}

fn count_all(plan: &Plan, progress: Progress) -> Result<Vec<Count>, Error> {
    let cases = at_every_size(plan, &Variant::ALL);
    let largest_pbft = plan
        .largest_pbft
        .max(plan.sizes.first().copied().unwrap_or(0));
    let simulated = side_by_side(&cases, |&(variant, validators)| {
        if variant == Variant::Pbft && validators > largest_pbft {
            return Ok(None);
        }
        let size = grouped(validators.into());
        progress(&format!("messages: {variant}, N = {size}"));
        Count::simulate(variant, validators, plan.seed).map(Some)
    })?;
    let pbft = (simulated.iter().flatten()).rfind(|count| count.variant == Variant::Pbft);
    let counts = cases
        .iter()
        .zip(&simulated)
        .filter_map(|((_, size), count)| {
            (count.clone()).or_else(|| Some(pbft?.scale_all_to_all(*size)))
        });
    Ok(counts.collect())
}

pub fn measure(plan: &Plan, progress: Progress) -> Result<Section, Error> {
    let counts = count_all(plan, progress)?;
    let mut section = Section::new("Messages a block");
    explain(&mut section);
    for count in &counts {
        let (id, size, ours) = (count.variant.id(), count.validators, count.papers_count());
        section.find(
            format!("messages.{id}.{size}"),
            ours as f64,
            count.method,
            count.basis(),
        );
        let tree = counts
            .iter()
            .find(|tree| (tree.variant, tree.validators) == (Variant::Tree, size));
        if let Some(tree) = tree.filter(|_| count.variant == Variant::HotStuff) {
            let honest_only =
                |count: &Count| grouped(count.papers_count() - count.carried.with_byzantine);
            let basis = format!(
                "Against the same adversary ours are {} and {}, of which {} and {} pass between honest validators.",
                grouped(ours),
                grouped(tree.papers_count()),
                honest_only(count),
                honest_only(tree)
            );
            section.find(
                format!("messages.ratio.{size}"),
                ours as f64 / tree.papers_count() as f64,
                Simulated,
                basis,
            );
        }
    }
    section.tables = vec![
        papers_table(&counts),
        full_table(&counts),
        purposes(&counts),
        levels(&counts),
        keys_check(plan.seed)?,
    ];
    Ok(section)
}

fn explain(section: &mut Section) {
    section.note(format!(
        "Production replicas with stand-in signatures of the real size, and blocks of {BLOCK_TRANSFERS} transfers. {:.0}% of validators answer each proposal with a random digest, and never sign or relay; {:.0}% of the others lack 1 to {MOST_MISSING} transfers. Trees branch by {BRANCHING}. Every protocol meets the same adversary, which Proxima leaves out and the baselines push the block to. Leaders are honest.",
        100.0 * BYZANTINE_SHARE, 100.0 * PARTIAL_SHARE
    ));
    section.note(
        "The paper's conventions leave out proposals and gossip, and keep relays honest. The block counted is one of a busy shard, where the finality certificate of every protocol rides on the next proposal; \"sent alone\" is a block after which the shard rests. The full count has proposals, every repeat, and Byzantine relays that drop everything. Neither has the first gossip of the transfers, framing or TLS. Beyond its largest run, PBFT's votes are scaled with N(N−1) and the rest with N.",
    );
    section.note(format!(
        "Timers suit the links, so that nothing is sent twice while relays are honest: a relay waits {RELAY_MS} ms a level, resends wait longer than a whole block, and heights are not announced. A leader with a quorum waits {PATIENT_GRACE_MS} ms for more votes, and no longer. With this many silent, a quorum needs nearly every honest validator, stragglers too."
    ));
}

fn papers_table(counts: &[Count]) -> Sheet {
    let columns = [
        "Validators",
        "Messages",
        "KiB",
        "Messages, certificate sent alone",
        "KiB, certificate sent alone",
    ];
    let sheet = Sheet::new(
        "messages",
        "Under the paper's conventions",
        "Protocol",
        &columns,
    );
    let volumes = |count: &Count| [&count.carried, &count.announced].map(Sent::as_the_paper_counts);
    with_volumes(sheet, counts, volumes).lines(1, Axis::log, Axis::log)
}

fn full_table(counts: &[Count]) -> Sheet {
    let columns = [
        "Validators",
        "Messages, honest relays",
        "KiB, honest relays",
        "Messages, faulty relays",
        "KiB, faulty relays",
    ];
    let sheet = Sheet::new("messages-full", "The full count", "Protocol", &columns);
    let volumes = |count: &Count| [&count.carried, &count.with_faulty_relays].map(Sent::total);
    with_volumes(sheet, counts, volumes).lines(4, Axis::log, Axis::log)
}

/// Adds a row for each count: its size, then the messages and KiB of two of its volumes.
fn with_volumes(mut sheet: Sheet, counts: &[Count], volumes: fn(&Count) -> [Volume; 2]) -> Sheet {
    for count in counts {
        let cells = volumes(count).map(|it| [it.messages as f64, kibibytes(it.bytes)]);
        let values = [&[count.validators.into()], cells.as_flattened()].concat();
        sheet.row(count.variant, count.method, &values);
    }
    sheet
}

/// At the largest size at which every protocol was run.
fn purposes(counts: &[Count]) -> Sheet {
    let pbft = counts
        .iter()
        .rfind(|count| count.variant == Variant::Pbft && count.method == Simulated);
    let size = pbft.map_or(0, |count| count.validators);
    let title = format!(
        "What the messages of {} validators are for",
        grouped(size.into())
    );
    let mut sheet = Sheet::new(
        "messages-by-purpose",
        title,
        "Protocol",
        &[
            "Proposals",
            "Votes",
            "Certificates",
            "Requests and pushes",
            "Other",
        ],
    );
    for count in counts.iter().filter(|count| count.validators == size) {
        let faulty = count
            .variant
            .has_relays()
            .then_some((", faulty relays", &count.with_faulty_relays));
        for (suffix, sent) in [("", &count.carried)].into_iter().chain(faulty) {
            let named = [
                Purpose::Proposal,
                Purpose::Vote,
                Purpose::Certificate,
                Purpose::Straggler,
            ];
            let mut values = named
                .map(|purpose| sent.of(purpose).messages as f64)
                .to_vec();
            values.push(sent.total().messages as f64 - values.iter().sum::<f64>());
            sheet.row(format!("{}{suffix}", count.variant), count.method, &values);
        }
    }
    sheet
}

fn levels(counts: &[Count]) -> Sheet {
    let mut sheet = Sheet::new(
        "messages-by-level",
        "The tree's messages by level, from the leaves up",
        "Validators",
        &["Level", "Messages"],
    );
    for count in counts.iter().filter(|count| count.variant == Variant::Tree) {
        for (&level, &messages) in &count.carried.by_level {
            sheet.row(
                format!("N = {}", grouped(count.validators.into())),
                count.method,
                &[level as f64, messages as f64],
            );
        }
    }
    sheet.lines(1, Axis::linear, Axis::log)
}

fn keys_check(seed: u64) -> Result<Sheet, Error> {
    let title = format!("Stand-in signatures against real BLS, {REAL_KEY_VALIDATORS} validators");
    let mut sheet = Sheet::new(
        "stand-in-check",
        title,
        "Protocol",
        &[
            "Messages, stand-in",
            "Messages, BLS",
            "Bytes, stand-in",
            "Bytes, BLS",
        ],
    );
    for variant in Variant::ALL {
        let [stand_in, real] = with_both_keys(variant, seed)?.map(|sent| sent.total());
        sheet.row(
            variant,
            Simulated,
            &[stand_in.messages, real.messages, stand_in.bytes, real.bytes]
                .map(|count| count as f64),
        );
    }
    Ok(sheet)
}

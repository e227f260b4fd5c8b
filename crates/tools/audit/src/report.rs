//! What an audit found, for scripts and for people.

use std::{fmt, ops::RangeInclusive};

use proxima_ledger::{Chain, Height, ShardId, decimal};
use serde::{Serialize, Serializer};

/// Further findings of the same kind are only counted.
pub const MAX_FINDINGS_OF_A_KIND: usize = 20;

/// The rule that a finding breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum FindingKind {
    /// No validator of a shard could be reached, or its blocks could not be read.
    Unreachable,
    /// A node is of another chain, shard or index than it should be.
    Identity,
    /// A validator does not serve the blocks behind the height or hash that it claims.
    UnbackedClaim,
    /// A block or batch has no valid finality certificate.
    Certificate,
    /// A block's contents are not those that its header commits to.
    Contents,
    /// A transfer is not signed by its sender.
    Signature,
    /// Two blocks are certified at one height.
    Fork,
    /// A certified block breaks the ledger's rules.
    Replay,
    /// A batch is applied twice, out of order or in the wrong shard.
    BatchOrder,
    /// An applied batch is not one that its source's chain emitted, or an emitted one is lost.
    BatchOrigin,
    /// Money is paid out with no open debit behind it.
    Credit,
    /// The money does not add up to the genesis supply.
    Supply,
    /// A validator serves another balance or nonce than the replay gives.
    Balance,
    /// More than f validators of a shard, or most coordinators, report that a lane has lost batches.
    Fault,
}

impl FindingKind {
    pub(crate) fn because(self, message: impl fmt::Display) -> Finding {
        Finding {
            kind: self,
            message: message.to_string(),
        }
    }
}

/// A reason for which the audit fails.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Finding {
    pub kind: FindingKind,
    pub message: String,
}

impl Finding {
    /// Says where it was found.
    pub(crate) fn at(self, place: impl fmt::Display) -> Self {
        self.kind.because(format_args!("{place}: {}", self.message))
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "[{}] {}", self.kind, self.message)
    }
}

/// What was checked. Sums of money are wider than an amount, as a corrupt ledger's may have to be.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Totals {
    /// The cut: the last block replayed, by shard.
    pub heights: Vec<Height>,
    pub blocks: u64,
    pub transfers: u64,
    /// The batches applied.
    pub batches: u64,
    /// The validators that answered to the end, with no fault in their claims or copies of blocks.
    pub validators: u64,
    /// The validators' answers about an account that were compared with the replay.
    pub balances_compared: u64,
    /// The transfers that are debited, and neither credited nor refunded.
    pub transfers_in_flight: u64,
    #[serde(serialize_with = "as_text")]
    pub value_in_accounts: u128,
    #[serde(serialize_with = "as_text")]
    pub value_in_escrow: u128,
    /// Inside the credits, commits and refunds that are emitted and not applied.
    #[serde(serialize_with = "as_text")]
    pub value_in_flight: u128,
    /// What genesis gave out.
    #[serde(with = "decimal")]
    pub supply: u64,
}

fn as_text<S: Serializer>(value: &u128, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}

/// The result of an audit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct AuditReport {
    /// Whether there is no finding.
    pub ok: bool,
    pub findings: Vec<Finding>,
    /// The findings past [`MAX_FINDINGS_OF_A_KIND`].
    pub findings_omitted: u64,
    /// What `ok` does not speak for: blocks that were not replayed, and checks that could not be made.
    pub gaps: Vec<String>,
    /// The faults that nodes report, but for those that are findings.
    pub faults: Vec<String>,
    /// Whether it copied blocks during a load, and replayed them between the runs.
    pub as_it_went: bool,
    /// What else was left out, or is odd without being wrong.
    pub notes: Vec<String>,
    pub totals: Totals,
}

impl AuditReport {
    pub(crate) fn new(chain: &Chain) -> Self {
        Self {
            ok: true,
            findings: Vec::new(),
            findings_omitted: 0,
            gaps: Vec::new(),
            faults: Vec::new(),
            as_it_went: false,
            notes: Vec::new(),
            totals: Totals {
                supply: chain.supply(),
                ..Totals::default()
            },
        }
    }

    pub(crate) fn add(&mut self, finding: Finding) {
        self.ok = false;
        let alike = self
            .findings
            .iter()
            .filter(|each| each.kind == finding.kind);
        if alike.count() < MAX_FINDINGS_OF_A_KIND {
            self.findings.push(finding);
        } else {
            self.findings_omitted += 1;
        }
    }

    pub(crate) fn add_unreplayed(
        &mut self,
        shard: ShardId,
        blocks: RangeInclusive<Height>,
        cause: &str,
    ) {
        let (first, last) = blocks.into_inner();
        if first <= last {
            self.gaps.push(format!(
                "blocks {first} to {last} of shard {shard} were not replayed, as {cause}"
            ));
        }
    }

    fn verdict(&self) -> &'static str {
        match (self.ok, &self.gaps[..], &self.faults[..]) {
            (false, ..) => "FAILED",
            (true, [], []) => "passed",
            (true, _, []) => "passed, with gaps",
            (true, [], _) => "passed, but nodes report faults",
            (true, ..) => "passed, with gaps, and nodes report faults",
        }
    }
}

/// Several lines, with no newline after the last.
impl fmt::Display for AuditReport {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let totals = &self.totals;
        write!(
            formatter,
            "Audit {}: replayed {} blocks, {} transfers and {} batches; {} validators agree; compared {} balances.",
            self.verdict(),
            totals.blocks,
            totals.transfers,
            totals.batches,
            totals.validators,
            totals.balances_compared,
        )?;
        for gap in &self.gaps {
            write!(formatter, "\n  Gap: {gap}")?;
        }
        for fault in &self.faults {
            write!(formatter, "\n  Fault: {fault}")?;
        }
        write!(
            formatter,
            "\n  Supply {}: {} in accounts, {} in escrow, {} in flight.",
            totals.supply, totals.value_in_accounts, totals.value_in_escrow, totals.value_in_flight,
        )?;
        for finding in &self.findings {
            write!(formatter, "\n  {finding}")?;
        }
        if self.findings_omitted > 0 {
            write!(
                formatter,
                "\n  And {} more of these kinds.",
                self.findings_omitted
            )?;
        }
        for note in &self.notes {
            write!(formatter, "\n  Note: {note}")?;
        }
        Ok(())
    }
}

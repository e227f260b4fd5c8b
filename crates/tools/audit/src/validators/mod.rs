//! Asks one shard's validators for their claims, blocks and balances.

mod snapshots;
mod statuses;

use std::{cmp::Reverse, sync::Arc, time::Duration};

use futures_util::{FutureExt, future::join_all};
use proxima_api::{ValidatorStatus, limits::MAX_PAGE_BLOCKS};
use proxima_ledger::{
    Address, BlockHash, Chain, Committee, Header, Height, ShardId, ValidatorIndex,
};
use tokio::time::{Instant, sleep};

use crate::{
    AuditReport, Finding, FindingKind, NodeSource, RequestError,
    copies::Copies,
    replay::{BalanceAnswer, Need},
    window::{AuthenticBlock, Window},
};

pub(crate) const RETRY_PAUSE: Duration = Duration::from_millis(100);

/// Why a validator is asked nothing more.
enum Exclusion {
    Absent(String),
    /// A proxy's rate limit keeps the audit from it, which says nothing about the validator.
    Limited(String),
    Faulty(Finding),
}

impl From<RequestError> for Exclusion {
    /// For a failure that is no proof of a fault.
    fn from(error: RequestError) -> Self {
        match error {
            RequestError::Limited(cause) => Self::Limited(cause),
            error => Self::Absent(error.to_string()),
        }
    }
}

/// One validator, and what it has claimed so far.
struct AuditedValidator<S> {
    index: ValidatorIndex,
    node: S,
    patience: Duration,
    /// The latest block that it named when the audit began.
    opening_tip: (Height, BlockHash),
    /// The greatest height that it has claimed since.
    claim: Height,
    latest: Option<ValidatorStatus>,
    /// The greatest height up to which a certified snapshot has excused it from serving blocks.
    excused_through: Height,
    /// What it last said that its oldest block is, if it was asked for an older one.
    oldest_block: Height,
}

/// The validators of one shard. Each takes part until its first fault.
pub(crate) struct AuditedShard<S> {
    chain: Arc<Chain>,
    shard: ShardId,
    committee: Committee,
    patience: Duration,
    /// By index.
    pub nodes: Vec<S>,
    present: Vec<AuditedValidator<S>>,
    excluded: Vec<(ValidatorIndex, Exclusion)>,
    /// Whether the last blocks that were asked for are pruned wherever they are claimed.
    pub is_pruned: bool,
    /// Whether some validator prunes, and too few are archives for one of those to be honest.
    pub may_prune: bool,
    pub copies: Copies,
}

impl<S: NodeSource> AuditedShard<S> {
    /// `None` if the network has no such shard.
    pub fn new(
        chain: &Arc<Chain>,
        shard: ShardId,
        mut nodes: Vec<S>,
        patience: Duration,
    ) -> Option<Self> {
        let committee = chain.committee(shard)?.clone();
        nodes.truncate(committee.size());
        Some(Self {
            chain: chain.clone(),
            shard,
            committee,
            patience,
            nodes,
            present: Vec::new(),
            excluded: Vec::new(),
            is_pruned: false,
            may_prune: false,
            copies: Copies::default(),
        })
    }

    /// Asks each validator that has not been found faulty for the height and hash that it claims.
    /// Genesis says who the validators are, so a gateway cannot leave one out unnoticed.
    pub async fn open(&mut self) {
        self.is_pruned = false;
        self.present.clear();
        (self.excluded).retain(|(_, why)| matches!(why, Exclusion::Faulty(_)));
        let genesis = Header::genesis(self.chain.id(), self.shard).hash(&self.chain);
        for index in self.committee.members() {
            match self.nodes.get(index.0 as usize).cloned() {
                _ if self.excluded.iter().any(|(faulty, _)| *faulty == index) => {}
                Some(node) => self.present.push(AuditedValidator {
                    index,
                    node,
                    patience: self.patience,
                    opening_tip: (Height(0), genesis),
                    claim: Height(0),
                    latest: None,
                    excused_through: Height(0),
                    oldest_block: Height(0),
                }),
                None => {
                    let why = Exclusion::Absent("no URL is known for it".into());
                    self.excluded.push((index, why));
                }
            }
        }
        let claims = (self.present.iter_mut())
            .map(|validator| validator.read_opening_claim(&self.chain, self.shard));
        let results = join_all(claims).await;
        self.exclude_failed(results);
    }

    pub fn shard(&self) -> ShardId {
        self.shard
    }

    /// Whether a block that its validators do not serve can be held against it.
    pub fn is_readable(&self) -> bool {
        !self.present.is_empty() && self.rate_limit().is_none()
    }

    fn rate_limit(&self) -> Option<&str> {
        self.excluded.iter().find_map(|(_, why)| match why {
            Exclusion::Limited(cause) => Some(cause.as_str()),
            _ => None,
        })
    }

    pub fn greatest_claim(&self) -> Height {
        self.present
            .iter()
            .map(|validator| validator.claim)
            .max()
            .unwrap_or_default()
    }

    pub async fn renew_claims(&mut self) {
        let results = join_all(self.present.iter_mut().map(AuditedValidator::renew_claim)).await;
        self.exclude_failed(results);
    }

    /// The first of the needed blocks, checked against the copy of every validator that has them.
    pub async fn fetch(&mut self, need: Need) -> Vec<AuthenticBlock> {
        // A block can be final, and its batch applied, before any validator shows it.
        let deadline = Instant::now() + self.patience;
        loop {
            if need.awaited_by.is_some() && self.greatest_claim() < need.from {
                self.renew_claims().await;
            }
            let had_claimant = self.greatest_claim() >= need.from;
            let blocks = self.fetch_window(need).await;
            let out_of_time = !had_claimant && Instant::now() >= deadline;
            let is_hopeless = !self.is_readable() || self.is_pruned || out_of_time;
            if !blocks.is_empty() || need.awaited_by.is_none() || is_hopeless {
                return blocks;
            }
            sleep(RETRY_PAUSE).await;
        }
    }

    /// One validator at a time, so that memory holds two pages however many validators there are.
    async fn fetch_window(&mut self, need: Need) -> Vec<AuthenticBlock> {
        let mut window = self.window_of_copies(need);
        // Validators that have pruned the first block go last, to be compared from where they begin.
        (self.present).sort_by_key(|it| (it.oldest_block > need.from, Reverse(it.claim)));
        let mut results = Vec::new();
        for validator in &mut self.present {
            results.push(
                validator
                    .compare_blocks(&self.chain, &mut window, need)
                    .await,
            );
        }
        self.exclude_failed(results);
        let has_pruned = |validator: &AuditedValidator<S>| validator.oldest_block > need.from;
        self.is_pruned = window.last().is_none() && self.present.iter().any(has_pruned);
        self.copies.pass(window.last().unwrap_or_default());
        window.into_blocks()
    }

    /// A page of the needed blocks, as far as they were copied. It may be empty.
    fn window_of_copies(&mut self, need: Need) -> Window {
        let mut window = Window::new(self.chain.clone(), self.shard, need.from);
        let heights = (need.from.0..=need.through.0).map(Height);
        for height in heights.take(MAX_PAGE_BLOCKS as usize) {
            let Some(copy) = self.copies.take(height) else {
                break;
            };
            if let Err(finding) = window.add(copy.served_by, height, copy.block) {
                let why = Exclusion::Faulty(finding.at(format_args!("block {height}")));
                self.exclude(copy.served_by, why);
                break;
            }
        }
        window
    }

    pub async fn ask_balances(&mut self, addresses: &[Address]) -> Vec<BalanceAnswer> {
        let mut answers = Vec::new();
        let mut results = Vec::new();
        for validator in &mut self.present {
            results.push(
                validator
                    .read_balances(self.shard, addresses, &mut answers)
                    .await,
            );
        }
        self.exclude_failed(results);
        answers
    }

    /// Reports on every validator that is faulty, absent or behind. The replay began after `start`.
    pub fn conclude(mut self, start: Height, report: &mut AuditReport) {
        let shard = self.shard;
        let name = |index| format!("validator {index} of shard {shard}");
        let none_answered = self.present.is_empty()
            && self
                .excluded
                .iter()
                .all(|(_, why)| matches!(why, Exclusion::Absent(_)));
        if none_answered {
            let message = format!("no validator of shard {shard} can be reached");
            report.add(FindingKind::Unreachable.because(message));
        }
        if let Some(cause) = self.rate_limit() {
            let message = format!("a rate limit cut the audit of shard {shard} short: {cause}");
            report.add(FindingKind::Unreachable.because(message));
        }
        self.present.sort_by_key(|validator| validator.index);
        self.report_faults(report);
        self.excluded.sort_by_key(|(index, _)| *index);
        for (index, why) in self.excluded {
            match why {
                Exclusion::Faulty(finding) => report.add(finding.at(name(index))),
                Exclusion::Limited(_) => {}
                Exclusion::Absent(cause) => {
                    report
                        .notes
                        .push(format!("{} was left out: {cause}", name(index)));
                }
            }
        }
        let tip = self
            .present
            .iter()
            .map(|validator| validator.opening_tip.0)
            .max()
            .unwrap_or_default();
        for AuditedValidator {
            index,
            opening_tip: (height, _),
            oldest_block,
            ..
        } in &self.present
        {
            if *oldest_block > start.next() {
                report.notes.push(format!(
                    "{} has no blocks before {oldest_block}",
                    name(*index)
                ));
            }
            if *height < tip {
                report.notes.push(format!(
                    "{} was behind, at height {height} of {tip}",
                    name(*index)
                ));
            }
        }
        report.totals.validators += self.present.len() as u64;
    }

    fn exclude(&mut self, index: ValidatorIndex, why: Exclusion) {
        self.present.retain(|validator| validator.index != index);
        self.excluded.retain(|(other, _)| *other != index);
        self.excluded.push((index, why));
    }

    /// Takes one result for each validator present, in their order.
    fn exclude_failed(&mut self, results: Vec<Result<(), Exclusion>>) {
        for (validator, result) in std::mem::take(&mut self.present).into_iter().zip(results) {
            match result {
                Ok(()) => self.present.push(validator),
                Err(why) => self.excluded.push((validator.index, why)),
            }
        }
    }
}

impl<S: NodeSource> AuditedValidator<S> {
    async fn read_opening_claim(&mut self, chain: &Chain, shard: ShardId) -> Result<(), Exclusion> {
        let latest = self.status().await?;
        let status = self.latest.insert(latest);
        if (status.chain_id, status.shard, status.index) != (chain.id(), shard, self.index) {
            return Err(Exclusion::Faulty(FindingKind::Identity.because(format_args!(
                "{} says that it is validator {} of shard {} on chain {}, and this genesis is of chain {}",
                self.node.url(), status.index, status.shard, status.chain_id, chain.id()
            ))));
        }
        let (height, genesis_hash) = self.opening_tip;
        (self.opening_tip, self.claim) = ((status.height, status.hash), status.height);
        self.check_opening_tip(height, genesis_hash)
    }

    async fn renew_claim(&mut self) -> Result<(), Exclusion> {
        let latest = self.status().await?;
        self.claim = self.claim.max(latest.height);
        self.latest = Some(latest);
        Ok(())
    }

    /// Compares its copy of each block with the window's. Its first page fills an empty window.
    async fn compare_blocks(
        &mut self,
        chain: &Chain,
        window: &mut Window,
        need: Need,
    ) -> Result<(), Exclusion> {
        let mut next = need.from;
        loop {
            next = next.max(self.oldest_block);
            let last = window.last().unwrap_or(need.through).min(self.claim);
            if next > last || (window.last().is_none() && next > need.from) {
                return Ok(());
            }
            let limit = (last.0 - next.0 + 1).min(MAX_PAGE_BLOCKS.into()) as u32;
            let request = || {
                self.node.blocks(next, limit).map(|answer| match answer {
                    Err(RequestError::Pruned(_)) => Ok(None),
                    answer => answer.map(Some),
                })
            };
            let Some(page) = self
                .require_answer(FindingKind::UnbackedClaim, request)
                .await?
            else {
                self.excuse_pruning(chain, need.shard, next).await?;
                continue;
            };
            if page.is_empty() {
                let message = format!(
                    "it claims height {} and does not serve block {next}",
                    self.claim
                );
                return Err(Exclusion::Faulty(
                    FindingKind::UnbackedClaim.because(message),
                ));
            }
            for copy in page.into_iter().take(limit as usize) {
                let hash = copy.block.header.hash(chain);
                (window.add(self.index, next, copy)).map_err(|finding| {
                    Exclusion::Faulty(finding.at(format_args!("block {next}")))
                })?;
                self.check_opening_tip(next, hash)?;
                next = next.next();
            }
        }
    }

    async fn read_balances(
        &mut self,
        shard: ShardId,
        addresses: &[Address],
        answers: &mut Vec<BalanceAnswer>,
    ) -> Result<(), Exclusion> {
        for &address in addresses {
            let view = self
                .require_answer(FindingKind::Balance, || self.node.account(address))
                .await?;
            // A validator could otherwise keep any balance from being compared, by dating it back.
            if view.height < self.claim {
                let message = format!(
                    "it claims height {}, then serves an account as of height {}",
                    self.claim, view.height
                );
                return Err(Exclusion::Faulty(
                    FindingKind::UnbackedClaim.because(message),
                ));
            }
            self.claim = view.height;
            answers.push(BalanceAnswer {
                shard,
                validator: self.index,
                address,
                view,
            });
        }
        Ok(())
    }

    fn check_opening_tip(&self, height: Height, hash: BlockHash) -> Result<(), Exclusion> {
        let (claimed_height, claimed) = self.opening_tip;
        if claimed_height == height && claimed != hash {
            let message =
                format!("it claims hash {claimed} at height {height}, where the block is {hash}");
            return Err(Exclusion::Faulty(
                FindingKind::UnbackedClaim.because(message),
            ));
        }
        Ok(())
    }

    /// A validator that cannot be connected to is absent at once; one that is busy is asked again.
    async fn status(&self) -> Result<ValidatorStatus, Exclusion> {
        let node = self.node.clone().with_timeout(self.patience);
        Ok(self.retry(|| node.status()).await?)
    }

    /// A validator that withholds an answer while it still gives its status is at fault. One that
    /// gives neither has gone down.
    async fn require_answer<T, F: Future<Output = Result<T, RequestError>>>(
        &self,
        kind: FindingKind,
        request: impl Fn() -> F,
    ) -> Result<T, Exclusion> {
        match self.retry(&request).await {
            Ok(answer) => return Ok(answer),
            Err(RequestError::Limited(cause)) => return Err(Exclusion::Limited(cause)),
            Err(_) => self.status().await?,
        };
        // The validator may have restarted in between.
        request().await.map_err(|error| {
            // A validator that is catching up serves its blocks, but rightly no balances.
            let is_behind = kind == FindingKind::Balance && matches!(error, RequestError::Busy(_));
            if is_behind || matches!(error, RequestError::Limited(_)) {
                return error.into();
            }
            let message = format!(
                "it claims height {} and fails to answer: {error}",
                self.claim
            );
            Exclusion::Faulty(kind.because(message))
        })
    }

    /// Asks again for as long as the answer is "later", for half the audit's patience, so that
    /// a lasting refusal is reported in its own words and not as silence.
    async fn retry<T, F: Future<Output = Result<T, RequestError>>>(
        &self,
        request: impl Fn() -> F,
    ) -> Result<T, RequestError> {
        let deadline = Instant::now() + self.patience / 2;
        loop {
            match request().await {
                Err(RequestError::Busy(_)) if Instant::now() < deadline => sleep(RETRY_PAUSE).await,
                result => return result,
            }
        }
    }
}

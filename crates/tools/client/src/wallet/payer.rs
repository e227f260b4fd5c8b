//! Takes one payment from choosing a nonce to a proof of its final status.
//!
//! A signature cannot be taken back, and any answer may be a lie. So a payment is signed at a
//! second nonce only with a proof that another transfer used the first, and a stage counts only
//! with a proof. All else that a node says merely decides what to ask next.

use std::time::Duration;

use crate::{
    ClientError, Failure,
    api::{ApiError, ErrorCode, Proven, Stage, Submission, TransferView},
};
use proxima_ledger::{AccountKey, Height, ShardId, Transfer};
use tokio::time::{Instant, sleep, timeout};

use crate::wallet::{
    Payment, Progress, Receipt, Seen, WalletError,
    evidence::{ProofSource, dishonest},
    nonce_lock::NonceLock,
};

const POLL: Duration = Duration::from_millis(10);
const RETRY_PAUSE: Duration = Duration::from_millis(250);
/// The longest between two sendings of a transfer that no block is known to hold.
const MAX_RESEND_PAUSE: Duration = Duration::from_secs(1);
/// How long a refused transfer is watched, in case the node passed it on all the same.
const REFUSAL_GRACE: Duration = Duration::from_secs(3);
/// A history without end must not keep a payment from its own proof.
const RIVAL_SEARCH_DEADLINE: Duration = Duration::from_secs(10);

pub(super) struct Payer<'a> {
    source: ProofSource<'a>,
    key: &'a AccountKey,
    payment: Payment,
    watch: &'a dyn Fn(Progress<'_>),
    started: Instant,
    turn: Option<NonceLock>,
    /// The one signed transfer that can still be executed.
    signed: Option<TransferView>,
    stages: Vec<Seen>,
    has_waited: bool,
    /// What last kept it from signing.
    obstacle: Option<ClientError>,
}

impl<'a> Payer<'a> {
    pub fn new(
        source: ProofSource<'a>,
        key: &'a AccountKey,
        payment: Payment,
        watch: &'a dyn Fn(Progress<'_>),
    ) -> Self {
        Self {
            source,
            key,
            payment,
            watch,
            started: Instant::now(),
            turn: None,
            signed: None,
            stages: Vec::new(),
            has_waited: false,
            obstacle: None,
        }
    }

    /// Goes on for as long as the end is open.
    pub async fn run(&mut self) -> Result<Receipt, WalletError> {
        if let Some(nonce) = self.payment.nonce {
            let message = format_args!("another transfer has used nonce {nonce}");
            let used = WalletError::Refused(ApiError::new(ErrorCode::NonceUsed, message));
            return self.follow(self.draft(nonce)).await?.ok_or(used);
        }
        self.take_turn().await?;
        let mut lowest = 0;
        loop {
            let transfer = self.choose(lowest).await?;
            if let Some(receipt) = self.follow(transfer).await? {
                return Ok(receipt);
            }
            (self.signed, lowest) = (None, transfer.nonce.saturating_add(1));
        }
    }

    /// Why [`Payer::run`] has not ended.
    pub fn give_up(self) -> WalletError {
        match (self.signed, self.obstacle) {
            (Some(TransferView { id, nonce, .. }), _) => WalletError::Undecided { id, nonce },
            (None, Some(obstacle)) => obstacle.into(),
            (None, None) if self.has_waited => WalletError::Refused(ApiError::new(
                ErrorCode::NonceTaken,
                "an earlier payment from this account is still pending, so nothing was sent",
            )),
            (None, None) => WalletError::Request(ClientError {
                url: self.source.node.url().to_owned(),
                failure: Failure::Timeout(self.payment.patience),
            }),
        }
    }

    async fn take_turn(&mut self) -> Result<(), WalletError> {
        loop {
            self.turn = NonceLock::try_take(self.key, self.source.chain.id())?;
            if self.turn.is_some() {
                return Ok(());
            }
            self.note_waiting();
            sleep(POLL).await;
        }
    }

    /// The transfer to sign, at the first nonce from `lowest` on that is not proven to be used.
    async fn choose(&mut self, mut lowest: u64) -> Result<Transfer, WalletError> {
        loop {
            match self.try_choose(&mut lowest).await {
                Ok(Some((transfer, balance))) if transfer.amount <= balance => return Ok(transfer),
                Ok(Some((_, balance))) => {
                    let message = format_args!("the balance of {balance} is below the amount");
                    let unfunded = ApiError::new(ErrorCode::Unfunded, message);
                    return Err(WalletError::Refused(unfunded));
                }
                Ok(None) => self.obstacle = None,
                Err(error) => self.obstacle = Some(error),
            }
            sleep(RETRY_PAUSE).await;
        }
    }

    /// Also gives the balance. `None` if an equal payment holds the nonce, since this one would be
    /// taken for its repeat. An account's own nonce is not used: a false one that is too high would
    /// leave a signature behind that comes alive some day.
    async fn try_choose(
        &mut self,
        lowest: &mut u64,
    ) -> Result<Option<(Transfer, u64)>, ClientError> {
        let (source, sender) = (self.source, self.key.address());
        let claimed = source.node.account(sender).await?.nonce;
        match source.last_sent(sender, u64::MAX, claimed > 0).await? {
            Some(last) => *lowest = last.nonce.saturating_add(1).max(*lowest),
            None if claimed > *lowest => {
                // Where history is pruned, a snapshot shows how far the nonces have come.
                let proven = source.proven_balance(sender).await;
                *lowest = proven.map_or(0, |(_, it)| it.account.nonce).max(*lowest);
                if claimed > *lowest {
                    let cause = format_args!("no history shows that the next nonce is {claimed}");
                    return Err(dishonest(source.node, cause));
                }
            }
            None => {}
        }
        let transfer = self.draft(*lowest);
        let id = transfer.id(source.chain.id());
        let twin = unless_refused(source.node.transfer(id).await)?;
        if unless_refused(source.proven(id).await)?.is_some() {
            *lowest = lowest.saturating_add(1);
            return Ok(None);
        }
        // A node that names an end and cannot prove it is lying.
        if twin.is_some_and(|twin| !twin.status.is_final()) {
            self.note_waiting();
            return Ok(None);
        }
        let balance = source.node.account(sender).await?.balance;
        Ok(Some((transfer, balance)))
    }

    /// Signs and sends. `None` once it is proven that another transfer has used the nonce.
    async fn follow(&mut self, transfer: Transfer) -> Result<Option<Receipt>, WalletError> {
        let ProofSource { node, chain } = self.source;
        let view = *self.signed.insert(TransferView::new(transfer, chain.id()));
        let submission = Submission::from(self.key.sign(transfer, chain.id()));
        // A mempool is not durable, and sending the same transfer again is always safe.
        let mut refusal = self.submit(&submission).await;
        let (mut resend_at, mut pause) = (Instant::now() + RETRY_PAUSE, RETRY_PAUSE);
        let (mut last_claim, mut last_hope) = (Stage::Pending, Instant::now());
        loop {
            let is_due = Instant::now() >= resend_at;
            let answer = node.transfer(view.id).await;
            let seems_pruned = answer.as_ref().is_err_and(ClientError::is_pruned);
            let claim = answer.ok().flatten().map(|claim| claim.status);
            if claim == Some(Stage::Pending) {
                self.note_pending();
            }
            let is_news = claim.is_some_and(|claim| claim > last_claim);
            last_claim = last_claim.max(claim.unwrap_or(last_claim));
            if (is_news || is_due)
                && let Ok(Some(proven)) = self.source.proven(view.id).await
                && let Some(receipt) = self.note_proven(proven)
            {
                return Ok(Some(receipt));
            }
            if is_due {
                if self.stage() <= Some(Stage::Pending) {
                    if self.is_displaced(view).await {
                        return Ok(None);
                    }
                    if seems_pruned && self.is_nonce_used(view).await && self.is_pruned(view).await
                    {
                        return Err(used_in_pruned_block(view.nonce));
                    }
                    refusal = self.submit(&submission).await;
                } else if seems_pruned && self.is_pruned(view).await {
                    return Err(WalletError::EndPruned(view.id));
                }
                pause = (2 * pause).min(MAX_RESEND_PAUSE);
                resend_at = Instant::now() + pause;
            }
            match &refusal {
                Some(refusal) if claim.is_none() && self.stage() <= Some(Stage::Pending) => {
                    if is_due && last_hope.elapsed() >= REFUSAL_GRACE {
                        return Err(refused_after_signing(refusal, view.nonce));
                    }
                }
                _ => last_hope = Instant::now(),
            }
            sleep(claim.map_or(RETRY_PAUSE, |_| POLL)).await;
        }
    }

    /// Gives a refusal that waiting will not change. One over the nonce is none: if it is true, a
    /// proof of the other transfer follows.
    async fn submit(&mut self, submission: &Submission) -> Option<ApiError> {
        let Err(error) = self.source.node.submit(submission).await else {
            self.note_pending();
            return None;
        };
        let is_conflict = |code| matches!(code, ErrorCode::NonceTaken | ErrorCode::NonceUsed);
        let refusal = error.api_error().cloned();
        refusal.filter(|refusal| !refusal.retryable && !is_conflict(refusal.code))
    }

    async fn is_displaced(&self, own: TransferView) -> bool {
        let search = async {
            let account = self.source.node.account(own.from).await.ok()?;
            let is_used = account.nonce > own.nonce;
            let last = self.source.last_sent(own.from, own.nonce, is_used);
            last.await.ok()?
        };
        let found = timeout(RIVAL_SEARCH_DEADLINE, search).await.ok().flatten();
        found.is_some_and(|other| other.nonce == own.nonce && other.id != own.id)
    }

    /// Whether a snapshot proves it.
    async fn is_nonce_used(&self, own: TransferView) -> bool {
        let proven = self.source.proven_balance(own.from).await;
        proven.is_ok_and(|(_, proven)| proven.account.nonce > own.nonce)
    }

    /// Asks once more, because the transfer may have moved on since it last seemed to be pruned.
    async fn is_pruned(&self, own: TransferView) -> bool {
        (self.source.node.transfer(own.id).await).is_err_and(|it| it.is_pruned())
    }

    fn draft(&self, nonce: u64) -> Transfer {
        Transfer {
            from: self.key.address(),
            to: self.payment.to,
            amount: self.payment.amount,
            nonce,
            mode: self.payment.mode,
            existing_only: self.payment.existing_only,
        }
    }

    fn stage(&self) -> Option<Stage> {
        self.stages.last().map(|seen| seen.status)
    }

    fn note_waiting(&mut self) {
        if !std::mem::replace(&mut self.has_waited, true) {
            (self.watch)(Progress::Waiting);
        }
    }

    fn note_pending(&mut self) {
        let home = self.source.chain.shard_of(&self.key.address());
        self.note(Stage::Pending, home, None);
    }

    /// Gives the receipt if this is the end.
    fn note_proven(&mut self, proven: Proven) -> Option<Receipt> {
        // The nonce is used, so the next payment can be chosen while this one crosses.
        self.turn = None;
        let status = proven.status.into();
        self.note(status, proven.shard, Some(proven.height));
        status.is_final().then(|| Receipt {
            transfer: proven.transfer,
            status,
            stages: self.stages.clone(),
        })
    }

    fn note(&mut self, status: Stage, shard: ShardId, height: Option<Height>) {
        // Validators that lag may still give an earlier stage.
        if self.stage() < Some(status) {
            let seen = Seen {
                status,
                shard,
                height,
                after_ms: self.started.elapsed().as_millis(),
            };
            (self.watch)(Progress::Reached(&seen));
            self.stages.push(seen);
        }
    }
}

/// A gateway cannot deny an id while any shard is out of reach, and that must not stop payments in
/// the others. The sender's own shard is asked for the balance afterwards, and has to answer that.
/// Nor can it once blocks are pruned, but no transfer in those has a nonce that is still free.
fn unless_refused<T>(answer: Result<Option<T>, ClientError>) -> Result<Option<T>, ClientError> {
    match answer {
        Err(error) if error.code() == Some(ErrorCode::Unavailable) || error.is_pruned() => Ok(None),
        answer => answer,
    }
}

/// No proof shows that a refused transfer will never run, so the user must not sign another.
fn refused_after_signing(refusal: &ApiError, nonce: u64) -> WalletError {
    let message = format_args!(
        "{}; to try again without paying twice, repeat the command with --nonce {nonce}",
        refusal.message
    );
    WalletError::Refused(ApiError::new(refusal.code, message))
}

fn used_in_pruned_block(nonce: u64) -> WalletError {
    let message = format_args!(
        "nonce {nonce} has been used, perhaps by this very payment, in a block that is pruned; \
         nothing was paid again"
    );
    WalletError::Refused(ApiError::new(ErrorCode::NonceUsed, message))
}

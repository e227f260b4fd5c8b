//! Pays a load's accounts from the faucets, within each shard.

use std::{
    collections::{BTreeSet, HashMap},
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use futures_util::future::try_join_all;
use proxima_client::{
    Client, ClientError,
    api::{AccountView, ErrorCode, Network, Submission},
};
use proxima_ledger::{AccountKey, Address, ChainId, Height, Mode, ShardId, Transfer, TransferId};
use tokio::time::sleep;

use super::{OnProgress, RETRY_PAUSE, clock::Clock};
use crate::{LoadError, Progress};

const MAX_ROUND_TRANSFERS: usize = 1_000;
const MIN_ROUND_TRANSFERS: usize = 16;
/// A round ends when none of its transfers has settled for this long.
const ROUND_WAIT: Duration = Duration::from_secs(2);

/// Pays each address its amount, and gives the height by which each shard had done so.
pub(super) async fn fund(
    client: &Client,
    network: &Network,
    faucets: &[AccountKey],
    grants: Vec<(Address, u64)>,
    (clock, patience): (&Clock, Duration),
    progress: OnProgress<'_>,
) -> Result<Vec<Height>, LoadError> {
    let shards = network.shards.len() as u16;
    let (accounts, funded) = (grants.len() as u64, AtomicU64::new(0));
    let paid = |more: u64| {
        let funded = funded.fetch_add(more, Ordering::Relaxed) + more;
        progress(Progress::Funding { funded, accounts });
    };
    paid(0);
    let mut fundings = Vec::new();
    for shard in (0..shards).map(ShardId) {
        let lives_here = |address: Address| proxima_ledger::shard_of(&address, shards) == shard;
        let faucet = faucets.iter().find(|key| lives_here(key.address()));
        let grants: Vec<_> = (grants.iter().copied().filter(|it| lives_here(it.0))).collect();
        let funding = Funding {
            client,
            clock,
            chain: network.chain_id,
            shard,
            faucet: faucet.ok_or(LoadError::NoFaucet(shard))?,
            unpaid: (0..grants.len()).collect(),
            grants,
            sent: HashMap::new(),
            round_size: MAX_ROUND_TRANSFERS,
            read_height: None,
            last_refusal: None,
        };
        fundings.push(funding.complete(patience, &paid));
    }
    try_join_all(fundings).await
}

/// One shard's funding. It goes in rounds that each start from the faucet's present nonce, and
/// believes only outcomes, so another load may win any of the nonces that it tries.
struct Funding<'a> {
    client: &'a Client,
    clock: &'a Clock,
    chain: ChainId,
    shard: ShardId,
    faucet: &'a AccountKey,
    grants: Vec<(Address, u64)>,
    /// Indexes into `grants`.
    unpaid: BTreeSet<usize>,
    /// The nonce and the grant of each transfer that may yet settle.
    sent: HashMap<TransferId, (u64, usize)>,
    round_size: usize,
    /// The last block whose outcomes have been read.
    read_height: Option<Height>,
    last_refusal: Option<String>,
}

impl Funding<'_> {
    async fn complete(
        mut self,
        patience: Duration,
        paid: &(dyn Fn(u64) + Sync),
    ) -> Result<Height, LoadError> {
        let (mut last_progress, mut last_nonce) = (self.clock.now(), 0);
        loop {
            let unpaid = self.unpaid.len();
            let round = match self.client.account(self.faucet.address()).await {
                Ok(faucet) => {
                    self.check_balance(faucet.balance)?;
                    // A load that loses every race is still in a queue that moves.
                    if faucet.nonce > last_nonce {
                        (last_progress, last_nonce) = (self.clock.now(), faucet.nonce);
                    }
                    self.round(faucet).await
                }
                Err(error) => Err(error),
            };
            if let Err(error) = round {
                self.last_refusal = Some(error.to_string());
            }
            if let (true, Some(height)) = (self.unpaid.is_empty(), self.read_height) {
                paid(unpaid as u64);
                return Ok(height);
            }
            if self.unpaid.len() < unpaid {
                paid((unpaid - self.unpaid.len()) as u64);
                last_progress = self.clock.now();
            } else if self.clock.now() < last_progress + patience {
                sleep(RETRY_PAUSE).await;
            } else {
                let silence = "its transfers were accepted but did not settle";
                return Err(LoadError::Funding {
                    shard: self.shard,
                    cause: self.last_refusal.unwrap_or_else(|| silence.to_owned()),
                });
            }
        }
    }

    fn check_balance(&self, balance: u64) -> Result<(), LoadError> {
        let amounts = self.unpaid.iter().map(|grant| self.grants[*grant].1);
        match amounts.fold(0, u64::saturating_add) {
            needed if needed > balance => Err(LoadError::FaucetShort {
                shard: self.shard,
                balance,
                needed,
            }),
            _ => Ok(()),
        }
    }

    async fn round(&mut self, faucet: AccountView) -> Result<(), ClientError> {
        // Whatever earlier rounds paid in the meantime must not be paid again.
        while *self.read_height.get_or_insert(faucet.height) < faucet.height {
            if !self.read_outcomes().await? {
                return Ok(());
            }
        }
        self.sent.retain(|_, (nonce, _)| *nonce >= faucet.nonce);
        let mut batch: Vec<Submission> = Vec::new();
        let nonces = faucet.nonce..u64::MAX;
        for (&grant, nonce) in self.unpaid.iter().zip(nonces).take(self.round_size) {
            let (to, amount) = self.grants[grant];
            let transfer = Transfer {
                from: self.faucet.address(),
                to,
                amount,
                nonce,
                mode: Mode::Receipt,
                existing_only: false,
            };
            self.sent.insert(transfer.id(self.chain), (nonce, grant));
            batch.push(self.faucet.sign(transfer, self.chain).into());
        }
        if batch.is_empty() {
            return Ok(());
        }
        let answers = self.client.submit_all(&batch).await?;
        let refusals = answers.iter().filter_map(|answer| answer.as_ref().err());
        self.last_refusal = refusals.map(ToString::to_string).next();
        // A nonce that another load holds leaves no gap; any other refusal does.
        let runnable = answers.iter().take_while(|answer| match answer {
            Ok(_) => true,
            Err(error) => matches!(error.code, ErrorCode::NonceTaken | ErrorCode::NonceUsed),
        });
        self.round_size =
            (2 * runnable.clone().count()).clamp(MIN_ROUND_TRANSFERS, MAX_ROUND_TRANSFERS);
        let Some(last) = runnable.flatten().last() else {
            return Ok(());
        };
        let mut deadline = self.clock.now() + ROUND_WAIT;
        while self.sent.contains_key(last) && self.clock.now() < deadline {
            let unpaid = self.unpaid.len();
            self.read_outcomes().await?;
            if self.unpaid.len() < unpaid {
                deadline = self.clock.now() + ROUND_WAIT;
            }
        }
        Ok(())
    }

    /// Gives whether there was a new block.
    async fn read_outcomes(&mut self) -> Result<bool, ClientError> {
        let from = self.read_height.unwrap_or_default().next();
        let page = (self.client.shard_outcomes(self.shard, from, ROUND_WAIT / 4)).await;
        // A grant that was paid in a pruned block is paid again, which does no harm.
        if let Some(last) = (page.as_ref().err()).and_then(ClientError::last_pruned_block) {
            self.read_height = Some(last.max(from));
        }
        let page = page?;
        for block in &page.blocks {
            self.read_height = Some(block.height);
            for (_, grant) in block.settled.iter().filter_map(|id| self.sent.remove(id)) {
                self.unpaid.remove(&grant);
            }
        }
        Ok(!page.blocks.is_empty())
    }
}

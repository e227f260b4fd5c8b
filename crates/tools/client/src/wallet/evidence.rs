//! Reads from a node that may lie, and believes only what a proof backs.

use std::sync::Arc;

use crate::{
    Client, ClientError, Failure,
    api::{
        BalanceProof, HistoryQuery, Proven, ProvenBalance, TransferView,
        limits::MAX_HISTORY_ENTRIES,
    },
};
use proxima_ledger::{Address, Chain, Status, TransferId};

/// The transfer wanted is nearly always among an account's latest few.
const FIRST_PAGE_ENTRIES: u32 = 16;

/// A node, and the genesis that its answers are checked against.
#[derive(Clone, Copy)]
pub(super) struct ProofSource<'a> {
    pub node: &'a Client,
    pub chain: &'a Chain,
}

impl ProofSource<'_> {
    /// `None` if the node has no proof. One that is not valid is an error.
    pub async fn proven(self, id: TransferId) -> Result<Option<Proven>, ClientError> {
        let Some(proof) = self.node.proof(id).await? else {
            return Ok(None);
        };
        match proof.verify(self.chain) {
            Ok(proven) if proven.transfer.id == id => Ok(Some(proven)),
            Ok(_) => Err(dishonest(
                self.node,
                "it sent the proof of another transfer",
            )),
            Err(error) => Err(dishonest(self.node, error)),
        }
    }

    /// The account in the newest snapshot. Its nonce is a floor, since nonces never fall.
    pub async fn proven_balance(
        self,
        address: Address,
    ) -> Result<(BalanceProof, ProvenBalance), ClientError> {
        let proof = self.node.balance_proof(address).await?;
        match proof.verify(self.chain) {
            Ok(proven) if proven.address == address => Ok((proof, proven)),
            Ok(_) => Err(dishonest(self.node, "it sent the proof of another account")),
            Err(error) => Err(dishonest(self.node, error)),
        }
    }

    /// The transfer with which `sender` used its highest nonce up to `highest`. `None` if the node
    /// lists none. Unless `is_expected`, only the latest entries of the history are read.
    pub async fn last_sent(
        self,
        sender: Address,
        highest: u64,
        is_expected: bool,
    ) -> Result<Option<TransferView>, ClientError> {
        let mut query = HistoryQuery {
            before: None,
            limit: Some(FIRST_PAGE_ENTRIES),
        };
        loop {
            let page = self.node.history(sender, &query).await?;
            // A refund is recorded late, out of the order of nonces.
            let debits = page
                .entries
                .iter()
                .filter(|it| it.status != Status::Refunded);
            let mut transfers = debits.map(|entry| entry.transfer);
            if let Some(listed) = transfers.find(|it| it.from == sender && it.nonce <= highest) {
                return match self.proven(listed.id).await? {
                    Some(proven) if proven.transfer == listed => Ok(Some(listed)),
                    _ => Err(dishonest(
                        self.node,
                        format_args!("no proof shows that nonce {} is used", listed.nonce),
                    )),
                };
            }
            if !is_expected || page.entries.is_empty() || page.next.is_none() {
                return Ok(None);
            }
            (query.before, query.limit) = (page.next, Some(MAX_HISTORY_ENTRIES));
        }
    }
}

/// Fetches genesis from the node, which is trusted for it.
pub(super) async fn fetch_chain(node: &Client) -> Result<Arc<Chain>, ClientError> {
    Chain::new(node.genesis().await?).map_err(|error| dishonest(node, error))
}

/// The error for an answer that an honest node would not have given.
pub(super) fn dishonest(node: &Client, cause: impl ToString) -> ClientError {
    ClientError {
        url: node.url().to_owned(),
        failure: Failure::Malformed(cause.to_string()),
    }
}

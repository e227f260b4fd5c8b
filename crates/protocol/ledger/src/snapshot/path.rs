//! Shows an account's balance and nonce in a certified snapshot, or that it has none.

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::{Id, merkle};

use super::{
    Chunk, Shape, SnapshotCertificate, SnapshotError, SnapshotStatement, VerifiedManifest,
    chunk::account_leaf,
};
use crate::{Account, Address, Chain};

/// One account's leaf, with its way up to the root of all chunks.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
struct Witness {
    rank: u64,
    entry: (Address, Account),
    to_chunk: merkle::Proof,
    chunk_root: Id,
    to_top: merkle::Proof,
}

/// All that ties an account to a quorum's signatures.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct AccountPath {
    certificate: SnapshotCertificate,
    shape: Shape,
    chunks_root: Id,
    /// The last account up to the address.
    at_or_below: Option<Witness>,
    /// The next one, if the address has no account.
    above: Option<Witness>,
}

impl AccountPath {
    /// `chunks` are in order, each with its index, and include those on both sides of `address`.
    pub fn new(manifest: &VerifiedManifest, address: Address, chunks: &[(u32, Chunk)]) -> Self {
        let witness = |(index, chunk): &(u32, Chunk), position: usize| {
            let first_rank = manifest.shape.first_rank(*index);
            Some(Witness {
                rank: first_rank + position as u64,
                entry: *chunk.accounts().get(position)?,
                to_chunk: merkle::Proof::new(&chunk.leaves(first_rank), position)?,
                chunk_root: *manifest.chunk_roots.get(*index as usize)?,
                to_top: merkle::Proof::new(&manifest.chunk_roots, *index as usize)?,
            })
        };
        let up_to = |(_, chunk): &(u32, Chunk)| {
            (chunk.accounts()).partition_point(|(each, _)| *each <= address)
        };
        let at_or_below =
            (chunks.iter().rev()).find_map(|each| witness(each, up_to(each).checked_sub(1)?));
        let is_present = at_or_below.as_ref().is_some_and(|it| it.entry.0 == address);
        let above = (chunks.iter().filter(|_| !is_present)).find_map(|it| witness(it, up_to(it)));
        Self {
            certificate: manifest.certified().certificate.clone(),
            shape: manifest.shape,
            chunks_root: merkle::root(&manifest.chunk_roots),
            at_or_below,
            above,
        }
    }

    /// What it says of the account, unchecked. One that has never appeared has zeros.
    pub fn account(&self, address: Address) -> Account {
        let own = (self.at_or_below.as_ref()).filter(|witness| witness.entry.0 == address);
        own.map(|witness| witness.entry.1).unwrap_or_default()
    }

    /// Checks [`AccountPath::account`] against the genesis keys of the address's shard.
    pub fn verify(
        &self,
        chain: &Chain,
        address: Address,
    ) -> Result<SnapshotStatement, SnapshotError> {
        let statement = self.certificate.statement;
        let is_under_root = |witness: &Witness| {
            let leaf = account_leaf(witness.rank, &witness.entry);
            witness.to_chunk.verify(&leaf, &witness.chunk_root)
                && (witness.to_top).verify(&witness.chunk_root, &self.chunks_root)
        };
        let is_sound = self.shape.root_over(&self.chunks_root) == statement.root
            && (self.at_or_below.iter().chain(&self.above)).all(is_under_root)
            && self.encloses(address);
        if !is_sound {
            return Err(SnapshotError::Path);
        }
        self.certificate.verify(chain, chain.shard_of(&address))?;
        Ok(statement)
    }

    /// Whether the witnesses are the account itself, or its two neighbours.
    fn encloses(&self, address: Address) -> bool {
        let next_rank = match &self.at_or_below {
            Some(own) if own.entry.0 == address => return true,
            Some(below) if below.entry.0 < address => below.rank.saturating_add(1),
            Some(_) => return false,
            None => 0,
        };
        match &self.above {
            Some(above) => above.entry.0 > address && above.rank == next_rank,
            None => self.shape.accounts == next_rank,
        }
    }
}

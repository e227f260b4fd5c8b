//! What a snapshot consists of: making one, checking its chunks, and turning it into a state.

use std::{num::NonZeroU32, ops::Deref, sync::Arc};

use borsh::{BorshDeserialize, BorshSerialize};
use proxima_digest::{Id, merkle};

use super::{Chunk, SnapshotCertificate, SnapshotError, SnapshotStatement};
use crate::{Certificate, CertifiedHeader, Chain, Hash, Height, Snapshot, State, ids::tagged_hash};

/// How many entries a snapshot has, and how they are cut. The chunks of accounts come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Shape {
    pub accounts: u64,
    pub escrows: u64,
    pub chunk_entries: NonZeroU32,
}

impl Shape {
    pub fn account_chunks(&self) -> u32 {
        u32::try_from(self.accounts.div_ceil(self.chunk_entries.get().into())).unwrap_or(u32::MAX)
    }

    pub(super) fn first_rank(&self, chunk: u32) -> u64 {
        u64::from(chunk) * u64::from(self.chunk_entries.get())
    }

    /// The snapshot's root, given that of the tree over its chunks' roots.
    pub(super) fn root_over(&self, chunks: &Id) -> Hash {
        Hash(tagged_hash("proxima/snapshot/v1", &(self, chunks)))
    }
}

/// A snapshot without its entries.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Manifest {
    /// The block after which the state stood like this.
    pub tip: CertifiedHeader,
    pub shape: Shape,
    pub chunk_roots: Vec<Id>,
}

impl Manifest {
    pub fn height(&self) -> Height {
        self.tip.header.height
    }

    pub fn chunk_count(&self) -> u32 {
        u32::try_from(self.chunk_roots.len()).unwrap_or(u32::MAX)
    }

    pub fn statement(&self, chain: &Chain) -> SnapshotStatement {
        SnapshotStatement {
            height: self.height(),
            block: self.tip.header.hash(chain),
            root: self.shape.root_over(&merkle::root(&self.chunk_roots)),
        }
    }
}

/// A snapshot that a validator has made of its own state, and that has no certificate yet.
#[derive(Clone, Debug)]
pub struct BuiltSnapshot {
    pub manifest: Manifest,
    pub chunks: Vec<Arc<Chunk>>,
}

impl BuiltSnapshot {
    /// Sorts and hashes the whole state. `certificate` is that of its last block.
    pub fn of(state: State, certificate: Certificate, chunk_entries: NonZeroU32) -> Self {
        let Snapshot {
            tip: header,
            accounts,
            escrows,
        } = state.snapshot();
        // While this copy lives, the replica's writes have to gather beside its accounts.
        drop(state);
        let shape = Shape {
            accounts: accounts.len() as u64,
            escrows: escrows.len() as u64,
            chunk_entries,
        };
        let size = chunk_entries.get() as usize;
        let accounts = (accounts.chunks(size)).map(|run| Chunk::Accounts(run.to_vec()));
        let escrows = (escrows.chunks(size)).map(|run| Chunk::Escrows(run.to_vec()));
        let chunks: Vec<_> = accounts.chain(escrows).map(Arc::new).collect();
        let chunk_roots = ((0..).zip(&chunks))
            .map(|(index, chunk)| merkle::root(&chunk.leaves(shape.first_rank(index))))
            .collect();
        let tip = CertifiedHeader {
            header,
            certificate,
        };
        let manifest = Manifest {
            tip,
            shape,
            chunk_roots,
        };
        Self { manifest, chunks }
    }
}

/// A manifest with a certificate that nobody has checked yet.
#[derive(Clone, Debug, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct CertifiedManifest {
    pub manifest: Manifest,
    pub certificate: SnapshotCertificate,
}

impl CertifiedManifest {
    /// Checks both certificates against the genesis keys of the header's shard.
    pub fn verify(self, chain: &Chain) -> Result<VerifiedManifest, SnapshotError> {
        self.manifest.tip.clone().verify(chain)?;
        self.verify_own(chain)
    }

    /// [`CertifiedManifest::verify`] for one whose block is known to be final.
    pub fn verify_own(self, chain: &Chain) -> Result<VerifiedManifest, SnapshotError> {
        if self.certificate.statement != self.manifest.statement(chain) {
            return Err(SnapshotError::OtherSnapshot);
        }
        (self.certificate).verify(chain, self.manifest.tip.header.shard)?;
        Ok(VerifiedManifest(Arc::new(self)))
    }
}

/// A manifest that a quorum has signed. Clones share it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifiedManifest(Arc<CertifiedManifest>);

impl VerifiedManifest {
    pub fn certified(&self) -> &CertifiedManifest {
        &self.0
    }

    pub fn check_chunk(&self, index: u32, chunk: &Chunk) -> Result<(), SnapshotError> {
        // The size comes first, so that an oversized chunk buys no hashing.
        let is_right = |root: &Id| {
            chunk.entry_count() <= self.shape.chunk_entries.get() as usize
                && merkle::root(&chunk.leaves(self.shape.first_rank(index))) == *root
        };
        (self.chunk_roots.get(index as usize).is_some_and(is_right))
            .then_some(())
            .ok_or(SnapshotError::Chunk(index))
    }

    /// The state, from all its chunks, each of which has passed [`VerifiedManifest::check_chunk`].
    pub fn state<'a>(
        &self,
        chain: Arc<Chain>,
        chunks: impl IntoIterator<Item = &'a Chunk>,
    ) -> Option<State> {
        let (mut accounts, mut escrows) = (Vec::new(), Vec::new());
        for chunk in chunks {
            accounts.extend(chunk.accounts());
            escrows.extend(chunk.escrows());
        }
        let snapshot = Snapshot {
            tip: self.tip.header.clone(),
            accounts,
            escrows,
        };
        State::restore(chain, snapshot).filter(|state| {
            let counts = [state.account_count(), state.escrow_count()];
            counts.map(|count| count as u64) == [self.shape.accounts, self.shape.escrows]
        })
    }
}

impl Deref for VerifiedManifest {
    type Target = Manifest;

    fn deref(&self) -> &Manifest {
        &self.0.manifest
    }
}

//! Keys that charge for each signature that they make or check.

use std::{
    num::NonZeroU32,
    ops::AddAssign,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use proxima_ledger::{
    Committee, Scheme, Signature, Signer, Signers, ValidatorIndex, VoteSignature,
};

use crate::{Cost, Costs};

/// Time spent on signatures.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SignatureWork {
    serial_ns: u64,
    /// Additions of votes and keys, which several cores could share.
    divisible_ns: u64,
}

impl SignatureWork {
    pub fn on_cores_ns(self, cores: u64) -> u64 {
        self.serial_ns + self.divisible_ns / cores
    }
}

impl AddAssign for SignatureWork {
    fn add_assign(&mut self, other: Self) {
        self.serial_ns += other.serial_ns;
        self.divisible_ns += other.divisible_ns;
    }
}

/// Adds up the cost of the signatures that a world's nodes make and check. Clones share the sum.
#[derive(Clone)]
pub struct SignatureMeter(Arc<Tally>);

struct Tally {
    costs: Costs,
    serial_ns: AtomicU64,
    divisible_ns: AtomicU64,
}

impl SignatureMeter {
    pub fn new(costs: Costs) -> Self {
        Self(Arc::new(Tally {
            costs,
            serial_ns: AtomicU64::default(),
            divisible_ns: AtomicU64::default(),
        }))
    }

    /// The same committee, whose checks are charged to this meter.
    pub fn committee(&self, committee: Committee) -> Committee {
        let size = NonZeroU32::new(committee.size() as u32).expect("a committee has a member");
        Committee::new(size, Arc::new(self.around(committee)))
    }

    /// The same signer, whose signatures are charged to this meter.
    pub fn signer(&self, signer: Arc<dyn Signer>) -> Arc<dyn Signer> {
        Arc::new(self.around(signer))
    }

    /// The work since the last call. One node steps at a time, so all of it is that node's.
    pub fn take(&self) -> SignatureWork {
        SignatureWork {
            serial_ns: self.0.serial_ns.swap(0, Relaxed),
            divisible_ns: self.0.divisible_ns.swap(0, Relaxed),
        }
    }

    pub(crate) fn costs(&self) -> &Costs {
        &self.0.costs
    }

    fn around<T>(&self, keys: T) -> Metered<T> {
        Metered {
            keys,
            meter: self.clone(),
        }
    }

    fn charge(&self, cost: Cost) {
        self.0
            .serial_ns
            .fetch_add(self.0.costs.ns(cost, 1), Relaxed);
    }

    fn charge_additions(&self, cost: Cost, count: usize) {
        self.0
            .divisible_ns
            .fetch_add(self.0.costs.ns(cost, count), Relaxed);
    }

    fn charge_verification(&self, keys: usize) {
        self.charge(Cost::VerifyVotes);
        self.charge_additions(Cost::AddKey, keys);
    }
}

struct Metered<T> {
    keys: T,
    meter: SignatureMeter,
}

impl Scheme for Metered<Committee> {
    fn aggregate(&self, votes: &[VoteSignature]) -> Option<VoteSignature> {
        self.meter
            .charge_additions(Cost::AggregateVote, votes.len());
        self.keys.scheme().aggregate(votes)
    }

    fn verify_votes(
        &self,
        signers: &mut dyn Iterator<Item = ValidatorIndex>,
        message: &[u8],
        signature: &VoteSignature,
    ) -> bool {
        let mut count = 0;
        let counted = &mut signers.inspect(|_| count += 1);
        let is_valid = self.keys.scheme().verify_votes(counted, message, signature);
        self.meter.charge_verification(count);
        is_valid
    }

    fn verify_bitmap(&self, signers: &Signers, message: &[u8], signature: &VoteSignature) -> bool {
        self.meter.charge_verification(signers.count());
        self.keys
            .scheme()
            .verify_bitmap(signers, message, signature)
    }

    fn verify_identity(
        &self,
        signer: ValidatorIndex,
        message: &[u8],
        signature: &Signature,
    ) -> bool {
        self.meter.charge(Cost::Verify);
        self.keys
            .scheme()
            .verify_identity(signer, message, signature)
    }
}

impl Signer for Metered<Arc<dyn Signer>> {
    fn sign_vote(&self, message: &[u8]) -> VoteSignature {
        self.meter.charge(Cost::SignVote);
        self.keys.sign_vote(message)
    }

    fn sign_identity(&self, message: &[u8]) -> Signature {
        self.meter.charge(Cost::Sign);
        self.keys.sign_identity(message)
    }
}

//! Making snapshots, and collecting a quorum's signatures on them.
//!
//! One is made at every height that the interval divides, and one when blocks stop coming. Without
//! the second, an idle shard's latest balances could not be proven until others had paid more.

use std::collections::BTreeMap;

use proxima_consensus::Recipients;
use proxima_ledger::{
    Height, Millis, Signers, ValidatorIndex, VoteSignature, backed_off_ms,
    snapshot::{
        BuiltSnapshot, CertifiedManifest, SnapshotCertificate, SnapshotError, SnapshotStatement,
        VerifiedManifest,
    },
};

use super::{
    SnapshotAction, SnapshotJob, SnapshotMessage, asked_intervals::AskedIntervals, draft::Draft,
};
use crate::{Replica, Sender};

/// A snapshot that falls due while this many are being built is left out.
const MAX_BUILDS: usize = 2;
/// The snapshots that wait for signatures, and the signatures that are kept from each peer.
const MAX_UNCERTIFIED: usize = 4;
/// A snapshot that is this far behind the newest will not be certified any more.
const UNCERTIFIED_BLOCKS: u64 = 64;
/// An idle shard waits a millisecond longer for so many entries, which holds its snapshots to about
/// 1% of a core.
const ENTRIES_PER_IDLE_MS: u64 = 16;

type Share = (SnapshotStatement, VoteSignature);

struct Uncertified {
    built: BuiltSnapshot,
    own: Share,
}

/// The snapshots that this validator is making.
#[derive(Default)]
pub struct Making {
    builds: usize,
    last_begun: Height,
    /// The last snapshot that state sync made the state.
    installed: Height,
    /// When the shard counts as idle, if no block comes first.
    idle_at: Option<Millis>,
    /// When a block first came after the newest stored snapshot.
    pub outdated_at: Option<Millis>,
    uncertified: BTreeMap<Height, Uncertified>,
    /// Peers' signatures, unverified. They may be ahead of this validator's own.
    shares: BTreeMap<ValidatorIndex, BTreeMap<Height, Share>>,
    resend_at: Option<Millis>,
    resends: u32,
    asked: AskedIntervals,
}

impl Making {
    pub fn next_deadline(&self) -> Option<Millis> {
        self.idle_at.into_iter().chain(self.resend_at).min()
    }

    /// Forgets what was made from the state that the snapshot at `height` has replaced.
    pub fn note_installed(&mut self, height: Height) {
        (self.last_begun, self.installed, self.resend_at) = (height, height, None);
        self.uncertified.clear();
    }

    fn signatures_on(&self, statement: &SnapshotStatement) -> Vec<(ValidatorIndex, VoteSignature)> {
        let of_peer = |(peer, shares): (&ValidatorIndex, &BTreeMap<Height, Share>)| {
            let (signed, signature) = shares.get(&statement.height)?;
            (signed == statement).then_some((*peer, *signature))
        };
        self.shares.iter().filter_map(of_peer).collect()
    }
}

impl Replica {
    /// To be called when a block with so many items has become the state's last.
    pub(crate) fn snapshot_if_due(&mut self, items: usize) {
        let Some(interval) = self.snapshot_interval(items) else {
            return;
        };
        self.await_idleness();
        self.snapshots.making.outdated_at.get_or_insert(self.now);
        let (height, faults) = (self.state.height(), self.seat.committee.faults());
        let asked = self.snapshots.making.asked.at(height, faults);
        if height
            .0
            .is_multiple_of(interval.min(asked.unwrap_or(interval)))
        {
            self.begin_snapshot();
        }
    }

    pub(super) fn snapshot_interval(&self, items: usize) -> Option<u64> {
        let retention = self.snapshots.policy?.retention;
        Some(retention.interval_blocks(self.state_entries(), items as u64))
    }

    /// Has a snapshot made once no block has come for a while.
    pub(super) fn await_idleness(&mut self) {
        let wait_ms = self.timing.announce_ms.max(1) + self.state_entries() / ENTRIES_PER_IDLE_MS;
        self.snapshots.making.idle_at = Some(self.now.plus(wait_ms));
    }

    fn state_entries(&self) -> u64 {
        (self.state.account_count() + self.state.escrow_count()) as u64
    }

    pub(super) fn continue_making(&mut self) {
        if self.now.fires(&mut self.snapshots.making.idle_at) && !self.begin_snapshot() {
            self.await_idleness();
        }
        if self.now.fires(&mut self.snapshots.making.resend_at) {
            self.snapshots.making.resends = self.snapshots.making.resends.saturating_add(1);
            let newest = self.snapshots.making.uncertified.values().next_back();
            if let Some(share) = newest.map(|newest| newest.own) {
                self.broadcast_share(share);
            }
        }
    }

    /// Says whether a snapshot of this very state has been begun, now or earlier.
    fn begin_snapshot(&mut self) -> bool {
        let (height, is_caught_up) = (self.state.height(), self.is_caught_up());
        let snapshots = &mut self.snapshots;
        if height <= snapshots.making.last_begun {
            return true;
        }
        // The others are long past a height that this validator is only catching up with.
        let is_worth_it = is_caught_up && snapshots.making.builds < MAX_BUILDS;
        let (true, Some(policy), Some(certificate)) =
            (is_worth_it, snapshots.policy, &self.certificate)
        else {
            return false;
        };
        snapshots.making.builds += 1;
        snapshots.making.last_begun = height;
        let job = SnapshotJob {
            state: self.state.clone(),
            certificate: certificate.clone(),
            chunk_entries: policy.chunk_entries,
        };
        snapshots.actions.push(SnapshotAction::Build(job.into()));
        true
    }

    pub(super) fn on_built(&mut self, built: BuiltSnapshot) {
        let (statement, height) = (built.manifest.statement(), built.manifest.height());
        let making = &mut self.snapshots.making;
        making.builds = making.builds.saturating_sub(1);
        if height <= making.installed {
            return;
        }
        if let Some(known) = self.snapshots.certified(height) {
            if known.certified().certificate.statement != statement {
                self.note_divergence(height);
            }
            return;
        }
        let message = statement.message(self.seat.chain.id(), self.seat.shard);
        let own = (statement, self.signer.sign_vote(&message));
        let making = &mut self.snapshots.making;
        making.resends = 0;
        making
            .uncertified
            .insert(height, Uncertified { built, own });
        (making.uncertified).retain(|each, _| each.0 + UNCERTIFIED_BLOCKS >= height.0);
        keep_newest(&mut making.uncertified);
        self.broadcast_share(own);
        self.certify_if_able(height);
    }

    fn broadcast_share(&mut self, (statement, signature): Share) {
        let making = &mut self.snapshots.making;
        let pause_ms = backed_off_ms(self.engine.resend_ms(), making.resends);
        making.resend_at = Some(self.now.plus(pause_ms));
        self.snapshots.actions.push(SnapshotAction::Send {
            to: Recipients::All,
            message: SnapshotMessage::Share {
                statement,
                signature,
            },
        });
    }

    pub(super) fn on_share(
        &mut self,
        from: ValidatorIndex,
        statement: SnapshotStatement,
        signature: VoteSignature,
    ) {
        let (snapshots, height) = (&mut self.snapshots, statement.height);
        // Everybody makes a snapshot when the shard is idle, whatever its interval.
        if self.now.since(self.finalized_at) < self.timing.announce_ms / 2 {
            snapshots
                .making
                .asked
                .note(from, height, self.state.height());
        }
        let known = snapshots.certified(height);
        if let Some(certificate) = known.map(|known| known.certified().certificate.clone()) {
            return snapshots.send(from, SnapshotMessage::Certificate(certificate));
        }
        let shares = snapshots.making.shares.entry(from).or_default();
        shares.insert(height, (statement, signature));
        keep_newest(shares);
        self.certify_if_able(height);
    }

    pub(super) fn on_snapshot_certificate(
        &mut self,
        from: ValidatorIndex,
        certificate: SnapshotCertificate,
    ) {
        let (sender, theirs) = (Sender::Peer(from), certificate.statement);
        let waiting = self.snapshots.making.uncertified.get(&theirs.height);
        if self.diverged_at.is_none() && waiting.is_some_and(|it| it.own.0 != theirs) {
            match certificate.verify(&self.seat.chain, self.seat.shard) {
                Ok(()) => self.note_divergence(theirs.height),
                Err(cause) => self.refuse(sender, "snapshot", cause),
            }
        } else if let Some(Err(cause)) = self.certify_with(certificate) {
            self.refuse(sender, "snapshot", cause);
        }
    }

    /// Checks the sum of the signatures, and each by itself only if that fails.
    fn certify_if_able(&mut self, height: Height) {
        let making = &self.snapshots.making;
        let Some((statement, own)) = making.uncertified.get(&height).map(|each| each.own) else {
            return;
        };
        let (peers, committee) = (
            making.signatures_on(&statement),
            self.seat.committee.clone(),
        );
        if peers.len() + 1 < committee.quorum() {
            return;
        }
        let all = peers.iter().copied().chain([(self.seat.index, own)]);
        let (signers, signatures): (Vec<_>, Vec<_>) = all.unzip();
        if let Some(signature) = committee.scheme().aggregate(&signatures)
            && let Some(Ok(())) = self.certify_with(SnapshotCertificate {
                statement,
                signers: Signers::new(committee.size(), signers),
                signature,
            })
        {
            return;
        }
        let message = statement.message(self.seat.chain.id(), self.seat.shard);
        let mut has_dropped_any = false;
        for (peer, signature) in peers {
            if !(committee.scheme()).verify_votes(&mut [peer].into_iter(), &message, &signature) {
                self.snapshots.making.shares.remove(&peer);
                let cause = "it does not verify";
                self.refuse(Sender::Peer(peer), "signature on a snapshot", cause);
                has_dropped_any = true;
            }
        }
        if has_dropped_any {
            self.certify_if_able(height);
        }
    }

    /// `None` unless the certificate is of a snapshot that waits for one.
    fn certify_with(
        &mut self,
        certificate: SnapshotCertificate,
    ) -> Option<Result<(), SnapshotError>> {
        let uncertified = &self.snapshots.making.uncertified;
        let waiting = (uncertified.get(&certificate.statement.height))
            .filter(|waiting| waiting.own.0 == certificate.statement)?;
        let certified = CertifiedManifest {
            manifest: waiting.built.manifest.clone(),
            certificate,
        };
        let verified = certified.verify_own(&self.seat.chain);
        Some(verified.map(|manifest| self.on_certified(manifest)))
    }

    /// A busy shard may have discarded this snapshot by the time that they send their shares again.
    fn tell_dissenters(&mut self, certificate: &SnapshotCertificate) {
        let statement = certificate.statement;
        let dissenters = (self.snapshots.making.shares.iter()).filter(|(_, shares)| {
            (shares.get(&statement.height)).is_some_and(|(signed, _)| *signed != statement)
        });
        for peer in dissenters.map(|(peer, _)| *peer).collect::<Vec<_>>() {
            (self.snapshots).send(peer, SnapshotMessage::Certificate(certificate.clone()));
        }
    }

    fn on_certified(&mut self, manifest: VerifiedManifest) {
        let making = &mut self.snapshots.making;
        let later = making.uncertified.split_off(&manifest.height().next());
        let certified = std::mem::replace(&mut making.uncertified, later).pop_last();
        making.resend_at.take_if(|_| making.uncertified.is_empty());
        self.tell_dissenters(&manifest.certified().certificate);
        let mut draft = Draft::new(manifest);
        let chunks = certified.into_iter().flat_map(|(_, it)| it.built.chunks);
        for (index, chunk) in (0..).zip(chunks) {
            draft.add(index, chunk);
        }
        (self.snapshots.upkeep).save(draft, self.gate.last_awaited_write());
    }
}

fn keep_newest<T>(by_height: &mut BTreeMap<Height, T>) {
    while by_height.len() > MAX_UNCERTIFIED {
        by_height.pop_first();
    }
}

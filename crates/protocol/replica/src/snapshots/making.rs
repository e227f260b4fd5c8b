//! Making snapshots, and collecting a quorum's signatures on them.
//!
//! One is made at every height that the interval divides, and one when blocks stop coming. Without
//! the second, an idle shard's latest balances could not be proven until others had paid more.

use std::collections::BTreeMap;

use proxima_consensus::Recipients;
use proxima_ledger::{
    Height, Millis, Signers, State, ValidatorIndex, VoteSignature, backed_off_ms,
    snapshot::{
        BuiltSnapshot, CertifiedManifest, SnapshotCertificate, SnapshotError, SnapshotStatement,
        VerifiedManifest,
    },
};

use super::{Facts, Snapshots, asked_intervals::AskedIntervals, draft::Draft};
use crate::{Action, PeerMessage, Sender, SnapshotJob, SnapshotMessage, context::Context};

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

impl Snapshots {
    /// To be called when a block with so many items has become the state's last.
    pub fn snapshot_if_due(&mut self, cx: &mut Context, facts: Facts, items: usize) {
        let Some(interval) = self.snapshot_interval(&facts.head.state, items) else {
            return;
        };
        self.await_idleness(cx, facts);
        self.making.outdated_at.get_or_insert(cx.now);
        let (height, faults) = (facts.head.state.height(), cx.seat.committee.faults());
        let asked = self.making.asked.at(height, faults);
        if height
            .0
            .is_multiple_of(interval.min(asked.unwrap_or(interval)))
        {
            self.begin_snapshot(cx, facts);
        }
    }

    pub(super) fn snapshot_interval(&self, state: &State, items: usize) -> Option<u64> {
        let retention = self.policy?.retention;
        Some(retention.interval_blocks(entries_of(state), items as u64))
    }

    /// Has a snapshot made once no block has come for a while.
    pub(super) fn await_idleness(&mut self, cx: &Context, facts: Facts) {
        let wait_ms =
            cx.timing.announce_ms.max(1) + entries_of(&facts.head.state) / ENTRIES_PER_IDLE_MS;
        self.making.idle_at = Some(cx.now.plus(wait_ms));
    }

    pub(super) fn continue_making(&mut self, cx: &mut Context, facts: Facts) {
        if cx.now.fires(&mut self.making.idle_at) && !self.begin_snapshot(cx, facts) {
            self.await_idleness(cx, facts);
        }
        if cx.now.fires(&mut self.making.resend_at) {
            self.making.resends = self.making.resends.saturating_add(1);
            let newest = self.making.uncertified.values().next_back();
            if let Some(share) = newest.map(|newest| newest.own) {
                self.broadcast_share(cx, facts, share);
            }
        }
    }

    /// Says whether a snapshot of this very state has been begun, now or earlier.
    fn begin_snapshot(&mut self, cx: &mut Context, facts: Facts) -> bool {
        let (height, is_caught_up) = (facts.head.state.height(), facts.is_caught_up);
        if height <= self.making.last_begun {
            return true;
        }
        // The others are long past a height that this validator is only catching up with.
        let is_worth_it = is_caught_up && self.making.builds < MAX_BUILDS;
        let (true, Some(policy), Some(certificate)) =
            (is_worth_it, self.policy, &facts.head.certificate)
        else {
            return false;
        };
        self.making.builds += 1;
        self.making.last_begun = height;
        let job = SnapshotJob {
            state: facts.head.state.clone(),
            certificate: certificate.clone(),
            chunk_entries: policy.chunk_entries,
        };
        cx.actions.push(Action::BuildSnapshot(job.into()));
        true
    }

    pub fn on_built(&mut self, cx: &mut Context, facts: Facts, built: BuiltSnapshot) {
        let (statement, height) = (
            built.manifest.statement(&cx.seat.chain),
            built.manifest.height(),
        );
        let making = &mut self.making;
        making.builds = making.builds.saturating_sub(1);
        if height <= making.installed {
            return;
        }
        if let Some(known) = self.certified(height) {
            if known.certified().certificate.statement != statement {
                self.note_divergence(height);
            }
            return;
        }
        let message = statement.message(cx.seat.chain.id(), cx.seat.shard);
        let own = (statement, cx.signer.sign_vote(&message));
        let making = &mut self.making;
        making.resends = 0;
        making
            .uncertified
            .insert(height, Uncertified { built, own });
        (making.uncertified).retain(|each, _| each.0 + UNCERTIFIED_BLOCKS >= height.0);
        keep_newest(&mut making.uncertified);
        self.broadcast_share(cx, facts, own);
        self.certify_if_able(cx, height);
    }

    fn broadcast_share(&mut self, cx: &mut Context, facts: Facts, (statement, signature): Share) {
        let making = &mut self.making;
        let pause_ms = backed_off_ms(facts.resend_ms, making.resends);
        making.resend_at = Some(cx.now.plus(pause_ms));
        let share = SnapshotMessage::Share {
            statement,
            signature,
        };
        cx.send(Recipients::All, PeerMessage::Snapshot(share));
    }

    pub(super) fn on_share(
        &mut self,
        cx: &mut Context,
        facts: Facts,
        from: ValidatorIndex,
        statement: SnapshotStatement,
        signature: VoteSignature,
    ) {
        let height = statement.height;
        // Everybody makes a snapshot when the shard is idle, whatever its interval.
        if cx.now.since(facts.head.finalized_at) < cx.timing.announce_ms / 2 {
            self.making
                .asked
                .note(from, height, facts.head.state.height());
        }
        let known = self.certified(height);
        if let Some(certificate) = known.map(|known| known.certified().certificate.clone()) {
            return cx.send_snapshot(from, SnapshotMessage::Certificate(certificate));
        }
        let shares = self.making.shares.entry(from).or_default();
        shares.insert(height, (statement, signature));
        keep_newest(shares);
        self.certify_if_able(cx, height);
    }

    pub(super) fn on_snapshot_certificate(
        &mut self,
        cx: &mut Context,
        from: ValidatorIndex,
        certificate: SnapshotCertificate,
    ) {
        let (sender, theirs) = (Sender::Peer(from), certificate.statement);
        let waiting = self.making.uncertified.get(&theirs.height);
        if self.diverged_at.is_none() && waiting.is_some_and(|it| it.own.0 != theirs) {
            match certificate.verify(&cx.seat.chain, cx.seat.shard) {
                Ok(()) => self.note_divergence(theirs.height),
                Err(cause) => cx.refuse(sender, "snapshot", cause),
            }
        } else if let Some(Err(cause)) = self.certify_with(cx, certificate) {
            cx.refuse(sender, "snapshot", cause);
        }
    }

    /// Checks the sum of the signatures, and each by itself only if that fails.
    fn certify_if_able(&mut self, cx: &mut Context, height: Height) {
        let making = &self.making;
        let Some((statement, own)) = making.uncertified.get(&height).map(|each| each.own) else {
            return;
        };
        let (peers, committee) = (making.signatures_on(&statement), cx.seat.committee.clone());
        if peers.len() + 1 < committee.quorum() {
            return;
        }
        let all = peers.iter().copied().chain([(cx.seat.index, own)]);
        let (signers, signatures): (Vec<_>, Vec<_>) = all.unzip();
        if let Some(signature) = committee.scheme().aggregate(&signatures)
            && let Some(Ok(())) = self.certify_with(
                cx,
                SnapshotCertificate {
                    statement,
                    signers: Signers::new(committee.size(), signers),
                    signature,
                },
            )
        {
            return;
        }
        let message = statement.message(cx.seat.chain.id(), cx.seat.shard);
        let mut has_dropped_any = false;
        for (peer, signature) in peers {
            if !(committee.scheme()).verify_votes(&mut [peer].into_iter(), &message, &signature) {
                self.making.shares.remove(&peer);
                let cause = "it does not verify";
                cx.refuse(Sender::Peer(peer), "signature on a snapshot", cause);
                has_dropped_any = true;
            }
        }
        if has_dropped_any {
            self.certify_if_able(cx, height);
        }
    }

    /// `None` unless the certificate is of a snapshot that waits for one.
    fn certify_with(
        &mut self,
        cx: &mut Context,
        certificate: SnapshotCertificate,
    ) -> Option<Result<(), SnapshotError>> {
        let uncertified = &self.making.uncertified;
        let waiting = (uncertified.get(&certificate.statement.height))
            .filter(|waiting| waiting.own.0 == certificate.statement)?;
        let certified = CertifiedManifest {
            manifest: waiting.built.manifest.clone(),
            certificate,
        };
        let verified = certified.verify_own(&cx.seat.chain);
        Some(verified.map(|manifest| self.on_certified(cx, manifest)))
    }

    /// A busy shard may have discarded this snapshot by the time that they send their shares again.
    fn tell_dissenters(&mut self, cx: &mut Context, certificate: &SnapshotCertificate) {
        let statement = certificate.statement;
        let dissenters = (self.making.shares.iter()).filter(|(_, shares)| {
            (shares.get(&statement.height)).is_some_and(|(signed, _)| *signed != statement)
        });
        for peer in dissenters.map(|(peer, _)| *peer).collect::<Vec<_>>() {
            cx.send_snapshot(peer, SnapshotMessage::Certificate(certificate.clone()));
        }
    }

    fn on_certified(&mut self, cx: &mut Context, manifest: VerifiedManifest) {
        let making = &mut self.making;
        let later = making.uncertified.split_off(&manifest.height().next());
        let certified = std::mem::replace(&mut making.uncertified, later).pop_last();
        making.resend_at.take_if(|_| making.uncertified.is_empty());
        self.tell_dissenters(cx, &manifest.certified().certificate);
        let mut draft = Draft::new(manifest);
        let chunks = certified.into_iter().flat_map(|(_, it)| it.built.chunks);
        for (index, chunk) in (0..).zip(chunks) {
            draft.add(index, chunk);
        }
        (self.upkeep).save(draft, cx.gate.last_awaited_write());
    }
}

fn keep_newest<T>(by_height: &mut BTreeMap<Height, T>) {
    while by_height.len() > MAX_UNCERTIFIED {
        by_height.pop_first();
    }
}

fn entries_of(state: &State) -> u64 {
    (state.account_count() + state.escrow_count()) as u64
}

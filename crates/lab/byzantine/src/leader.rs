//! What a faulty validator does with its turns as leader.

use std::{collections::BTreeMap, sync::Arc};

use proxima_consensus::{Message, Proposal, Seat, Votes};
use proxima_digest::offer_bloom;
use proxima_ledger::{
    Body, Certificate, Header, Phase, Signers, Statement, ValidatorIndex, VoteSignature,
};
use proxima_replica::{Action, PeerMessage, Recipients, Replica};
use rand::RngExt;

use crate::{Byzantine, spoken};

/// An equivocating leader's second block of one view, which its honest replica knows nothing of.
pub(crate) struct Rival {
    /// The statement on which it is gathering votes.
    statement: Statement,
    votes: BTreeMap<ValidatorIndex, VoteSignature>,
    has_voted: bool,
}

impl Rival {
    fn new(statement: Statement) -> Self {
        Self {
            statement,
            votes: BTreeMap::new(),
            has_voted: false,
        }
    }

    pub(crate) fn collect(&mut self, from: ValidatorIndex, votes: &Votes) {
        if votes.statement == self.statement && votes.signers == [from] {
            self.votes.insert(from, votes.signature);
        }
    }
}

impl Byzantine {
    pub(crate) fn equivocate(&mut self, replica: &Replica, action: Action) -> Option<Action> {
        let Some((to, proposal)) = own_proposal(replica, &action) else {
            return Some(action);
        };
        // The rival is the empty block, which needs no transfers to be pushed.
        let mut body = Body::default();
        body.beacon_proof = proposal.header.beacon.proof;
        let empty = replica.state().execute(replica.seat().index, body);
        let Some(empty) = empty.ok().filter(|empty| empty.header != proposal.header) else {
            return Some(action);
        };
        let statement = Statement {
            height: empty.header.height,
            view: proposal.view,
            phase: Phase::Prepare,
            block: empty.hash,
        };
        self.rival = Some(Rival::new(statement));
        let mut rival = self.with_header(replica.seat(), &proposal, empty.header);
        rival.bloom = offer_bloom(&[], 0, 0);
        let both = [proposal, Arc::new(rival)];
        for peer in to {
            let first = self.rng.random_range(0..both.len());
            let shown = self.rng.random_range(1..=both.len());
            for proposal in both.iter().cycle().skip(first).take(shown) {
                self.say(Recipients::one(peer), Message::Proposal(proposal.clone()));
            }
        }
        None
    }

    /// Votes for the rival block too, and takes it through the phases as far as others follow.
    pub(crate) fn advance_rival(&mut self, seat: &Seat) {
        let Some(mut rival) = self.rival.take() else {
            return;
        };
        let statement = rival.statement;
        if !std::mem::replace(&mut rival.has_voted, true) {
            let votes = self.vote(seat, statement);
            rival.votes.insert(seat.index, votes.signature);
            self.say(Recipients::All, Message::Votes(votes.into()));
        }
        if rival.votes.len() < seat.committee.quorum() {
            self.rival = Some(rival);
            return;
        }
        let shares: Vec<_> = rival.votes.values().copied().collect();
        let Some(signature) = seat.committee.scheme().aggregate(&shares) else {
            return;
        };
        let certificate = Certificate {
            statement,
            signers: Signers::new(seat.committee.size(), rival.votes.into_keys()),
            signature,
        };
        self.say(Recipients::All, Message::Certificate(certificate));
        let next = seat.protocol().rule().next_phase(statement.phase);
        self.rival = next.map(|phase| Rival::new(Statement { phase, ..statement }));
    }

    pub(crate) fn withhold(&mut self, replica: &Replica, action: Action) -> Option<Action> {
        if let Some((mut to, proposal)) = own_proposal(replica, &action) {
            to.retain(|_| self.rng.random_bool(0.5));
            self.say(Recipients::Some(to), Message::Proposal(proposal));
            return None;
        }
        let gives_a_body = matches!(
            action,
            Action::Send {
                message: PeerMessage::Supply { .. } | PeerMessage::Block(_),
                ..
            }
        );
        (!gives_a_body && !helps_catch_up(&action)).then_some(action)
    }

    pub(crate) fn spoil_proposal(&mut self, replica: &Replica, action: Action) -> Option<Action> {
        let Some((to, proposal)) = own_proposal(replica, &action) else {
            return Some(action);
        };
        let mut header = proposal.header.clone();
        // It goes by the block, so that a repeated proposal is spoilt in the same way.
        match (
            header.hash(&replica.seat().chain).lot() % 4,
            header.outbound.first_mut(),
        ) {
            (0, Some(batch)) => batch.items.root[0] ^= 1,
            (0 | 1, _) => header.state.0[0] ^= 1,
            (2, _) => header.outcomes.0[0] ^= 1,
            _ => header.parent.0[0] ^= 1,
        }
        let spoilt = self.with_header(replica.seat(), &proposal, header);
        self.say(Recipients::Some(to), Message::Proposal(spoilt.into()));
        None
    }

    pub(crate) fn hide_certificate(&mut self, replica: &Replica, action: Action) -> Option<Action> {
        match spoken(&action) {
            Some((to, certificate @ Message::Certificate(_))) => {
                let peers = to.clone().resolve(replica.seat());
                let lucky = peers.get(self.rng.random_range(0..=2 * peers.len()));
                let to = Recipients::Some(lucky.copied().into_iter().collect());
                self.say(to, certificate.clone());
                None
            }
            Some((to, Message::Proposal(proposal))) if proposal.parent_certificate.is_some() => {
                let bare = Proposal {
                    parent_certificate: None,
                    ..Proposal::clone(proposal)
                };
                self.say(to.clone(), Message::Proposal(bare.into()));
                None
            }
            _ => (!helps_catch_up(&action)).then_some(action),
        }
    }

    fn with_header(&self, seat: &Seat, proposal: &Proposal, header: Header) -> Proposal {
        let message =
            Proposal::signed_bytes(seat, header.height, proposal.view, header.hash(&seat.chain));
        Proposal {
            header,
            signature: self.signer.sign_identity(&message),
            ..proposal.clone()
        }
    }
}

/// The proposal that an action sends as the current height's leader, with its recipients.
fn own_proposal(
    replica: &Replica,
    action: &Action,
) -> Option<(Vec<ValidatorIndex>, Arc<Proposal>)> {
    let (to, Message::Proposal(proposal)) = spoken(action)? else {
        return None;
    };
    let (state, seat) = (replica.state(), replica.seat());
    (proposal.header.parent == state.tip_hash()
        && state.leader_schedule().leader(proposal.view) == seat.index)
        .then(|| (to.clone().resolve(seat), proposal.clone()))
}

fn helps_catch_up(action: &Action) -> bool {
    matches!(
        action,
        Action::ServeBlocks { .. }
            | Action::Send {
                message: PeerMessage::Blocks(_),
                ..
            }
    )
}

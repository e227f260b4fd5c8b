//! Frames from one validator to another.

use std::sync::Arc;

use proxima_consensus::{
    Closeness, Justification, Message, Proposal, Seat, SignedTimeout, Timeout, TimeoutCertificate,
    Votes,
};
use proxima_digest::{Member, Need, Supply, offer_bloom};
use proxima_ledger::{Height, Phase, Signer, Statement, ValidatorIndex, View};
use proxima_replica::{Event, PeerMessage, SnapshotMessage};
use proxima_testkit::{certify, certify_snapshot, validator_secret};

use crate::fixture::{
    DESTINATION, FIXTURE, LEADER, alone_and_in_turn, empty_store, one_or_more, play, replica,
};

/// A follower hears it from the leader, and the leader from a follower. One is still starting.
pub fn feed(bytes: &[u8]) -> bool {
    let Some(messages) = one_or_more::<PeerMessage>(bytes) else {
        return false;
    };
    let work = FIXTURE.credits.executed.body.transfers();
    let follower = ValidatorIndex(0);
    for (own, from, is_newborn) in [
        (follower, LEADER, true),
        (LEADER, follower, true),
        (follower, LEADER, false),
    ] {
        let replica =
            replica(own, empty_store(DESTINATION), is_newborn).expect("an empty store opens");
        let heard = (messages.iter().cloned()).map(|message| Event::Peer { from, message });
        let verdict = Ok(work.to_vec());
        play(
            replica,
            [Event::Verified { from, verdict }].into_iter().chain(heard),
        );
    }
    feed_from_two_peers(&messages);
    true
}

/// It takes two offers that say that an empty validator's blocks are pruned to start its state sync.
fn feed_from_two_peers(messages: &[PeerMessage]) {
    let replica =
        replica(ValidatorIndex(0), empty_store(DESTINATION), true).expect("an empty store opens");
    let about_snapshots = messages
        .iter()
        .filter(|it| matches!(it, PeerMessage::Snapshot(_)));
    let heard = about_snapshots.flat_map(|message| {
        [1, 2].map(ValidatorIndex).map(|from| Event::Peer {
            from,
            message: message.clone(),
        })
    });
    play(replica, heard);
}

fn samples_about_snapshots() -> Vec<PeerMessage> {
    let mut state = empty_store(DESTINATION).state;
    (state.apply(&FIXTURE.credits.executed)).expect("the shard's first block");
    let (manifest, chunks) = certify_snapshot(state, FIXTURE.credits.certificate.clone());
    let (height, certificate) = (manifest.height(), manifest.certified().certificate.clone());
    let batch = FIXTURE.credits.executed.body.inbound()[0].clone();
    let ids = vec![batch.commitment().id()];
    let others = [
        SnapshotMessage::Share {
            statement: certificate.statement,
            signature: certificate.signature,
        },
        SnapshotMessage::Certificate(certificate),
        SnapshotMessage::Offer {
            manifest: manifest.certified().clone().into(),
            oldest_block: height.next(),
        },
        SnapshotMessage::GetChunk { height, index: 0 },
        SnapshotMessage::Lacks(height),
        SnapshotMessage::GetOffer(height),
        SnapshotMessage::GetBatches {
            height,
            firsts: ids.clone(),
        },
        SnapshotMessage::Batches {
            delivered: ids,
            batches: vec![batch.certified()],
        },
    ];
    let chunks = (0..)
        .zip(chunks)
        .map(|(index, chunk)| SnapshotMessage::Chunk {
            height,
            index,
            chunk: Arc::unwrap_or_clone(chunk),
        });
    others
        .into_iter()
        .chain(chunks)
        .map(PeerMessage::Snapshot)
        .collect()
}

pub fn samples() -> Vec<Vec<u8>> {
    let (executed, height) = (&FIXTURE.credits.executed, Height(1));
    let (block, whole) = (executed.hash, executed.to_block());
    let ids: Vec<_> = executed.body.transfers().iter().map(Member::id).collect();
    let (digest, bloom) = (executed.header.transfers.digest, offer_bloom(&ids, 0, 1));
    let seat =
        Seat::new(FIXTURE.chain.clone(), DESTINATION, LEADER).expect("a validator in genesis");
    let sign = |signer, bytes: &[u8]| {
        validator_secret(DESTINATION, signer)
            .signer()
            .sign_identity(bytes)
    };

    let statement = Statement {
        height,
        view: View(0),
        phase: Phase::Prepare,
        block,
    };
    let prepared = certify(&FIXTURE.chain, DESTINATION, statement, 0..3);
    let signature = certify(&FIXTURE.chain, DESTINATION, statement, [0]).signature;
    let votes = Box::new(Votes {
        statement,
        signers: vec![ValidatorIndex(0)],
        signature,
        report: Closeness::Digest(digest),
    });
    let timeouts = [1, 2, 3].map(ValidatorIndex).map(|signer| {
        let ballot = Some(statement.into());
        let signature = sign(
            signer,
            &SignedTimeout::signed_bytes(&seat, height, View(0), ballot, ballot),
        );
        let signed = SignedTimeout {
            signer,
            last_vote: ballot,
            lock: ballot,
            signature,
        };
        Timeout {
            height,
            view: View(0),
            signed,
            lock_certificate: Some(prepared.clone()),
        }
    });
    let proposal = Proposal {
        view: View(0),
        header: executed.header.clone(),
        bloom: bloom.clone(),
        justification: Justification::FirstView,
        parent_certificate: None,
        signature: sign(
            LEADER,
            &Proposal::signed_bytes(&seat, height, View(0), block),
        ),
    };
    let consensus = [
        Message::Proposal(Arc::new(proposal)),
        Message::Votes(votes.clone()),
        Message::Certificate(prepared),
        Message::NewView(Arc::new(TimeoutCertificate::new(
            height,
            View(0),
            timeouts.iter(),
        ))),
        Message::Timeout(Arc::new(timeouts[0].clone())),
    ];
    let others = [
        PeerMessage::Gossip(whole.transfers.clone()),
        PeerMessage::Need {
            block,
            need: Need::Guess {
                digest,
                count: 1,
                bloom,
            },
        },
        PeerMessage::Supply {
            block,
            supply: Supply::Members(whole.transfers.clone()),
        },
        PeerMessage::GetBlock { height, block },
        PeerMessage::Batch(whole.inbound[0].clone().into()),
        PeerMessage::Block(whole.into()),
        PeerMessage::Height {
            height,
            abstain_through: height,
        },
        PeerMessage::GetBlocks { from: height },
        PeerMessage::Blocks(vec![FIXTURE.credits.certified()]),
        PeerMessage::Probe { incarnation: 1 },
        PeerMessage::Standing {
            incarnation: 1,
            tip: Some(FIXTURE.credits.certified_header().into()),
            your_vote: Some(votes),
        },
    ];
    let messages: Vec<_> = consensus
        .into_iter()
        .map(PeerMessage::Consensus)
        .chain(others)
        .collect();
    [
        alone_and_in_turn(&messages),
        alone_and_in_turn(&samples_about_snapshots()),
    ]
    .concat()
}

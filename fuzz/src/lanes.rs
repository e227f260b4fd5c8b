//! Frames between validators and coordinators, in both directions.

use proxima_delivery::{Delivery, Forecast, RecentConflicts};
use proxima_digest::{Need, Supply, offer_bloom};
use proxima_ledger::{
    Height, LaneHeader, LaneProof, Transfer, codec,
    exchange::{BatchId, BatchOffer, CoordinatorId, PollReport, ToCoordinator, ToValidator},
};
use proxima_relay::{self as relay, Relay};
use proxima_replica::{Event, PeerMessage};

use crate::fixture::{
    DESTINATION, FIXTURE, LEADER, NOW, SOURCE, alone_and_in_turn, empty_store, one_or_more, play,
    replica,
};

const COORDINATOR: CoordinatorId = CoordinatorId(7);

pub fn feed(bytes: &[u8]) -> bool {
    let to_validator = one_or_more(bytes).map(feed_validators);
    let to_coordinator = one_or_more(bytes).map(|messages: Vec<_>| {
        for has_offer in [false, true] {
            feed_relay(&messages, has_offer);
        }
    });
    to_validator.is_some() || to_coordinator.is_some()
}

/// The source has batches to give. One destination has a guess under way. Another has only hints,
/// so it reads the first offer that it is given.
fn feed_validators(messages: Vec<ToValidator>) {
    let told = |message| Event::Coordinator {
        from: COORDINATOR,
        message,
    };
    let debited = Event::Peer {
        from: LEADER.next(),
        message: PeerMessage::Blocks(vec![FIXTURE.debits.certified()]),
    };
    let offered = told(ToValidator::Offer {
        offer: offer(Delivery::default()),
        answer: true,
    });
    let hinted = told(ToValidator::Hints(hints()));
    for (shard, first) in [
        (SOURCE, debited),
        (DESTINATION, offered),
        (DESTINATION, hinted),
    ] {
        let replica = replica(LEADER, empty_store(shard), true).expect("an empty store opens");
        play(
            replica,
            [first]
                .into_iter()
                .chain(messages.iter().cloned().map(told)),
        );
    }
}

/// The relay is fetching two batches. With `has_offer` it is carrying the third, and otherwise it
/// reads the first offer that it is given.
fn feed_relay(messages: &[ToCoordinator], has_offer: bool) {
    let mut relay = Relay::new(
        COORDINATOR,
        FIXTURE.chain.clone(),
        relay::Timing::default(),
        NOW,
    );
    let earlier = [
        (DESTINATION, ToCoordinator::Report(report())),
        (
            SOURCE,
            ToCoordinator::Tip(FIXTURE.debits.certified_header()),
        ),
    ];
    let offered = [
        (SOURCE, ToCoordinator::Offer(offer(Delivery::default()))),
        (
            DESTINATION,
            ToCoordinator::Need {
                batch: digest_batch(),
                need: Need::Ids,
            },
        ),
    ];
    let from_both = |message: ToCoordinator| [(SOURCE, message.clone()), (DESTINATION, message)];
    for (shard, message) in earlier
        .into_iter()
        .chain(offered.into_iter().filter(|_| has_offer))
        .chain(messages.iter().cloned().flat_map(from_both))
    {
        relay.handle(
            NOW,
            relay::Event::Validator {
                shard,
                index: LEADER,
                message,
            },
        );
    }
    relay.handle(NOW.plus(60_000), relay::Event::Tick);
    relay.status();
}

fn digest_batch() -> BatchId {
    FIXTURE.debits.executed.outbound[2].commitment.id()
}

fn offer(delivery: Delivery) -> BatchOffer {
    let batch = &FIXTURE.debits.executed.outbound[2];
    let proof = FIXTURE.debits.lane_proof(DESTINATION);
    let forecast = Forecast {
        strangers: 0,
        conflicts: &RecentConflicts::default(),
    };
    delivery.offer(proof, &batch.commitment, &batch.items, forecast)
}

fn hints() -> Vec<Transfer> {
    let transfers = FIXTURE.debits.executed.body.transfers();
    transfers.iter().map(|each| *each.transfer()).collect()
}

fn report() -> PollReport {
    PollReport {
        height: Height(0),
        coordinators: vec![COORDINATOR],
        wanted_tips: vec![DESTINATION],
        undelivered: vec![digest_batch()],
        held: vec![digest_batch()],
    }
}

pub fn samples() -> Vec<Vec<u8>> {
    let (debits, batch) = (&FIXTURE.debits, digest_batch());
    let in_full = |nth| debits.certified_batch(&debits.executed.outbound[nth]);
    let supply = Supply::Members(in_full(2).items);
    let need = Need::Guess {
        digest: Default::default(),
        count: 0,
        bloom: offer_bloom(&[], 0, 2),
    };
    let to_validators = [
        ToValidator::Poll {
            known: Height(0),
            follow: true,
        },
        ToValidator::Fetch(batch),
        ToValidator::FetchInFull(batch),
        ToValidator::PushInFull(batch),
        ToValidator::Resolve {
            batch,
            need: need.clone(),
        },
        ToValidator::Conflicts {
            batch: digest_batch(),
            count: 1,
        },
        ToValidator::NoBlock(DESTINATION),
        ToValidator::Applied(FIXTURE.credits.lane_proof(SOURCE)),
        // The form of a version 1 chain, which has a decoder of its own.
        ToValidator::Applied(LaneProof {
            header: LaneHeader::Whole(FIXTURE.credits.executed.header.clone().into()),
            certificate: FIXTURE.credits.certificate.clone(),
        }),
        ToValidator::Hints(hints()),
        ToValidator::Batch(in_full(0)),
        ToValidator::Supply {
            batch,
            supply: supply.clone(),
        },
    ];
    let to_coordinators = [
        ToCoordinator::Report(report()),
        ToCoordinator::Tip(FIXTURE.credits.certified_header()),
        ToCoordinator::Hints(hints()),
        ToCoordinator::Batch(in_full(1)),
        ToCoordinator::Need { batch, need },
        ToCoordinator::Supply { batch, supply },
    ];
    let offers = Delivery::ALL.iter().copied().map(offer).flat_map(|offer| {
        let to_coordinator = codec::encode(&ToCoordinator::Offer(offer.clone()));
        [
            to_coordinator,
            codec::encode(&ToValidator::Offer {
                offer,
                answer: true,
            }),
        ]
    });
    [
        offers.collect(),
        alone_and_in_turn(&to_validators),
        alone_and_in_turn(&to_coordinators),
    ]
    .concat()
}

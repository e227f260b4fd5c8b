//! An engine under test, and the means to speak for its peers.

use std::sync::Arc;

use proxima_consensus::{
    Ballot, Closeness, Engine, Justification, Message, Misconduct, Notice, Output, Proposal,
    SafetyRecord, Seat, SignedTimeout, Timing, Votes,
};
use proxima_digest::{Digest, offer_bloom};
use proxima_ledger::{
    BlockHash, Body, Certificate, Genesis, Header, Height, Millis, Phase, Protocol, ShardId,
    Signer, Statement, ValidatorIndex, ValidatorSigner, View, codec,
};
use proxima_testkit::{Ledger, certify, genesis, validator_secret};

pub const SHARD: ShardId = ShardId(0);
pub const HEIGHT: Height = Height(1);

/// At height 1, validator 1 leads view 0, validator 2 view 1, and so on.
pub struct Bench {
    pub seat: Seat,
    pub engine: Engine,
    pub now: Millis,
    ledger: Ledger,
    stored: SafetyRecord,
}

pub fn signer(index: u32) -> ValidatorSigner {
    validator_secret(SHARD, ValidatorIndex(index)).signer()
}

pub fn statement(view: u64, phase: Phase, block: BlockHash) -> Statement {
    Statement {
        height: HEIGHT,
        view: View(view),
        phase,
        block,
    }
}

impl Bench {
    pub fn new(protocol: Protocol, size: u32, own: u32) -> Self {
        let ledger = Ledger::from_genesis(Genesis {
            protocol,
            ..genesis(1, size)
        });
        let seat = Seat::new(ledger.chain.clone(), SHARD, ValidatorIndex(own)).unwrap();
        let engine = start(&seat, &ledger, SafetyRecord::default());
        Self {
            seat,
            engine,
            now: Millis(0),
            ledger,
            stored: SafetyRecord::default(),
        }
    }

    /// Loses everything but the last record that the engine asked to have stored.
    pub fn restart(&mut self) {
        self.engine = start(&self.seat, &self.ledger, self.stored.clone());
    }

    /// A block of height 1. `variant` tells one proposer's blocks apart.
    pub fn header(&self, proposer: u32, variant: u8) -> Header {
        let mut header = self
            .ledger
            .state(0)
            .execute(ValidatorIndex(proposer), Body::default())
            .unwrap()
            .header;
        header.state.0[0] ^= variant;
        header
    }

    pub fn hash(&self, header: &Header) -> BlockHash {
        header.hash(&self.seat.chain)
    }

    pub fn hold(&mut self, header: &Header) -> Vec<Output> {
        self.engine
            .hold(self.now, self.hash(header), Digest::default());
        self.settle()
    }

    pub fn hear(&mut self, from: u32, message: Message) -> Vec<Output> {
        self.engine
            .on_message(self.now, ValidatorIndex(from), message);
        self.settle()
    }

    pub fn wait(&mut self, duration_ms: u64) -> Vec<Output> {
        self.now = self.now.plus(duration_ms);
        self.settle()
    }

    /// Proposes as the leader of view 0.
    pub fn lead(&mut self) -> BlockHash {
        self.propose(self.header(self.seat.index.0, 0))
    }

    pub fn propose(&mut self, header: Header) -> BlockHash {
        self.hold(&header);
        let block = self.hash(&header);
        self.engine
            .propose(self.now, block, header, offer_bloom(&[], 0, 0), None);
        self.settle();
        block
    }

    /// The view's leader proposes a block that the engine holds.
    pub fn hear_proposal(
        &mut self,
        view: u64,
        header: &Header,
        justification: Justification,
    ) -> Vec<Output> {
        self.hold(header);
        let leader = self.ledger.state(0).leader_schedule().leader(View(view)).0;
        self.hear(leader, self.proposal(leader, view, header, justification))
    }

    pub fn proposal(
        &self,
        signed_by: u32,
        view: u64,
        header: &Header,
        justification: Justification,
    ) -> Message {
        let signature = signer(signed_by).sign_identity(&Proposal::signed_bytes(
            &self.seat,
            HEIGHT,
            View(view),
            self.hash(header),
        ));
        let bloom = offer_bloom(&[], 0, 0);
        Message::Proposal(Arc::new(Proposal {
            view: View(view),
            header: header.clone(),
            bloom,
            justification,
            parent_certificate: None,
            signature,
        }))
    }

    pub fn vote(&self, from: u32, statement: Statement) -> Votes {
        let signature = signer(from).sign_vote(&statement.message(self.seat.chain.id(), SHARD));
        Votes {
            statement,
            signers: vec![ValidatorIndex(from)],
            signature,
            report: Closeness::None,
        }
    }

    pub fn hear_vote(&mut self, from: u32, statement: Statement) -> Vec<Output> {
        self.hear(from, Message::Votes(self.vote(from, statement).into()))
    }

    pub fn quorum(&self, statement: Statement) -> Certificate {
        certify(
            &self.seat.chain,
            SHARD,
            statement,
            0..self.seat.committee.quorum() as u32,
        )
    }

    pub fn timeout(
        &self,
        from: u32,
        view: u64,
        last_vote: Option<Ballot>,
        lock: Option<Ballot>,
    ) -> SignedTimeout {
        let message = SignedTimeout::signed_bytes(&self.seat, HEIGHT, View(view), last_vote, lock);
        SignedTimeout {
            signer: ValidatorIndex(from),
            last_vote,
            lock,
            signature: signer(from).sign_identity(&message),
        }
    }

    fn settle(&mut self) -> Vec<Output> {
        let mut all = Vec::new();
        loop {
            self.engine.tick(self.now);
            let outputs = self.engine.take_outputs();
            if outputs.is_empty() {
                return all;
            }
            for output in &outputs {
                match output {
                    Output::Persist { record, .. } => self.stored = codec::decode(record).unwrap(),
                    Output::Loopback(message) => {
                        self.engine
                            .on_message(self.now, self.seat.index, message.clone())
                    }
                    Output::Send {
                        message: Message::Votes(votes),
                        ..
                    } => {
                        assert!(
                            self.stored.votes.contains(&votes.statement),
                            "a vote left before its record"
                        );
                    }
                    _ => {}
                }
            }
            all.extend(outputs);
        }
    }
}

fn start(seat: &Seat, ledger: &Ledger, record: SafetyRecord) -> Engine {
    let mut engine = Engine::new(
        seat.clone(),
        Arc::new(signer(seat.index.0)),
        Timing::default(),
        record,
        ledger.state(0).tip(),
        Millis(0),
    );
    engine.set_muted(false);
    engine
}

pub fn sent(outputs: &[Output]) -> impl Iterator<Item = &Message> {
    outputs.iter().filter_map(|output| match output {
        Output::Send { message, .. } => Some(message),
        _ => None,
    })
}

pub fn votes(outputs: &[Output]) -> Vec<Statement> {
    let statement = |message: &Message| match message {
        Message::Votes(votes) => Some(votes.statement),
        _ => None,
    };
    sent(outputs).filter_map(statement).collect()
}

pub fn accusations(outputs: &[Output]) -> Vec<(u32, Misconduct)> {
    let accusation = |output: &Output| match output {
        Output::Notice(Notice::Misconduct { culprit, what }) => Some((culprit.0, what.clone())),
        _ => None,
    };
    outputs.iter().filter_map(accusation).collect()
}

/// The phase and the number of signers of the finality certificate, if there is one.
pub fn decision(outputs: &[Output]) -> Option<(Phase, usize)> {
    outputs.iter().find_map(|output| match output {
        Output::Decide { certificate, .. } => {
            Some((certificate.statement.phase, certificate.signers.count()))
        }
        _ => None,
    })
}

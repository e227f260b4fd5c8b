//! The services' I/O, in virtual time: hands events to a replica or relay, and performs its
//! actions.

use std::{mem, rc::Rc, time::Duration};

use proxima_ledger::{
    SignedTransfer, TransferError, ValidatorIndex, VerifiedTransfer, exchange::BatchId,
};
use proxima_relay as relay;
use proxima_replica::{Action, Event, PeerMessage, Refusal, SnapshotMessage, Submission};
use rand::RngExt;

use super::{
    Answers, Links, Name, NodeId, Packet, Trip, Watcher, World,
    node::{Actions, Core, Input},
};
use crate::Cost;

/// The actions that go back to whoever brought a replica its event.
#[derive(Default)]
pub(super) struct Replies {
    answers: Vec<Result<(), Refusal>>,
    to_verify: Vec<SignedTransfer>,
}

impl<L: Links, W: Watcher> World<L, W> {
    /// Hands a validator users' transfers. `None` if it is down or paused.
    pub fn submit(
        &mut self,
        node: NodeId,
        submissions: &[Submission],
    ) -> Option<Vec<Result<(), Refusal>>> {
        for Submission { transfer, .. } in submissions {
            self.verifier.remember(*transfer);
        }
        self.admit(node, submissions.to_vec())
    }

    pub(super) fn admit(&mut self, node: NodeId, submissions: Vec<Submission>) -> Option<Answers> {
        self.replica(node).filter(|_| self.is_running(node))?;
        let answers = self.step_replica(node, Event::Submit(submissions)).answers;
        self.set_timer(node);
        Some(answers)
    }

    /// Sends a packet in a node's name, whether or not that node is up.
    pub fn send(&mut self, from: NodeId, to: impl IntoIterator<Item = NodeId>, mut packet: Packet) {
        let (now, name, purpose) = (self.timeline.now(), self.name(from), packet.purpose());
        self.watcher.sent(from, &packet, &self.nodes[from].disk);
        self.tap.add_to_trace((now, from, purpose));
        if self.settings.uses_codec {
            let Some((bytes, decoded)) = packet.through_codec().filter(|(_, new)| *new == packet)
            else {
                return self
                    .watcher
                    .broke(from, format!("{packet:?} changes in the codec"));
            };
            self.tap.add_to_trace(&bytes);
            packet = decoded;
        }
        let (bytes, packet) = (packet.len_bytes(), Rc::new(packet));
        for to in self.nodes.with_twins(to) {
            self.tap.count(purpose, bytes);
            let trip = Trip {
                sent_at: now,
                from,
                to,
                packet: &packet,
                bytes,
            };
            if self.machines.is_some() {
                self.send_from_machine(trip, packet.clone());
                continue;
            }
            self.links.carry(trip, &mut |at| {
                let input = Input::Packet {
                    from: name,
                    packet: packet.clone(),
                };
                self.timeline.schedule(at, to, input);
            });
        }
    }

    pub(super) fn feed(&mut self, id: NodeId, input: Input) {
        let Some(process) = &mut self.nodes[id].process else {
            return;
        };
        match (&mut process.backlog, &self.machines) {
            (Some(backlog), _) => backlog.push(input),
            (None, Some(_)) => self.feed_machine(id, input),
            (None, None) => {
                self.handle(id, input);
                self.set_timer(id);
            }
        }
    }

    pub(super) fn handle(&mut self, id: NodeId, input: Input) {
        let node = &mut self.nodes[id];
        let Some(process) = &mut node.process else {
            return;
        };
        match input {
            Input::Tick => {
                if process
                    .tick_at
                    .take_if(|due| *due <= self.timeline.now())
                    .is_none()
                {
                    return;
                }
                self.step_replica(id, Event::Tick);
                self.step_relay(id, relay::Event::Tick);
                let process = self.nodes[id].process.as_ref();
                if process.is_some_and(|process| process.next_deadline() <= self.timeline.now()) {
                    self.watcher
                        .broke(id, "a tick left its deadline in the past".into());
                }
            }
            Input::Flushed {
                life,
                number,
                writes,
            } if life == node.life => {
                node.disk.flush_through(writes);
                self.step_replica(id, Event::Durable(number));
            }
            Input::Snapshot { life, work } if life == node.life => {
                self.continue_snapshot_work(id, *work)
            }
            Input::Flushed { .. } | Input::Snapshot { .. } | Input::Machine { .. } => {}
            Input::Packet { from, packet } => self.receive(id, from, Rc::unwrap_or_clone(packet)),
        }
    }

    fn receive(&mut self, node: NodeId, from: Name, packet: Packet) {
        match (from, packet) {
            (Name::Validator(_, from), Packet::Peer(PeerMessage::Gossip(transfers))) => {
                let wanted = self.screen(node, from, transfers);
                self.pool(node, from, self.verifier.verify(&self.chain, &wanted));
            }
            (Name::Validator(_, from), Packet::Peer(message)) => {
                self.step_replica(node, Event::Peer { from, message });
            }
            (Name::Coordinator(from), Packet::ToValidator(message)) => {
                self.step_replica(node, Event::Coordinator { from, message });
            }
            (Name::Validator(shard, index), Packet::ToCoordinator(message)) => {
                self.step_relay(
                    node,
                    relay::Event::Validator {
                        shard,
                        index,
                        message,
                    },
                );
            }
            // A live link refuses a frame of another role's.
            _ => {}
        }
    }

    /// Those of a peer's transfers that are worth verifying.
    pub(super) fn screen(
        &mut self,
        node: NodeId,
        from: ValidatorIndex,
        transfers: Vec<SignedTransfer>,
    ) -> Vec<SignedTransfer> {
        let message = PeerMessage::Gossip(transfers);
        self.step_replica(node, Event::Peer { from, message })
            .to_verify
    }

    pub(super) fn pool(
        &mut self,
        node: NodeId,
        from: ValidatorIndex,
        verdict: Result<Vec<VerifiedTransfer>, TransferError>,
    ) {
        self.step_replica(node, Event::Verified { from, verdict });
    }

    pub(super) fn step_replica(&mut self, node: NodeId, event: Event) -> Replies {
        let mut replies = Replies::default();
        let Some(process) = &mut self.nodes[node].process else {
            return replies;
        };
        let clock = process.clock(self.timeline.now());
        let Core::Replica(replica) = &mut process.core else {
            return replies;
        };
        let mut actions = replica.handle(clock, event);
        let mut must_measure = false;
        actions.retain_mut(|action| {
            match action {
                Action::Answer(answers) => replies.answers = mem::take(answers),
                Action::Verify { transfers, .. } => replies.to_verify = mem::take(transfers),
                Action::MeasureCoreWait => must_measure = true,
                _ => return true,
            }
            false
        });
        let told_us = replica.state().height().0 * self.settings.core_wait_ms * 1_000;
        let waited_us = (self.machines.as_ref()).map_or(told_us, |it| it.core_wait_us(node));
        if must_measure && waited_us > 0 {
            let total = Duration::from_micros(waited_us);
            actions.extend(replica.handle(clock, Event::CoreWait(total)));
        }
        self.emit(node, Actions::Replica(actions));
        replies
    }

    fn emit(&mut self, id: NodeId, actions: Actions) {
        match (self.machines.as_mut()).and_then(|machines| machines.of(id).step.as_mut()) {
            Some(step) => step.actions.push(actions),
            None => self.perform(id, actions),
        }
    }

    pub(super) fn perform(&mut self, id: NodeId, actions: Actions) {
        self.watcher.stepped(self.timeline.now(), id);
        match actions {
            Actions::Replica(actions) => self.perform_for_replica(id, actions),
            Actions::Relay(actions) => self.perform_for_relay(id, actions),
        }
    }

    fn perform_for_replica(&mut self, id: NodeId, actions: Vec<Action>) {
        let Name::Validator(shard, own) = self.name(id) else {
            return;
        };
        for action in actions {
            match action {
                Action::Send { to, message } => {
                    self.send(id, self.nodes.peers(shard, own, to), Packet::Peer(message));
                }
                Action::Tell { to, message } => {
                    let to = self.nodes.coordinator(to);
                    self.send(id, to, Packet::ToCoordinator(message));
                }
                Action::Store { number, write } if self.machines.is_some() => {
                    self.queue_write(id, number, write);
                }
                Action::Store { number, write } => {
                    let delay_us = self.rng.random_range(self.settings.write_us.clone());
                    let node = &mut self.nodes[id];
                    node.disk.append(write);
                    let (life, writes) = (node.life, node.disk.write_count());
                    if let Some(process) = &mut node.process {
                        process.flushed_at = process
                            .flushed_at
                            .max(self.timeline.now().plus_us(delay_us));
                        let flushed = Input::Flushed {
                            life,
                            number,
                            writes,
                        };
                        self.timeline.schedule(process.flushed_at, id, flushed);
                    }
                }
                Action::ServeBlocks { to, from } => {
                    let page = PeerMessage::Blocks(self.disk(id).page(from));
                    self.send(id, [self.validator(shard, to)], Packet::Peer(page));
                }
                Action::ServePastBlocks { to, last } => {
                    let blocks = self.disk(id).past_page(last);
                    let page = PeerMessage::PastBlocks { last, blocks };
                    self.send(id, [self.validator(shard, to)], Packet::Peer(page));
                }
                Action::Backfill(page) => self.backfill(id, page),
                Action::ServeChunk { to, height, index } => {
                    if let Some(chunk) = self.disk(id).chunk(height, index) {
                        let message = PeerMessage::Snapshot(SnapshotMessage::Chunk {
                            height,
                            index,
                            chunk,
                        });
                        self.send(id, [self.validator(shard, to)], Packet::Peer(message));
                    }
                }
                Action::BuildSnapshot(job) => self.build_snapshot(id, *job),
                Action::WriteSnapshot(write) => self.write_snapshot(id, write),
                // The step that asked for them has dealt with the first three.
                Action::Answer(_)
                | Action::Verify { .. }
                | Action::MeasureCoreWait
                | Action::Wake => {}
                Action::Observe(observation) => self.watcher.validator_observed(id, observation),
            }
        }
    }

    fn step_relay(&mut self, id: NodeId, event: relay::Event) {
        let node = &mut self.nodes[id];
        let Some(process) = &mut node.process else {
            return;
        };
        let clock = process.clock(self.timeline.now());
        let Core::Relay(relay) = &mut process.core else {
            return;
        };
        let mut actions = relay.handle(clock, event);
        if let Some(conduct) = &mut node.relay_conduct {
            actions = conduct.rewrite(actions);
        }
        self.emit(id, Actions::Relay(actions));
    }

    fn perform_for_relay(&mut self, id: NodeId, actions: Vec<relay::Action>) {
        for action in actions {
            match action {
                relay::Action::Send { shard, to, message } => {
                    let to: Vec<_> = to
                        .iter()
                        .map(|index| self.validator(shard, *index))
                        .collect();
                    self.send(id, to, Packet::ToValidator(message));
                }
                relay::Action::Log(row) => {
                    let (lane, number) = (row.lane, row.number);
                    self.log.entry(BatchId { lane, number }).or_insert(row);
                }
                relay::Action::Observe(observation) => {
                    self.watcher.coordinator_observed(id, observation);
                }
            }
        }
    }

    pub(super) fn set_timer(&mut self, node: NodeId) {
        let late_us =
            (self.machines.as_ref()).map_or(0, |it| it.costs().ns(Cost::Timer, 1) / 1_000);
        let Some(process) = &mut self.nodes[node].process else {
            return;
        };
        let due = (process.next_deadline().max(self.timeline.now().plus_us(1))).plus_us(late_us);
        if process.tick_at.is_none_or(|set| due < set) {
            process.tick_at = Some(due);
            self.timeline.schedule(due, node, Input::Tick);
        }
    }
}

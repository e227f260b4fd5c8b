//! The services' I/O, in virtual time: hands events to a replica or relay, and performs its
//! actions.

use std::{hash::Hash, rc::Rc, time::Duration};

use proxima_ledger::{
    Millis, ShardId, SignedTransfer, TransferError, ValidatorIndex, VerifiedTransfer,
    exchange::{BatchId, Purpose},
};
use proxima_relay as relay;
use proxima_replica::{
    Action, Event, PeerMessage, Recipients, Refusal, Replica, SnapshotAction, Submission,
};
use rand::RngExt;

use super::{
    Links, Name, NodeId, Packet, Trip, Watcher, World,
    node::{Actions, Core, Input},
};

impl<L: Links, W: Watcher> World<L, W> {
    /// Tells a validator that its machine has an idle core, unless it is down or paused.
    pub fn offer_idle_core(&mut self, node: NodeId) {
        if (self.nodes[node.0].process.as_ref()).is_some_and(|it| it.backlog.is_none()) {
            self.drive_replica(node, Replica::use_idle_core);
            self.set_timer(node);
        }
    }

    /// Hands a validator users' transfers. `None` if it is down or paused.
    pub fn submit(
        &mut self,
        node: NodeId,
        submissions: &[Submission],
    ) -> Option<Vec<Result<(), Refusal>>> {
        let process = self.nodes[node.0].process.as_mut()?;
        let clock = process.clock(self.now);
        let (Core::Replica(replica), None) = (&mut process.core, &process.backlog) else {
            return None;
        };
        let (answers, actions) = replica.admit(clock, submissions);
        let about_snapshots = replica.take_snapshot_actions();
        for Submission { transfer, .. } in submissions {
            self.verified.insert(transfer.signed().signature, *transfer);
        }
        self.emit_for_replica(node, actions, about_snapshots);
        self.set_timer(node);
        Some(answers)
    }

    /// Sends a packet in a node's name, whether or not that node is up.
    pub fn send(&mut self, from: NodeId, to: impl IntoIterator<Item = NodeId>, mut packet: Packet) {
        let (now, name, purpose) = (self.now, self.name(from), packet.purpose());
        self.watcher.sent(from, &packet, &self.nodes[from.0].disk);
        (now, from, purpose).hash(&mut self.trace);
        if self.settings.uses_codec {
            let Some((bytes, decoded)) = packet.through_codec().filter(|(_, new)| *new == packet)
            else {
                return self
                    .watcher
                    .broke(from, format!("{packet:?} changes in the codec"));
            };
            bytes.hash(&mut self.trace);
            packet = decoded;
        }
        let (bytes, packet) = (packet.len_bytes(), Rc::new(packet));
        for to in self.with_twins(to) {
            self.count_traffic(purpose, bytes);
            if self.machines.is_some() {
                self.queue_frame(from, to, packet.clone(), bytes);
                continue;
            }
            let trip = Trip {
                sent_at: now,
                from,
                to,
                packet: &packet,
                bytes,
            };
            self.links.carry(trip, &mut |at| {
                let input = Input::Packet {
                    from: name,
                    packet: packet.clone(),
                };
                self.queue.add(at.max(now), (to, input));
            });
        }
    }

    pub(super) fn with_twins(&self, nodes: impl IntoIterator<Item = NodeId>) -> Vec<NodeId> {
        let copies = (nodes.into_iter()).flat_map(|node| [Some(node), self.nodes[node.0].twin]);
        copies.flatten().collect()
    }

    pub(super) fn count_traffic(&mut self, purpose: Purpose, bytes: usize) {
        let volume = self.traffic.entry(purpose).or_default();
        volume.messages += 1;
        volume.bytes += bytes as u64;
    }

    pub(super) fn feed(&mut self, id: NodeId, input: Input) {
        let Some(process) = &mut self.nodes[id.0].process else {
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
        let node = &mut self.nodes[id.0];
        let Some(process) = &mut node.process else {
            return;
        };
        match input {
            Input::Tick => {
                if process.tick_at.take_if(|due| *due <= self.now).is_none() {
                    return;
                }
                self.step_replica(id, Event::Tick);
                self.step_relay(id, relay::Event::Tick);
                let process = self.nodes[id.0].process.as_ref();
                if process.is_some_and(|process| process.next_deadline() <= self.now) {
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
            Input::Flushed { .. } | Input::Machine(_) => {}
            Input::Snapshot(input) => self.handle_snapshot_input(id, *input),
            Input::Packet { from, packet } => self.receive(id, from, Rc::unwrap_or_clone(packet)),
        }
    }

    fn receive(&mut self, node: NodeId, from: Name, packet: Packet) {
        match (from, packet) {
            (Name::Validator(_, from), Packet::Peer(PeerMessage::Gossip(transfers))) => {
                let wanted = self.screen(node, from, transfers);
                self.pool(node, from, self.verify(&wanted));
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
        let mut wanted = Vec::new();
        self.drive_replica(node, |replica, clock| {
            let actions;
            (wanted, actions) = replica.screen_gossip(clock, from, transfers);
            actions
        });
        wanted
    }

    pub(super) fn verify(
        &self,
        transfers: &[SignedTransfer],
    ) -> Result<Vec<VerifiedTransfer>, TransferError> {
        let verify = |signed: &SignedTransfer| {
            let known = self.verified.get(&signed.signature).copied();
            (known.filter(|known| known.signed() == *signed))
                .map_or_else(|| signed.verify(self.chain.id()), Ok)
        };
        transfers.iter().map(verify).collect()
    }

    pub(super) fn pool(
        &mut self,
        node: NodeId,
        from: ValidatorIndex,
        verdict: Result<Vec<VerifiedTransfer>, TransferError>,
    ) {
        match verdict {
            Ok(verified) => self.step_replica(node, Event::Gossip(verified)),
            Err(cause) => self.drive_replica(node, |replica, _| replica.refuse_gossip(from, cause)),
        }
    }

    fn step_replica(&mut self, node: NodeId, event: Event) {
        self.drive_replica(node, |replica, clock| replica.handle(clock, event));
    }

    pub(super) fn drive_replica(
        &mut self,
        node: NodeId,
        step: impl FnOnce(&mut Replica, Millis) -> Vec<Action>,
    ) {
        if let Some(process) = &mut self.nodes[node.0].process
            && let clock = process.clock(self.now)
            && let Core::Replica(replica) = &mut process.core
        {
            let height_before = replica.state().height();
            let actions = step(replica, clock);
            if let height = replica.state().height()
                && height > height_before
                && self.core_wait_ms > 0
            {
                replica.note_core_wait(Duration::from_millis(height.0 * self.core_wait_ms));
            }
            (self.watcher).batches_applied(node, &replica.take_inbound_waits());
            let about_snapshots = replica.take_snapshot_actions();
            self.emit_for_replica(node, actions, about_snapshots);
        }
    }

    fn emit_for_replica(
        &mut self,
        node: NodeId,
        actions: Vec<Action>,
        about_snapshots: Vec<SnapshotAction>,
    ) {
        self.emit(node, Actions::Replica(actions));
        if !about_snapshots.is_empty() {
            self.emit(node, Actions::Snapshot(about_snapshots));
        }
    }

    fn emit(&mut self, id: NodeId, actions: Actions) {
        if let Some(actions) = self.hold_back(id, actions) {
            self.perform(id, actions);
        }
    }

    pub(super) fn perform(&mut self, id: NodeId, actions: Actions) {
        self.watcher.stepped(self.now, id);
        match actions {
            Actions::Replica(actions) => self.perform_for_replica(id, actions),
            Actions::Snapshot(actions) => self.perform_snapshot_actions(id, actions),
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
                    self.send(id, self.recipients(shard, own, to), Packet::Peer(message));
                }
                Action::Tell { to, message } => {
                    let is_named = |node: &NodeId| self.name(*node) == Name::Coordinator(to);
                    let to = self.coordinators().find(is_named);
                    self.send(id, to, Packet::ToCoordinator(message));
                }
                Action::Store { number, write } if self.machines.is_some() => {
                    self.queue_write(id, number, write);
                }
                Action::Store { number, write } => {
                    let delay_us = self.rng.random_range(self.settings.write_us.clone());
                    let node = &mut self.nodes[id.0];
                    node.disk.append(write);
                    let (life, writes) = (node.life, node.disk.writes().len());
                    if let Some(process) = &mut node.process {
                        process.flushed_at = process.flushed_at.max(self.now.plus_us(delay_us));
                        let flushed = Input::Flushed {
                            life,
                            number,
                            writes,
                        };
                        self.queue.add(process.flushed_at, (id, flushed));
                    }
                }
                Action::ServeBlocks { to, from } => {
                    let page = PeerMessage::Blocks(self.disk(id).page(from));
                    self.send(id, [self.validator(shard, to)], Packet::Peer(page));
                }
                Action::Observe(observation) => self.watcher.validator_observed(id, observation),
            }
        }
    }

    pub(super) fn recipients(
        &self,
        shard: ShardId,
        own: ValidatorIndex,
        to: Recipients,
    ) -> Vec<NodeId> {
        let Some(committee) = self.chain.committee(shard) else {
            return Vec::new();
        };
        let indexes = match to {
            Recipients::All => committee.members().collect(),
            Recipients::Some(indexes) => indexes,
        };
        (indexes.into_iter())
            .filter(|index| *index != own && committee.contains(*index))
            .map(|index| self.validator(shard, index))
            .collect()
    }

    fn step_relay(&mut self, id: NodeId, event: relay::Event) {
        let node = &mut self.nodes[id.0];
        let Some(process) = &mut node.process else {
            return;
        };
        let clock = process.clock(self.now);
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
        let late_us = self.timer_lateness_us();
        let Some(process) = &mut self.nodes[node.0].process else {
            return;
        };
        let due = (process.next_deadline().max(self.now.plus_us(1))).plus_us(late_us);
        if process.tick_at.is_none_or(|set| due < set) {
            process.tick_at = Some(due);
            self.queue.add(due, (node, Input::Tick));
        }
    }
}

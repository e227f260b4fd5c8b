//! Watches every node through the gateway, between runs.

use std::time::Duration;

use futures_util::{StreamExt, future::join_all, stream};
use proxima_client::{
    Client, Node as Remote,
    api::{Network, NodeSettings},
};
use proxima_ledger::Height;
use tokio::time::sleep;

use super::{clock::Clock, quiet::Survey};
use crate::{
    Stop,
    books::{Node, Reading},
};

const NODES_AT_ONCE: usize = 16;
const NODE_TIMEOUT: Duration = Duration::from_secs(5);
const SURVEY_PAUSE: Duration = Duration::from_millis(25);
/// A network that did not fall quiet once, as under a second load, is not waited for long again.
const WAIT_AFTER_UNREST: Duration = Duration::from_secs(3);

pub(super) struct Observer {
    gateway: Client,
    validators: Vec<(Node, Remote)>,
    /// By shard: how many of its validators may lie.
    faults: Vec<usize>,
    /// The highest block known of each shard.
    heights: Vec<Height>,
    clock: Clock,
    patience: Duration,
    last_wait_failed: bool,
}

impl Observer {
    pub fn new(gateway: &Client, network: &Network, clock: Clock, patience: Duration) -> Self {
        let gateway = gateway.clone().with_timeout(NODE_TIMEOUT);
        let places = (network.shards.iter())
            .flat_map(|shard| shard.validators.iter().map(|it| (shard.shard, it.index)));
        let reach = |(shard, index)| {
            (
                Node::Validator(shard, index),
                gateway.validator(shard, index),
            )
        };
        let sizes = network.shards.iter().map(|shard| shard.validators.len());
        Self {
            faults: sizes.map(|size| size.saturating_sub(1) / 3).collect(),
            validators: places.map(reach).collect(),
            gateway,
            heights: vec![Height(0); network.shards.len()],
            clock,
            patience,
            last_wait_failed: false,
        }
    }

    pub fn heights(&self) -> &[Height] {
        &self.heights
    }

    /// Waits, within the patience, until every validator that answers has the funding.
    /// `funded` holds the height by which each shard had paid the load's accounts.
    pub async fn await_funding(&mut self, funded: Vec<Height>) {
        self.heights.clone_from(&funded);
        let deadline = self.clock.now() + self.patience;
        while self.clock.now() < deadline {
            let survey = self.survey().await;
            let mut validators = survey.validators.iter();
            if validators.all(|it| funded.get(usize::from(it.shard.0)) <= Some(&it.height)) {
                return;
            }
            sleep(SURVEY_PAUSE).await;
        }
    }

    /// The settings that most of the first few validators give. `None` if none does.
    pub async fn settings(&self) -> Option<NodeSettings> {
        let asked = self.validators.iter().take(NODES_AT_ONCE);
        let answers = join_all(asked.map(|(_, remote)| remote.settings())).await;
        let answers = Vec::from_iter(answers.into_iter().flatten());
        let votes = |one: &&NodeSettings| answers.iter().filter(|other| other == one).count();
        answers.iter().rev().max_by_key(votes).cloned()
    }

    /// It lets a quiet network `rest` before it reads the counters.
    pub async fn read_when_quiet(&mut self, stop: &Stop, rest: Duration) -> Reading {
        let unrest = self.await_quiet(stop).await;
        sleep(rest).await;
        self.last_wait_failed = unrest.is_some();
        let nodes = [self.validators.clone(), self.coordinators().await].concat();
        let scrape = |(node, remote): (Node, Remote)| async move {
            // One failure would cost the run its exactness, so it gets a second chance.
            match remote.metrics().await {
                Ok(metrics) => (node, Some(metrics)),
                Err(_) => (node, remote.metrics().await.ok()),
            }
        };
        let scrapes = stream::iter(nodes).map(scrape).buffered(NODES_AT_ONCE);
        Reading {
            nodes: scrapes.collect().await,
            unrest,
        }
    }

    /// Nodes are not asked at one instant, so it takes two calm surveys at the same heights.
    async fn await_quiet(&mut self, stop: &Stop) -> Option<String> {
        let started = self.clock.now();
        let mut calm_at = None;
        loop {
            let survey = self.survey().await;
            let (unrest, heights) = (survey.unrest(), Some(survey.heights()));
            let wait = if self.last_wait_failed || stop.is_requested() {
                self.patience.min(WAIT_AFTER_UNREST)
            } else {
                self.patience
            };
            let out_of_time = self.clock.now() >= started + wait;
            match unrest {
                None if calm_at == heights => return None,
                None if out_of_time && calm_at.is_some() => {
                    return Some("blocks were still being made".to_owned());
                }
                None => calm_at = heights,
                Some(unrest) if out_of_time => return Some(unrest),
                Some(_) => calm_at = None,
            }
            sleep(SURVEY_PAUSE).await;
        }
    }

    async fn survey(&mut self) -> Survey {
        // A liar that spoke under another's name could be counted in a shard that has its own.
        let validators = stream::iter(self.validators.clone()).map(|(node, remote)| async move {
            let status = remote.validator_status().await.ok();
            status.filter(|it| node == Node::Validator(it.shard, it.index))
        });
        let validators: Vec<_> = validators.buffered(NODES_AT_ONCE).collect().await;
        let coordinators = stream::iter(self.coordinators().await)
            .map(|(_, remote)| async move { remote.coordinator_status().await.ok() });
        let coordinators: Vec<_> = coordinators.buffered(NODES_AT_ONCE).collect().await;
        let survey = Survey {
            faults: self.faults.clone(),
            validators: validators.into_iter().flatten().collect(),
            coordinators: coordinators.into_iter().flatten().collect(),
        };
        for (known, seen) in self.heights.iter_mut().zip(survey.heights()) {
            *known = seen.unwrap_or_default().max(*known);
        }
        survey
    }

    /// Asked anew each time, because a replica that restarts has a new id, which ends its URL.
    pub async fn coordinators(&self) -> Vec<(Node, Remote)> {
        let remotes = self.gateway.coordinators().await.unwrap_or_default();
        let named = |remote: Remote| {
            let id = remote.url().rsplit('/').next().unwrap_or_default();
            (Node::Coordinator(id.to_owned()), remote)
        };
        remotes.into_iter().map(named).collect()
    }
}

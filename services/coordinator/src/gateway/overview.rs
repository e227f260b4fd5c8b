//! The whole network at a glance, for the live page.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use actix_web::{HttpRequest, HttpResponse, http::header::ContentType, web::Data};
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use proxima_api::{ValidatorStatus, limits::MAX_MESSAGE_CHARS, schema};
use proxima_ledger::{BatchNumber, ChainId, Height, Lane, Mode, ShardId, ValidatorIndex};
use proxima_relay::RelayStatus;
use proxima_service::http::{Answer, HttpError, RequestId};
use serde::Serialize;
use tokio::{sync::Mutex, time::timeout};
use utoipa::ToSchema;

use super::{
    Gateway,
    latency::{self, SampledLatency},
    readings::{Reading, Readings},
    shard::Shard,
};
use crate::upstream::Call;

/// However many watch, validators are asked once in this time, or at 100 a second if that is slower.
const LEAST_REFRESH: Duration = Duration::from_secs(2);
const REFRESH_PER_VALIDATOR: Duration = Duration::from_millis(10);
/// A survey from more refreshes ago than this is too old to give a recent rate.
const MAX_REFRESHES_PER_RATE: u32 = 5;
const MAX_ASKED_AT_ONCE: usize = 64;
const ANSWER_DEADLINE: Duration = Duration::from_secs(2);
/// A status takes about 1 kB for each other shard, and 100 bytes for each peer.
const ANSWER_BYTES: usize = 64 << 10;
const ANSWER_BYTES_PER_SHARD: usize = 2 << 10;
const MAX_FAULTS_SHOWN: usize = 3;

/// A rate or backlog is the median of what a shard's validators report. It is null unless more than
/// 2f have answered, and a rate also needs an overview a short while before this one.
#[derive(Serialize, ToSchema)]
struct NetworkOverview {
    #[schema(value_type = schema::Hex32)]
    chain_id: ChainId,
    /// Asking sooner than this gives the same answer.
    refresh_ms: u64,
    /// Of a sample of the transfers that this gateway took, and that have been credited since the
    /// overview before. A mode without any is absent.
    #[schema(value_type = BTreeMap<String, SampledLatency>)]
    latency: BTreeMap<Mode, SampledLatency>,
    shards: Vec<ShardOverview>,
    /// Those with traffic or undelivered batches.
    lanes: Vec<LaneOverview>,
}

#[derive(Serialize, ToSchema)]
struct ShardOverview {
    #[schema(value_type = u16)]
    shard: ShardId,
    /// The latest block for which this coordinator holds a certificate.
    #[schema(value_type = u64)]
    height: Height,
    /// Transfers that credited an account of this shard, by mode.
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    settled_per_second: Option<BTreeMap<Mode, f64>>,
    /// By index. Each entry is that validator's own word.
    validators: Vec<ValidatorOverview>,
}

#[derive(Serialize, ToSchema)]
struct ValidatorOverview {
    state: ValidatorState,
    #[schema(value_type = Option<u64>)]
    height: Option<Height>,
    faults: Vec<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ValidatorState {
    Ready,
    Syncing,
    NotReady,
    Silent,
}

#[derive(Serialize, ToSchema)]
struct LaneOverview {
    #[schema(value_type = schema::Lane)]
    lane: Lane,
    /// The last batch emitted, and the last applied. Both are from certified headers.
    #[schema(value_type = u64)]
    sent: BatchNumber,
    #[schema(value_type = u64)]
    applied: BatchNumber,
    items_per_second: Option<f64>,
    backlog_items: Option<u64>,
}

/// The latest survey. It is locked while the next is made, so there is one at a time.
#[derive(Default)]
pub struct Overviews(Mutex<Option<Survey>>);

struct Survey {
    started: Instant,
    /// By shard and index.
    readings: Vec<Vec<Option<Reading>>>,
    json: Bytes,
}

/// Every shard's height, validators and throughput, every busy lane, and a sample of latencies.
#[utoipa::path(get, path = "/v1/overview", responses((status = 200, description = "The overview.", body = NetworkOverview)))]
pub async fn overview(gateway: Data<Gateway>, request: HttpRequest) -> Answer<HttpResponse> {
    let validators: usize = gateway.shards.iter().map(Shard::size).sum();
    let refresh = LEAST_REFRESH.max(REFRESH_PER_VALIDATOR * validators as u32);
    let mut latest = gateway.overviews.0.lock().await;
    let younger_than = |age| latest.as_ref().filter(|it| it.started.elapsed() < age);
    let json = match younger_than(refresh) {
        Some(fresh) => fresh.json.clone(),
        None => {
            let earlier = younger_than(refresh * MAX_REFRESHES_PER_RATE);
            let survey = survey(&gateway, RequestId::of(&request), earlier, refresh).await?;
            latest.insert(survey).json.clone()
        }
    };
    Ok(HttpResponse::Ok()
        .content_type(ContentType::json())
        .body(json))
}

async fn survey(
    gateway: &Gateway,
    request: RequestId,
    earlier: Option<&Survey>,
    refresh: Duration,
) -> Answer<Survey> {
    let started = Instant::now();
    let relay = gateway.inspector.snapshot().await?.status;
    let max_bytes = ANSWER_BYTES + ANSWER_BYTES_PER_SHARD * gateway.shards.len();
    let call = Call::new(request, "/v1/status").answered_within(max_bytes);
    let seats = (gateway.shards.iter())
        .flat_map(|shard| (0..shard.size() as u32).map(move |index| (shard, index)));
    let asking = seats.map(|(shard, index)| ask(gateway, shard, ValidatorIndex(index), &call));
    let answers = stream::iter(asking).buffered(MAX_ASKED_AT_ONCE);
    let measuring = latency::measure(gateway, request, earlier.is_some());
    let (answers, latency) = tokio::join!(answers.collect::<Vec<_>>(), measuring);
    let mut answers = answers.into_iter();
    let (validators, readings): (Vec<Vec<_>>, Vec<Vec<_>>) = (gateway.shards.iter())
        .map(|shard| answers.by_ref().take(shard.size()).unzip())
        .unzip();

    let by_shard = (gateway.shards.iter().zip(&readings).enumerate())
        .map(|(nth, (shard, later))| Readings {
            earlier: earlier.map_or(&[], |survey| &survey.readings[nth]),
            later,
            faults: shard.faults,
        })
        .collect::<Vec<_>>();
    let overview = NetworkOverview {
        chain_id: gateway.chain.id(),
        refresh_ms: refresh.as_millis() as u64,
        latency,
        shards: describe_shards(&relay, &by_shard, validators),
        lanes: describe_lanes(&relay, &by_shard),
    };
    let json = serde_json::to_vec(&overview).map_err(HttpError::internal)?;
    Ok(Survey {
        started,
        readings,
        json: json.into(),
    })
}

async fn ask(
    gateway: &Gateway,
    shard: &Shard,
    index: ValidatorIndex,
    call: &Call,
) -> (ValidatorOverview, Option<Reading>) {
    let asking = async {
        let reply = gateway.upstream.ask_node(shard.url(index.0).ok()?, call);
        reply.await.ok()?.json::<ValidatorStatus>().ok()
    };
    let seat = (gateway.chain.id(), shard.id, index);
    let answer = (timeout(ANSWER_DEADLINE, asking).await.ok().flatten())
        .filter(|it| (it.chain_id, it.shard, it.index) == seat);
    let state = match &answer {
        None => ValidatorState::Silent,
        Some(status) if status.ready => ValidatorState::Ready,
        Some(status) if status.syncing => ValidatorState::Syncing,
        Some(_) => ValidatorState::NotReady,
    };
    let faults = (answer.iter().flat_map(|it| &it.faults)).take(MAX_FAULTS_SHOWN);
    let overview = ValidatorOverview {
        state,
        height: answer.as_ref().map(|it| it.height),
        faults: (faults.map(|it| it.message.chars().take(MAX_MESSAGE_CHARS).collect())).collect(),
    };
    let reading = answer.and_then(|it| Reading::of(&it, Instant::now()));
    (overview, reading)
}

fn describe_shards(
    relay: &RelayStatus,
    by_shard: &[Readings],
    validators: Vec<Vec<ValidatorOverview>>,
) -> Vec<ShardOverview> {
    let shards = (0..).map(ShardId).zip(&relay.heights).zip(by_shard);
    (shards.zip(validators))
        .map(|(((shard, height), readings), validators)| ShardOverview {
            shard,
            height: *height,
            settled_per_second: (Mode::ALL.into_iter())
                .map(|mode| Some((mode, readings.settled_per_second(mode)?)))
                .collect(),
            validators,
        })
        .collect()
}

fn describe_lanes(relay: &RelayStatus, by_shard: &[Readings]) -> Vec<LaneOverview> {
    let lanes = relay.lanes.iter().filter_map(|status| {
        let source = by_shard.get(usize::from(status.lane.source.0))?;
        Some(LaneOverview {
            lane: status.lane,
            sent: status.sent,
            applied: status.applied,
            items_per_second: source.items_per_second(status.lane),
            backlog_items: source.backlog_items(status.lane),
        })
    });
    (lanes.filter(|it| it.sent > it.applied || it.items_per_second > Some(0.0))).collect()
}

//! Certified snapshots, the undelivered batches that go with them, and balances proven against them.

use actix_web::{
    HttpRequest, HttpResponse,
    web::{Data, Json},
};
use proxima_api::{BalanceProof, SnapshotList, SnapshotView, schema};
use proxima_ledger::{
    BatchNumber, Height, Lane, ShardId, codec,
    exchange::BatchId,
    snapshot::{AccountPath, Chunk},
};
use proxima_replica::Replica;
use proxima_service::http::{Answer, HttpError, parameter};
use tokio::task::spawn_blocking;

use super::{accounts::local_address, binary};
use crate::{bulk_reads::BulkRead, running::Validator};

/// This validator's certified snapshots, and its oldest block.
#[utoipa::path(get, path = "/v1/snapshots", responses((status = 200, description = "The list.", body = SnapshotList)))]
pub async fn list(validator: Data<Validator>) -> Answer<Json<SnapshotList>> {
    let running = validator.running()?;
    let held = running.inspect(Replica::held_snapshots).await?;
    Ok(Json(SnapshotList {
        oldest_block: running.reader.oldest_block(),
        prunes: validator.prunes(),
        snapshots: held.iter().map(SnapshotView::from).collect(),
    }))
}

/// A snapshot's manifest with its certificate, for an audit.
#[utoipa::path(get, path = "/v1/snapshots/{height}", params(("height" = u64, Path)), responses(
    (status = 200, description = "A certified manifest in the ledger's binary codec. 404 if it holds no such snapshot.", content_type = "application/octet-stream"),
))]
pub async fn manifest(validator: Data<Validator>, request: HttpRequest) -> Answer<HttpResponse> {
    let height = Height(parameter(&request, "height")?);
    let held = validator
        .running()?
        .inspect(Replica::held_snapshots)
        .await?;
    let found = held.iter().find(|each| each.height() == height);
    (found.map(|found| binary(codec::encode(found.certified())))).ok_or_else(|| {
        HttpError::not_found(format_args!(
            "this validator holds no snapshot at height {height}"
        ))
    })
}

/// One chunk of a snapshot.
#[utoipa::path(get, path = "/v1/snapshots/{height}/chunks/{chunk}", params(("height" = u64, Path), ("chunk" = u32, Path)), responses(
    (status = 200, description = "The chunk in the ledger's binary codec. 404 if it holds no such chunk.", content_type = "application/octet-stream"),
))]
pub async fn chunk(validator: Data<Validator>, request: HttpRequest) -> Answer<HttpResponse> {
    let (height, index) = (
        parameter(&request, "height")?,
        parameter(&request, "chunk")?,
    );
    let running = validator.running()?;
    let _turn = running.bulk_reads.take(BulkRead::Blocks).await?;
    let found = running.reader.chunk(Height(height), index).await?;
    (found.map(|found| binary(codec::encode(&found)))).ok_or_else(|| {
        let message = format_args!("this validator holds no chunk {index} at height {height}");
        HttpError::not_found(message)
    })
}

/// A lane's batches that are not proven delivered, from a number on, for an audit.
#[utoipa::path(get, path = "/v1/outbox/{destination}/{mode}/{first}", params(("destination" = u16, Path), ("mode" = inline(schema::Mode), Path), ("first" = inline(schema::Unsigned64), Path)), responses(
    (status = 200, description = "Up to 64 certified batches in the ledger's binary codec.", content_type = "application/octet-stream"),
))]
pub async fn outbox(validator: Data<Validator>, request: HttpRequest) -> Answer<HttpResponse> {
    let lane = Lane {
        source: validator.shard,
        destination: ShardId(parameter(&request, "destination")?),
        mode: parameter(&request, "mode")?,
    };
    let number = BatchNumber(parameter(&request, "first")?);
    let running = validator.running()?;
    let _turn = running.bulk_reads.take(BulkRead::Blocks).await?;
    let first = BatchId { lane, number };
    let batches = running.inspect_durable(move |replica| replica.undelivered_batches(first));
    Ok(binary(codec::encode(&batches.await?)))
}

/// An account's balance and nonce in the newest snapshot, which genesis alone can check.
#[utoipa::path(get, path = "/v1/accounts/{address}/proof", params(("address" = schema::Hex32, Path)), responses(
    (status = 200, description = "The proof. It is of height 0 until there is a snapshot.", body = BalanceProof),
))]
pub async fn balance_proof(
    validator: Data<Validator>,
    request: HttpRequest,
) -> Answer<Json<BalanceProof>> {
    let (address, chain) = (
        local_address(&validator, &request)?,
        validator.chain.clone(),
    );
    let running = validator.ready()?;
    let _turn = running.bulk_reads.take(BulkRead::Proof).await?;
    let Some(manifest) = running.inspect(Replica::held_snapshots).await?.pop() else {
        return Ok(Json(BalanceProof::at_genesis(&chain, address)));
    };
    // A binary search reads the chunks on both sides of the address on its way.
    let (mut low, mut high) = (0, manifest.shape.account_chunks());
    let mut sides: [Option<(u32, Chunk)>; 2] = [None, None];
    while low < high {
        let middle = low.midpoint(high);
        let chunk = running.reader.chunk(manifest.height(), middle).await?;
        let chunk =
            chunk.ok_or_else(|| HttpError::unavailable("the snapshot was just replaced"))?;
        let is_above = (chunk.accounts().first()).is_none_or(|(first, _)| *first > address);
        (low, high) = if is_above {
            (low, middle)
        } else {
            (middle + 1, high)
        };
        sides[usize::from(is_above)] = Some((middle, chunk));
    }
    let proving = spawn_blocking(move || {
        let chunks: Vec<_> = sides.into_iter().flatten().collect();
        let path = AccountPath::new(&manifest, address, &chunks);
        BalanceProof::new(&chain, address, manifest.height(), &path)
    });
    proving.await.map(Json).map_err(HttpError::internal)
}

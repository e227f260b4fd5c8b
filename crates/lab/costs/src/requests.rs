//! A client's requests, through a real gateway to a real validator.

use std::time::{Duration, Instant};

use proxima_client::{Client, ClientError};
use proxima_ledger::{AccountKey, ChainId, Mode, Transfer};
use proxima_sim::{Cost, Costs};
use tokio::time::sleep;

use crate::median;

const REPEATS: usize = 51;
/// As between a load's requests to one shard, so that the nodes' threads have gone to sleep.
const PAUSE: Duration = Duration::from_millis(5);

/// Times submissions to an idle network, in which `funded` has an account.
pub async fn measure_requests(
    costs: &mut Costs,
    gateway: &Client,
    chain: ChainId,
    funded: &AccountKey,
) -> Result<(), ClientError> {
    // Behind a nonce gap it makes no block, and is accepted again and again.
    let transfer = Transfer {
        from: funded.address(),
        to: funded.address(),
        amount: 0,
        nonce: 1,
        mode: Mode::Receipt,
        existing_only: false,
    };
    let (batch, mut times) = ([funded.sign(transfer, chain).into()], Vec::new());
    for _ in 0..REPEATS {
        sleep(PAUSE).await;
        let started = Instant::now();
        gateway.submit_all(&batch).await?;
        times.push(started.elapsed());
    }
    costs.set(Cost::Request, median(times) / 2);
    Ok(())
}

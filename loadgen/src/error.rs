//! Why a load could not be run. A load that ran and lost transfers is a report, not an error.

use proxima_client::ClientError;
use proxima_ledger::ShardId;
use proxima_trace::TraceError;

use crate::Fault;

/// A plan that cannot run: the user's mistake.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum PlanError {
    #[error("no mode was chosen")]
    NoMode,
    #[error("there are no transfers to send")]
    NoTransfers,
    #[error("the duration and the patience must be above zero and at most 30 days")]
    Time,
    #[error("the rate must be 0.001 to 1e9 transfers a second, not {0}")]
    Rate(f64),
    #[error("the window must be 1 to {most} transfers")]
    Window { most: usize },
    #[error("a burst is one request, so it needs a count of at most {most} transfers")]
    Burst { most: usize },
    #[error("the number of accounts must be {least} (two a shard) to {most}")]
    Accounts { least: u32, most: u32 },
    #[error("the Zipf exponent must be 0 to 10, not {0}")]
    Zipf(f64),
    #[error("--records keeps at most {most} transfers of a run; shorten the load")]
    Records { most: usize },
    #[error("--fault {fault} cannot strike: {cause}")]
    Fault { fault: Fault, cause: String },
    #[error("no run would measure {figure}: {cause}")]
    Unmeasured {
        figure: &'static str,
        cause: &'static str,
    },
    #[error(
        "the trace is too short to find a rate: a trial must last {seconds} s, so its {rows} rows \
         cannot try more than {most} a second, and the limit is not below that; use a longer trace, or \
         leave it out"
    )]
    ShortTrace { rows: u64, seconds: f64, most: f64 },
}

/// Only [`LoadError::Plan`] is wrong usage.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error(transparent)]
    Plan(#[from] PlanError),
    #[error(transparent)]
    Trace(#[from] TraceError),
    #[error("{0}; check that the network is up")]
    Gateway(ClientError),
    #[error("there is no faucet key for shard {0}; check that the keys are this network's")]
    NoFaucet(ShardId),
    #[error(
        "the faucet of shard {shard} holds {balance} and the load needs {needed}; \
         check that the keys are this network's"
    )]
    FaucetShort {
        shard: ShardId,
        balance: u64,
        needed: u64,
    },
    #[error("could not fund the load's accounts in shard {shard}: {cause}")]
    Funding { shard: ShardId, cause: String },
    #[error("the network stopped settling during the warm-up; check its nodes' logs")]
    WarmUp,
    #[error("could not inject a fault: {0}")]
    Fault(String),
    #[error("the gateway describes a network of {0} shards, which cannot exist")]
    Shards(usize),
}

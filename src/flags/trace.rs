//! The flags that choose a trace's rows, and lay its accounts out on shards.

use clap::{Args, value_parser};
use proxima_loadgen::{
    Fraction,
    placement::{MAX_BROKERS, Placement, Placing},
};
use proxima_trace::{ColumnChoice, ReadOptions};

#[derive(Args)]
#[command(next_help_heading = "Trace", allow_negative_numbers = true)]
pub struct TraceFlags {
    /// The columns or keys to read, by name, where the trace has names of its own; give any of the three
    #[arg(long, value_name = "from=A,to=B,amount=C")]
    columns: Option<ColumnChoice>,
    /// Leave out contract calls and transfers to oneself
    #[arg(long)]
    plain_only: bool,
    /// Replay every row with an amount of 1, as an export with NFT ids among its values needs
    #[arg(long)]
    unit_amounts: bool,
    /// What gives an account its shard: hash, suffix, clpa, or a CSV file of accounts and shards
    /// [default: hash]
    #[arg(long, value_name = "RULE|FILE", value_parser = placement)]
    placement: Option<Placement>,
    /// Give the K busiest accounts a balance in every shard, and send other crossings through them
    #[arg(long, value_name = "K", value_parser = value_parser!(u32).range(..=i64::from(MAX_BROKERS)))]
    brokers: Option<u32>,
    /// What a broker starts with in a shard, as a share of all that it must pay out there
    /// [default: 1]
    #[arg(long, value_name = "FRACTION")]
    broker_stake: Option<Fraction>,
    /// Only learn from this first share of the rows, and measure the rest [default: 0.5 with clpa
    /// or brokers, otherwise 0]
    #[arg(long, value_name = "FRACTION")]
    learn: Option<Fraction>,
}

pub fn placement(text: &str) -> Result<Placement, String> {
    Placement::open(text).map_err(|error| error.to_string())
}

impl TraceFlags {
    pub fn options(&self) -> ReadOptions {
        ReadOptions {
            plain_only: self.plain_only,
            unit_amounts: self.unit_amounts,
            columns: self.columns.clone().unwrap_or_default(),
        }
    }

    pub fn chooses_rows(&self) -> bool {
        self.plain_only || self.unit_amounts || self.columns.is_some()
    }

    pub fn placing(&self) -> Placing {
        let mut placing = Placing::default();
        placing.placement = self.placement.clone().unwrap_or(placing.placement);
        placing.brokers = self.brokers.unwrap_or(placing.brokers);
        placing.broker_stake = self.broker_stake.unwrap_or(placing.broker_stake);
        placing.learn = self.learn;
        placing
    }
}

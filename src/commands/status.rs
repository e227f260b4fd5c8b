use anyhow::Result;
use clap::Args;
use proxima_cluster::Overview;

use crate::{flags::PlaceFlags, output::Output};

const EXAMPLES: &str = "\
Examples:
  proxima status --dir net
  proxima status --url http://127.0.0.1:8080 --json";

/// Show a running network's heights, lanes, reputation and faults
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Status {
    #[command(flatten)]
    place: PlaceFlags,
}

impl Status {
    pub async fn run(self, output: Output) -> Result<()> {
        let overview = Overview::gather(&self.place.connect().await?).await?;
        output.print(&overview, &overview)
    }
}

use anyhow::{Result, ensure};
use clap::Args;
use proxima_client::audit::{AuditReport, Options, Start, audit};
use proxima_cluster::Connection;

use crate::{
    flags::PlaceFlags,
    output::{Output, note},
    progress::Meter,
};

const EXAMPLES: &str = "\
Examples:
  proxima audit --dir net
  proxima audit --dir net --from-snapshots
  proxima audit --dir net --url http://127.0.0.1:8080 --json";

/// Check a running network from outside: certificates, agreement, replay, credits and supply
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Audit {
    #[command(flatten)]
    place: PlaceFlags,
    /// Start from the newest snapshots [default: from genesis, or as early as blocks are kept]
    #[arg(long)]
    from_snapshots: bool,
}

impl Audit {
    pub async fn run(self, output: Output) -> Result<()> {
        let connection = self.place.connect().await?;
        if self.place.is_url_alone() {
            note(
                "warning: genesis is the gateway's own word; add --dir to audit against your copy",
            );
        }
        let start = if self.from_snapshots {
            Start::Newest
        } else {
            Start::Earliest
        };
        let report = check(&connection, start, &Meter::new()).await?;
        output.print(&report, &report)?;
        ensure!(report.ok, "the audit failed");
        Ok(())
    }
}

pub(super) async fn check(
    connection: &Connection,
    start: Start,
    meter: &Meter,
) -> Result<AuditReport> {
    meter.show("auditing", None);
    let (chain, cluster) = (connection.chain.clone(), connection.cluster().await?);
    Ok(audit(chain, &cluster, Options::default(), start).await)
}

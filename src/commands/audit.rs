use anyhow::{Result, ensure};
use clap::Args;
use proxima_client::audit::{Report, audit};
use proxima_cluster::Connection;

use crate::{
    flags::PlaceFlags,
    output::{Output, note},
    progress::Meter,
};

const EXAMPLES: &str = "\
Examples:
  proxima audit --dir net
  proxima audit --dir net --url http://127.0.0.1:8080 --json";

/// Check a running network from outside: certificates, agreement, replay, credits and supply
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Audit {
    #[command(flatten)]
    place: PlaceFlags,
}

impl Audit {
    pub async fn run(self, output: Output) -> Result<()> {
        let connection = self.place.connect().await?;
        if self.place.is_url_alone() {
            note(
                "warning: genesis is the gateway's own word; add --dir to audit against your copy",
            );
        }
        let report = check(&connection, &Meter::new()).await?;
        output.print(&report, &report)?;
        ensure!(report.ok, "the audit failed");
        Ok(())
    }
}

pub async fn check(connection: &Connection, meter: &Meter) -> Result<Report> {
    meter.show("auditing", None);
    Ok(audit(connection.chain.clone(), &connection.cluster().await?).await)
}

use anyhow::{Result, bail};
use clap::Args;
use proxima_client::{
    Node,
    audit::{Audit, Options, Start},
};
use proxima_cluster::{Connection, NetworkDir};
use proxima_ledger::Mode;
use proxima_loadgen::{
    Injector, LoadReport, Measurement, Progress, Stop, Watch, set_aside, turns_of,
    workload::Workload,
};
use tokio::sync::Mutex;

use super::audit;
use crate::{
    flags::{LoadFlags, OpenTraces, PlaceFlags},
    interrupt::{Interrupt, Interrupted},
    invocation,
    output::{Output, note},
    progress::Meter,
};

const DEFAULT_OUT: &str = "proxima-report";
const EXAMPLES: &str = "\
Examples:
  proxima load --dir net
  proxima load --dir net --mode digest --duration 30s --rate max
  proxima load --dir net --repeat 5 --require 'p99<1s,settled_per_second>500'
  proxima load --dir net --url http://127.0.0.1:8080 --trace transactions.csv.gz";

/// Load a running network from its faucets, audit it, and report
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Load {
    #[command(flatten)]
    place: PlaceFlags,
    #[command(flatten)]
    load: LoadFlags,
    /// Leave out the audit, which replays the blocks of the load
    #[arg(long)]
    no_audit: bool,
}

/// A load that is ready to run on a live network.
pub struct LiveLoad<'a> {
    pub workload: &'a Workload,
    pub turns: &'a [(u32, Mode)],
    pub injector: Option<&'a dyn Injector>,
    pub is_audited: bool,
    pub meter: &'a Meter,
}

impl Load {
    pub async fn run(self, output: Output) -> Result<()> {
        let load = self.load.load(&mut OpenTraces::default())?;
        let connection = self.place.connect_with_dir().await?;
        let live = LiveLoad {
            workload: &load.workload(connection.chain.shard_count())?,
            turns: &Vec::from_iter(turns_of(&load.plan)),
            injector: None,
            is_audited: !self.no_audit,
            meter: &Meter::new(),
        };
        let (dir, mut interrupt) = (self.place.dir(), Interrupt::listen()?);
        let mut measured = live.measure(&dir, &connection, &mut interrupt).await?;
        measured.trace_options = load.trace_options;
        live.meter.clear();
        let report = LoadReport::new(invocation::words(false), vec![measured]);
        conclude(&report, &self.load, output)
    }
}

impl LiveLoad<'_> {
    /// An interrupt gives a partial report, unless nothing has been measured by then.
    pub async fn measure(
        &self,
        dir: &NetworkDir,
        connection: &Connection,
        interrupt: &mut Interrupt,
    ) -> Result<Measurement> {
        let (meter, stop, faucets) = (self.meter, &Stop::default(), dir.faucets()?);
        let audit = if self.is_audited {
            interrupt.unless(begin_audit(connection)).await?
        } else {
            None
        };
        let audit = Mutex::new(audit);
        let audit_so_far = async || {
            if let Some(audit) = audit.lock().await.as_mut().filter(|it| it.is_copying()) {
                meter.show("auditing the blocks so far", None);
                audit.between_runs().await;
            }
        };
        let watch = Watch {
            progress: &|progress: Progress| meter.show(progress, progress.position()),
            note: &|line| meter.note(line),
            after_run: &|| Box::pin(audit_so_far()),
            injector: self.injector,
            stop,
        };
        let gateway = &connection.gateway;
        let running =
            proxima_loadgen::run_live(gateway, &faucets, self.workload, self.turns, watch);
        let mut measured = interrupt.gently(stop, meter, running).await??;
        if measured.runs.is_empty() {
            return Err(Interrupted.into());
        }
        if stop.is_requested() {
            measured.mark_interrupted();
        } else if self.is_audited {
            let begun = audit.into_inner();
            match interrupt.unless(audited(connection, begun, meter)).await {
                Ok(audit) => measured.audit = Some(audit?),
                Err(Interrupted) => measured.mark_interrupted(),
            }
        }
        Ok(measured)
    }
}

/// It begins at the snapshots from just before a load, so that it replays little else.
async fn begin_audit(connection: &Connection) -> Option<Audit<Node>> {
    let (chain, cluster) = (connection.chain.clone(), connection.cluster().await.ok()?);
    Some(
        Audit::before_load(
            chain,
            &cluster.validators,
            &cluster.coordinators,
            Options::default(),
        )
        .await,
    )
}

/// An audit that could not run has not passed, but it must not cost the figures.
async fn audited(
    connection: &Connection,
    begun: Option<Audit<Node>>,
    meter: &Meter,
) -> Result<serde_json::Value> {
    meter.show("auditing", None);
    let report = match begun {
        Some(audit) => Ok(audit.after_load().await),
        None => audit::check(connection, Start::Earliest, meter).await,
    };
    Ok(match report {
        Ok(audit) => {
            if !audit.ok {
                meter.note(&audit);
            }
            serde_json::to_value(audit)?
        }
        Err(error) => {
            meter.note(format_args!("the audit could not run: {error}"));
            serde_json::json!({"ok": false, "error": error.to_string()})
        }
    })
}

/// Prints the report, saves it, and fails if it is partial, or the load or the audit failed.
pub fn conclude(report: &LoadReport, flags: &LoadFlags, output: Output) -> Result<()> {
    let out = flags.out.as_deref();
    let dir = out.unwrap_or(DEFAULT_OUT.as_ref());
    if let Ok(Some(folder)) = set_aside(dir) {
        note(format_args!(
            "the earlier report is now in {}",
            folder.display()
        ));
    }
    let saved = report.write(dir);
    if let Ok(page) = &saved {
        note(format_args!("report: {}", page.display()));
    }
    output.print(report, report.to_text(flags.detail()))?;
    match saved {
        Ok(_) => {}
        Err(error) if out.is_some() && report.ok() => bail!("{error}; choose another --out"),
        Err(error) => note(format_args!("warning: {error}; --out names another place")),
    }
    let failures = report.failures();
    if !failures.is_empty() {
        bail!("the load failed ({})", failures.join("; "));
    }
    if report.is_partial() {
        bail!("the load was interrupted, or could not go on; the report is partial");
    }
    if !report.ok() {
        bail!("the audit failed");
    }
    Ok(())
}

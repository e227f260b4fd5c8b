//! What a node hears from the process that holds its standard input: cuts, and then the end.

use std::{
    io::{self, BufRead, Read},
    thread,
};

use proxima_net::CutSwitch;
use proxima_queues::shaping::Cut;
use tokio::sync::watch;

const MAX_LINE_BYTES: u64 = 64;

/// The line that tells a node to be cut off so. `None` reconnects it.
pub fn cut_line(cut: Option<Cut>) -> &'static str {
    match cut {
        Some(Cut::FromAll) => "cut off from all\n",
        Some(Cut::FromCoordinators) => "cut off from coordinators\n",
        None => "reconnected\n",
    }
}

/// The parent of a node that is to end with it.
pub(crate) struct Parent(watch::Receiver<Option<Cut>>);

impl Parent {
    pub fn listen() -> io::Result<Self> {
        // A paused node cannot see its input close. The kernel ends it only if its process group is
        // orphaned, which it is not when a container's first process adopts it. Where a sandbox
        // refuses this call, that is still the usual outcome.
        #[cfg(target_os = "linux")]
        let _ =
            rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::CONT));
        let (told, cuts) = watch::channel(None);
        // Tokio's own stdin would keep the runtime from shutting down.
        (thread::Builder::new().name("stdin".into())).spawn(move || read_cuts(&told))?;
        Ok(Self(cuts))
    }

    /// Sets the switches as the parent says, until it closes standard input.
    pub async fn obey(mut self, switches: &[CutSwitch]) {
        while self.0.changed().await.is_ok() {
            let cut = *self.0.borrow_and_update();
            switches.iter().for_each(|switch| switch.set(cut));
            tracing::info!(
                "for an experiment, its links are {}",
                cut_line(cut).trim_end()
            );
        }
    }
}

/// Returns at the end of standard input. Any line but a [`cut_line`] is ignored.
fn read_cuts(told: &watch::Sender<Option<Cut>>) {
    let (mut input, mut line) = (io::stdin().lock(), Vec::new());
    while let Ok(1..) = (&mut input)
        .take(MAX_LINE_BYTES)
        .read_until(b'\n', &mut line)
    {
        let mut known = [None, Some(Cut::FromAll), Some(Cut::FromCoordinators)].into_iter();
        if let Some(cut) = known.find(|cut| cut_line(*cut).as_bytes() == line) {
            told.send_replace(cut);
        }
        line.clear();
    }
}

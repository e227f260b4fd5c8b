//! Which mode did best on one network. Latency or throughput decides, and bytes never do.

use std::cmp::Ordering;

use proxima_ledger::Mode;

use super::standing::{Comparability, Measure};
use crate::report::{Measurement, Run, run::Rounds};

/// Where speed does not tell modes apart, the earlier is chosen: it has fewer steps, or needs no hints.
const SIMPLEST_FIRST: [Mode; 3] = [Mode::Receipt, Mode::Digest, Mode::TwoPhase];

/// Why a mode is out of the running.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
pub(in crate::report) enum Collapse {
    #[strum(to_string = "halted")]
    Halted,
    #[strum(to_string = "lost or refused transfers")]
    Failed,
    #[strum(to_string = "fell behind the offered rate")]
    FellBehind,
    #[strum(to_string = "had not recovered when its run ended")]
    Unrecovered,
}

impl Collapse {
    pub const ALL: [Self; 4] = [
        Self::Halted,
        Self::Failed,
        Self::FellBehind,
        Self::Unrecovered,
    ];

    pub fn of(rounds: &Rounds) -> Option<Self> {
        if rounds.has_halted() {
            Some(Self::Halted)
        } else if rounds.any(|run| run.failure().is_some()) {
            Some(Self::Failed)
        } else if rounds.any(|run| run.fell_behind() && !run.faults.is_empty()) {
            Some(Self::Unrecovered)
        } else {
            rounds
                .any(|run| run.fell_behind() && !run.was_paused())
                .then_some(Self::FellBehind)
        }
    }
}

pub(in crate::report) struct Choice<'a> {
    pub chosen: Rounds<'a>,
    pub comparability: Comparability,
    /// `None` if every other mode collapsed.
    pub measure: Option<Measure>,
    /// The others that were compared, each with whether it is clearly worse.
    pub rivals: Vec<(Rounds<'a>, bool)>,
    pub collapsed: Vec<(Mode, Collapse)>,
}

impl Measurement {
    /// An error says why no mode can be chosen.
    pub(in crate::report) fn choice(&self) -> Result<Choice<'_>, String> {
        let mut fit = self.by_mode();
        let has_crossed = |run: &Run| run.tally.counts.cross_shard > 0;
        match &fit[..] {
            [] => return Err("nothing ran".into()),
            _ if self.partial.is_some() => return Err("the load did not finish".into()),
            _ if self.audit_passed() == Some(false) => return Err("the audit failed".into()),
            [only] => return Err(format!("only {} ran", only.mode)),
            _ if fit.iter().all(|it| it.any(|run| run.failure().is_some())) => {
                return Err("every mode failed".into());
            }
            _ if !self.runs.iter().any(has_crossed) => {
                return Err("no transfer crossed shards, so every mode did the same work".into());
            }
            _ => {}
        }
        // If no mode kept up, those that only fell behind can still be compared on throughput.
        let is_any_sound = fit.iter().any(|it| Collapse::of(it).is_none());
        let is_out = |collapse: &Collapse| {
            is_any_sound || matches!(collapse, Collapse::Halted | Collapse::Failed)
        };
        let collapsed = fit
            .iter()
            .filter_map(|it| Some((it.mode, Collapse::of(it).filter(is_out)?)));
        let collapsed = Vec::from_iter(collapsed);
        fit.retain(|it| collapsed.iter().all(|(mode, _)| *mode != it.mode));
        fit.sort_by_key(|it| SIMPLEST_FIRST.iter().position(|mode| *mode == it.mode));
        let comparability = Comparability::of(&fit);
        if fit
            .iter()
            .any(|it| Collapse::of(it) == Some(Collapse::Unrecovered))
        {
            return Err("no mode had recovered from the faults when its run ended".into());
        }
        let measure = (fit.len() > 1)
            .then(|| comparability.deciding_measure())
            .transpose()?;
        let is_worse = |one: &Rounds, other: &Rounds| {
            let worse = if measure == Some(Measure::Latency) {
                Ordering::Greater
            } else {
                Ordering::Less
            };
            (measure.and_then(|it| comparability.standing(it, one, other)))
                .is_some_and(|it| it.order == worse)
        };
        let is_unbeaten = |one: &Rounds| !fit.iter().any(|other| is_worse(one, other));
        let chosen = fit.remove(fit.iter().position(is_unbeaten).unwrap_or(0));
        let rivals = fit.into_iter().map(|rival| {
            let is_beaten = is_worse(&rival, &chosen);
            (rival, is_beaten)
        });
        Ok(Choice {
            rivals: rivals.collect(),
            chosen,
            comparability,
            measure,
            collapsed,
        })
    }
}

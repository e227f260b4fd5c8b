//! `--sweep NAME=A,B,…`: a flag, and the values to measure it at. Each value is read by the flag's
//! own parser, so any flag that has a value can be swept.

use std::str::FromStr;

use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches, parser::ValueSource};
use proxima_loadgen::{Coordinate, Fraction};

use super::{TrialFlags, network::voting_rule_named, values};
use crate::exit::Usage;

/// Each value is a whole network's life, so a longer sweep is more likely a slip than a wish.
const MAX_VALUES: usize = 64;
/// The names that the literature gives a voting rule when it is routed through a tree.
const TREES: [(&str, &str); 2] = [("tree", "proxima"), ("kauri", "hotstuff")];
/// They have a value, and shape no run.
const NOT_OF_A_RUN: [&str; 2] = ["out", "jobs"];
const SET_BY_A_TRACE: [&str; 6] = [
    "transfers",
    "duration",
    "cross-shard",
    "workload",
    "popularity",
    "accounts",
];

#[derive(Clone, Debug)]
pub struct Sweep {
    /// As it was typed, but for case and underscores.
    name: String,
    flag: Arg,
    values: Vec<String>,
}

/// The flags without their defaults and variables, so that parsing gives only what is named.
fn bare_command() -> Command {
    let command = Command::new("compare")
        .no_binary_name(true)
        .disable_help_flag(true);
    TrialFlags::augment_args_for_update(command).mut_args(|arg| {
        if arg.get_action().takes_values() {
            arg.default_value(None).env(None)
        } else {
            arg
        }
    })
}

impl FromStr for Sweep {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, list) = text
            .split_once('=')
            .ok_or("expected NAME=A,B,… such as propagation=0.5,0.8,1")?;
        let name = name
            .trim()
            .trim_start_matches('-')
            .to_lowercase()
            .replace('_', "-");
        let long = if name == "faulty" { "byzantine" } else { &name };
        let command = bare_command();
        let mut flags = command
            .get_arguments()
            .filter(|it| it.get_action().takes_values());
        let flag = flags.find(|it| it.get_long() == Some(long) && !NOT_OF_A_RUN.contains(&long));
        let flag = flag.ok_or(
            "expected a sweep of a flag that has a value and shapes a run, such as shards or rate",
        )?;
        let sweep = Self {
            flag: flag.clone(),
            values: list.split(',').map(|it| it.trim().to_owned()).collect(),
            name,
        };
        if sweep.values.len() > MAX_VALUES {
            return Err(format!("expected at most {MAX_VALUES} values"));
        }
        for (nth, value) in sweep.values.iter().enumerate() {
            let place = sweep.position(value).filter(|_| sweep.long() != "regions");
            let is_same = |earlier: &String| {
                earlier == value || (place.is_some() && sweep.position(earlier) == place)
            };
            if sweep.values[..nth].iter().any(is_same) {
                return Err(format!("{value} is there twice"));
            }
        }
        Ok(sweep)
    }
}

impl Sweep {
    /// The flag, without its dashes.
    pub fn long(&self) -> &str {
        self.flag.get_long().unwrap_or_default()
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    pub fn coordinate(&self, nth: usize) -> Coordinate {
        let value = &self.values[nth];
        // Two choices of three regions are as many, and cannot share a place on an axis.
        let is_own = |place: &_| {
            self.values
                .iter()
                .filter(|it| self.position(it) == Some(*place))
                .count()
                == 1
        };
        Coordinate {
            setting: self.name.clone(),
            value: match self.long() {
                "database-url" if value.is_empty() => "embedded".to_owned(),
                // A URL may hold a password.
                "database-url" => format!("#{}", nth + 1),
                _ => value.clone(),
            },
            position: self.position(value).filter(is_own),
        }
    }

    /// Reads each value as its flag would. `given` is the rest of the command line.
    pub fn read(&self, given: &ArgMatches) -> Result<Vec<ArgMatches>, Usage> {
        let mut command = bare_command();
        let is_given =
            |arg: &Arg| given.value_source(arg.get_id().as_str()) == Some(ValueSource::CommandLine);
        let mut rivals = command
            .get_arg_conflicts_with(&self.flag)
            .into_iter()
            .filter(|it| is_given(it));
        let trace = (given.contains_id("trace") && SET_BY_A_TRACE.contains(&self.long()))
            .then_some("trace");
        if let Some(rival) = rivals.find_map(Arg::get_long).or(trace) {
            return Err(Usage::new(format_args!(
                "--{rival} sets what a sweep of {} would vary; leave one out",
                self.name
            )));
        }
        // A switch that is left out would be read as turned off.
        let switches = (command.get_arguments())
            .filter(|it| matches!(it.get_action(), ArgAction::SetTrue) && is_given(it));
        let switches =
            Vec::from_iter(switches.filter_map(|it| Some(format!("--{}", it.get_long()?))));
        let read = |value: &String| {
            let words = switches.iter().cloned().chain(self.words(value, given));
            command.try_get_matches_from_mut(words).map_err(|error| {
                Usage::new(format_args!(
                    "in the sweep of {}, {}",
                    self.name,
                    crate::exit::complaint(&error)
                ))
            })
        };
        self.values.iter().map(read).collect()
    }

    /// Changes `flags` to one of the values that [`Sweep::read`] gave.
    pub fn apply(&self, value: &ArgMatches, flags: &mut TrialFlags) -> Result<(), Usage> {
        flags.update_from_arg_matches(value).map_err(Usage::new)?;
        if ["consensus", "routing"].contains(&self.long()) {
            flags.network.drop_branching_unless_tree();
        }
        Ok(())
    }

    fn words(&self, value: &str, given: &ArgMatches) -> Vec<String> {
        let own = format!("--{}={value}", self.long());
        let tree = TREES
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(value));
        let is_all_to_all = voting_rule_named(value).is_some_and(|it| it.rule().is_all_to_all);
        let mut sweeps = given.get_many::<Self>("sweep").into_iter().flatten();
        let has_strategy =
            given.contains_id("strategy") || sweeps.any(|it| it.long() == "strategy");
        match (self.long(), tree) {
            ("consensus", Some((_, rule))) => {
                vec![format!("--consensus={rule}"), "--routing=tree".into()]
            }
            ("consensus", None) if is_all_to_all => vec![own, "--routing=flat".into()],
            ("byzantine", _) if !has_strategy => vec![own, "--strategy=silent".into()],
            ("fault", _) if value.eq_ignore_ascii_case("none") => Vec::new(),
            _ => vec![own],
        }
    }

    /// A value's place on a chart's axis, with the axis's unit. `None` for a name.
    fn position(&self, value: &str) -> Option<(f64, &'static str)> {
        let number = || value.parse().ok().filter(|it: &f64| it.is_finite());
        let kind = self.flag.get_value_names().and_then(|names| names.first());
        Some(match (kind?.as_str(), self.long()) {
            ("TIME", _) => (values::duration(value).ok()?.as_secs_f64() * 1e3, "ms"),
            ("RATE", _) => (
                values::bytes_per_second(value).ok()? as f64 * 8e-6,
                "Mbit a second",
            ),
            ("FRACTION", _) => (value.parse::<Fraction>().ok()?.as_f64() * 100.0, "%"),
            (_, "regions") if value.contains('+') => (value.split('+').count() as f64, "count"),
            (_, "rate") => (number()?, "a second"),
            (_, "validators" | "byzantine") => (number()?, "a shard"),
            (_, "cores") => (number()?, "a node"),
            _ => (number()?, "count"),
        })
    }
}

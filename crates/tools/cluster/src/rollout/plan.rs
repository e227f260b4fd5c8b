//! Which validators to replace next.

use std::collections::BTreeSet;

use crate::rollout::release::{Release, Strategy, Validator};

pub(super) struct Plan {
    /// The validators that were not ready before the change.
    broken: BTreeSet<String>,
    started: BTreeSet<String>,
}

impl Plan {
    pub fn new(before: &[Validator]) -> Self {
        let broken = before.iter().filter(|it| !it.is_ready);
        Self {
            broken: broken.map(|it| it.name.clone()).collect(),
            started: BTreeSet::new(),
        }
    }

    /// One that was broken and still is goes at once: its shard loses nothing, and the change may be
    /// its cure. Any other waits for the coordinators and Postgres, and for its whole shard.
    /// Archives go first, to backfill before the change has their peers prune.
    pub fn next<'a>(&mut self, release: &'a Release) -> Vec<&'a Validator> {
        let is_away =
            |it: &&Validator| !it.is_ready || (self.started.contains(&it.name) && !it.is_current);
        let away = release.validators.iter().filter(is_away);
        let mut busy_shards: BTreeSet<_> = away.map(|it| &it.shard).collect();
        let mut in_order = Vec::from_iter(&release.validators);
        in_order.sort_by_key(|it| !it.is_archive);
        let due: Vec<_> = (in_order.into_iter())
            .filter(|it| !it.is_current && !self.started.contains(&it.name))
            .filter(|it| {
                (!it.is_ready && self.broken.contains(&it.name))
                    || (release.unsettled_others == 0 && busy_shards.insert(&it.shard))
            })
            .collect();
        self.started.extend(due.iter().map(|it| it.name.clone()));
        due
    }

    /// Validators whose turn has come, and whose old pod Kubernetes may leave for ever. One that is still
    /// seen as held must wait, or its pod would come back from the old template.
    pub fn stuck<'a>(&self, release: &'a Release) -> impl Iterator<Item = &'a Validator> {
        (release.validators.iter())
            .filter(|it| self.started.contains(&it.name) && it.has_pod && !it.is_current)
            .filter(|it| {
                it.strategy == Strategy::OnDelete || (it.strategy.is_free() && !it.is_ready)
            })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A word for each shard, and a letter for each validator: `o` is old and `n` new, and a
    /// capital is ready.
    fn release(shards: &str) -> Release {
        let validators = shards.split(' ').enumerate().flat_map(|(shard, states)| {
            (states.chars().enumerate()).map(move |(index, state)| Validator {
                name: format!("{shard}-{index}"),
                shard: shard.to_string(),
                is_current: state.eq_ignore_ascii_case(&'n'),
                is_ready: state.is_uppercase(),
                has_pod: true,
                is_archive: false,
                strategy: Strategy::Held,
            })
        });
        Release {
            validators: validators.collect(),
            ..Release::default()
        }
    }

    fn names(due: Vec<&Validator>) -> String {
        Vec::from_iter(due.iter().map(|it| it.name.as_str())).join(" ")
    }

    fn assert_steps(before: &str, steps: &[(&str, &str)]) {
        let mut plan = Plan::new(&release(before).validators);
        for (seen, due) in steps {
            assert_eq!(names(plan.next(&release(seen))), *due, "at {seen}");
        }
    }

    #[test]
    fn a_shard_goes_on_only_when_its_last_one_is_new_and_ready() {
        let steps = [
            ("OOOO OOOO", "0-0 1-0"),
            ("OOOO OOOO", ""),
            ("nOOO oOOO", ""),
            ("NOOO nOOO", "0-1"),
            ("NnOO NOOO", "1-1"),
        ];
        assert_steps("NNNN NNNN", &steps);
    }

    #[test]
    fn one_that_fails_meanwhile_stops_its_shard() {
        assert_steps("NNNN", &[("NOOo", ""), ("oooo", ""), ("NOOO", "0-1")]);
    }

    #[test]
    fn those_that_were_broken_go_first_and_together() {
        let steps = [("OoOo oooo", "0-1 0-3 1-0 1-1 1-2 1-3"), ("ONOn NNNN", "")];
        assert_steps("NnNn nnnn", &steps);
    }

    #[test]
    fn an_archive_goes_first_and_its_shard_waits_while_it_backfills() {
        let mut plan = Plan::new(&release("NNNN").validators);
        for (seen, due) in [("OOOO", "0-2"), ("OOnO", ""), ("OONO", "0-0")] {
            let mut seen = release(seen);
            seen.validators[2].is_archive = true;
            assert_eq!(names(plan.next(&seen)), due);
        }
        assert_steps("OOnO", &[("OOnO", ""), ("OONO", "0-0")]);
    }

    #[test]
    fn a_pod_is_deleted_only_once_it_is_seen_to_be_let_go() {
        let mut seen = release("oOOO OOOO");
        let mut plan = Plan::new(&seen.validators);
        assert_eq!(names(plan.next(&seen)), "0-0 1-0");
        for (strategy, stuck) in [
            (Strategy::Held, ""),
            (Strategy::LetGo, "0-0"),
            (Strategy::OnDelete, "0-0 1-0"),
        ] {
            (seen.validators.iter_mut()).for_each(|it| it.strategy = strategy);
            assert_eq!(names(plan.stuck(&seen).collect()), stuck);
        }
    }

    #[test]
    fn only_the_broken_go_before_the_coordinators() {
        let mut seen = release("OOOO OOoO");
        seen.unsettled_others = 1;
        assert_eq!(names(Plan::new(&seen.validators).next(&seen)), "1-2");
    }
}

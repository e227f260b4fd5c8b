//! What a sweep shows: which mode to use over which range, where that turns, and what collapses.

use std::collections::BTreeSet;

use proxima_chart::figure;
use proxima_ledger::Mode;

use super::{
    Slice,
    ranges::{in_order, where_holds},
    title_of,
};
use crate::report::{
    LoadReport, Measurement,
    run::Rounds,
    verdict::{
        Recommendation, amount, bytes_against, caveats,
        choice::Collapse,
        listed,
        standing::{Comparability, Measure},
    },
};

/// The setting whose values are rivals of each other.
const DELIVERY: &str = "delivery";
const DECIDING_MEASURES: [(Measure, &str); 2] = [
    (Measure::Latency, "median latency"),
    (Measure::Throughput, "throughput"),
];

impl Measurement {
    pub(super) fn chosen_mode(&self) -> Option<Mode> {
        Some(self.choice().ok()?.chosen.mode)
    }
}

impl LoadReport {
    pub(in crate::report) fn sweep_verdict(&self) -> String {
        let sentences = [self.sweep_recommendation().because].into_iter();
        Vec::from_iter(sentences.chain(self.sweep_explanation())).join(" ")
    }

    pub(in crate::report) fn sweep_recommendation(&self) -> Recommendation {
        let chosen = Vec::from_iter(self.points.iter().filter_map(Measurement::chosen_mode));
        let mut sentences = self.by_slice(|slice| self.advice(slice));
        if chosen.is_empty() {
            sentences.insert(0, self.first().recommendation().because);
        } else {
            let causes = BTreeSet::from_iter(self.points.iter().filter_map(|it| it.choice().err()));
            sentences.extend(causes.iter().filter_map(|cause| {
                let places = self.places(|it| it.choice().is_err_and(|it| it == *cause))?;
                Some(format!("No mode is recommended {places}: {cause}."))
            }));
        }
        let is_decided = |point: &Measurement| {
            point
                .choice()
                .is_ok_and(|it| point.is_decided_by_withheld_hints(&it))
        };
        let decided = self.points.iter().find(|it| is_decided(it));
        // In a sweep of the hints themselves, that is the finding and no warning.
        if self.first().at.iter().all(|it| it.setting != "propagation") {
            sentences.extend(decided.and_then(Measurement::withheld_hints_in_words));
        }
        Recommendation {
            mode: chosen
                .first()
                .copied()
                .filter(|first| chosen.iter().all(|it| it == first)),
            because: sentences.join(" "),
        }
    }

    pub(in crate::report) fn sweep_explanation(&self) -> Vec<String> {
        let mut sentences = self.by_slice(|slice| self.extremes(slice));
        for mode in self.modes() {
            sentences.extend(self.shortfalls_of(mode));
        }
        sentences.extend(caveats::of(&self.points, |has| {
            self.places(|point| point.runs.iter().any(has))
        }));
        let failed = self.places(Measurement::has_failed);
        sentences.extend(
            failed.map(|places| format!("A run or an audit failed {places}; the notes say which.")),
        );
        sentences.extend(self.by_slice(method_against_method));
        sentences.extend(self.saved_bytes());
        sentences
    }

    /// A grid's points are counted, since their ranges would fill a paragraph.
    fn places(&self, holds: impl Fn(&Measurement) -> bool) -> Option<String> {
        if self.first().at.len() == 1 {
            return where_holds(&self.points, holds);
        }
        let count = self.points.iter().filter(|it| holds(it)).count();
        (count > 0).then(|| format!("at {count} of the {} points", self.points.len()))
    }

    /// What `finding` says of each slice. Slices of a grid of which it says the same share a sentence.
    fn by_slice(&self, finding: impl Fn(&Slice) -> Option<String>) -> Vec<String> {
        let mut found: Vec<(String, Vec<&Slice>)> = Vec::new();
        for (text, slice) in self.slices().filter_map(|it| Some((finding(it)?, it))) {
            match found.iter_mut().find(|(same, _)| *same == text) {
                Some((_, slices)) => slices.push(slice),
                None => found.push((text, vec![slice])),
            }
        }
        let placed = |(text, slices): (String, Vec<&Slice>)| {
            let later = slices[1..].iter().map(|it| it[0].at[1].value.clone());
            match title_of(slices[0]) {
                Some(title) => format!(
                    "At {}: {text}.",
                    listed(&Vec::from_iter([title].into_iter().chain(later)), " and ")
                ),
                None => format!("{}{}.", text[..1].to_uppercase(), &text[1..]),
            }
        };
        found.into_iter().map(placed).collect()
    }

    fn advice(&self, slice: &Slice) -> Option<String> {
        let points = in_order(slice).unwrap_or_else(|| slice.iter().collect());
        let mut modes = Vec::new();
        for mode in points.iter().filter_map(|point| point.chosen_mode()) {
            if !modes.contains(&mode) {
                modes.push(mode);
            }
        }
        let range_of = |mode: &Mode| {
            Some(format!(
                "{mode} {}",
                where_holds(slice, |it| it.chosen_mode() == Some(*mode))?
            ))
        };
        let ranges = listed(&Vec::from_iter(modes.iter().filter_map(range_of)), ", and ");
        let mut clauses =
            Vec::from_iter(basis_of(slice).map(|basis| format!("use {ranges}{basis}")));
        let turns = Vec::from_iter(points.windows(2).filter(|pair| {
            let modes = pair[0].chosen_mode().zip(pair[1].chosen_mode());
            modes.is_some_and(|(one, next)| one != next) && pair[0].at[0].position.is_some()
        }));
        if let [pair] = turns[..] {
            clauses.push(format!(
                "the crossover lies between {} and {}",
                pair[0].at[0].value, pair[1].at[0].value
            ));
        }
        for collapse in Collapse::ALL {
            let mut by_range: Vec<(String, Vec<String>)> = Vec::new();
            for mode in self.modes() {
                let is_struck = |it: &Measurement| {
                    it.rounds_of(mode)
                        .is_some_and(|it| Collapse::of(&it) == Some(collapse))
                };
                let Some(range) = where_holds(slice, is_struck) else {
                    continue;
                };
                match by_range.iter_mut().find(|(same, _)| *same == range) {
                    Some((_, modes)) => modes.push(mode.to_string()),
                    None => by_range.push((range, vec![mode.to_string()])),
                }
            }
            clauses.extend(
                by_range
                    .iter()
                    .map(|(range, modes)| format!("{} {collapse} {range}", listed(modes, " and "))),
            );
        }
        // Whatever comes first is capitalised, and a mode's name must not be.
        let lead = if modes.is_empty() { "here " } else { "" };
        (!clauses.is_empty()).then(|| format!("{lead}{}", clauses.join("; ")))
    }

    /// The best and the worst value, for the mode that is chosen most often or the only one that ran.
    fn extremes(&self, slice: &Slice) -> Option<String> {
        let wins = |mode: &Mode| {
            self.points
                .iter()
                .filter(|it| it.chosen_mode() == Some(*mode))
                .count()
        };
        let mode = self
            .modes()
            .into_iter()
            .max_by_key(wins)
            .filter(|_| self.first().at.len() == 1)?;
        let sound = slice.iter().filter(|point| !point.has_failed());
        let sound = Vec::from_iter(sound.filter_map(|point| Some((point, point.rounds_of(mode)?))));
        let clause = |(measure, name, unit)| {
            let mut shown = Vec::from_iter(sound.iter().filter_map(|(point, rounds)| {
                let alone = Comparability::of([rounds]);
                let value = rounds
                    .mean(alone.quantity(measure).of)
                    .filter(|_| alone.shows(measure))?;
                Some((value, &point.at[0].value, rounds))
            }));
            shown.sort_by(|one, other| one.0.total_cmp(&other.0));
            let [(low, at_low, least), .., (high, at_high, most)] = shown[..] else {
                return None;
            };
            let standing = Comparability::of([least, most]).standing(measure, least, most)?;
            let [low, high] = [low, high].map(figure);
            Some(if low == high {
                format!("{name} stayed at {low}{unit}")
            } else if standing.order.is_eq() {
                format!("{name} stayed between {low} and {high}{unit}")
            } else {
                format!("{name} ran from {low}{unit} at {at_low} to {high} at {at_high}")
            })
        };
        let measures = [
            (Measure::Latency, "median latency", " ms"),
            (Measure::Throughput, "throughput", " a second"),
        ];
        let clauses = Vec::from_iter(measures.into_iter().filter_map(clause));
        (!clauses.is_empty()).then(|| format!("in {mode} mode, {}", listed(&clauses, ", and ")))
    }

    /// How far `mode` trails the chosen one, at the points where it clearly does.
    fn shortfalls_of(&self, mode: Mode) -> Vec<String> {
        let ratio_at = |point: &Measurement, measure: Measure| {
            let choice = point
                .choice()
                .ok()
                .filter(|it| it.measure == Some(measure))?;
            let is_beaten = |(rival, is_worse): &&(Rounds, bool)| rival.mode == mode && *is_worse;
            let (rival, _) = choice.rivals.iter().find(is_beaten)?;
            Some(
                (choice
                    .comparability
                    .standing(measure, rival, &choice.chosen)?)
                .ratio,
            )
        };
        let sentence = |(measure, name)| {
            let ratios = self.points.iter().filter_map(|it| ratio_at(it, measure));
            let [least, most] = [f64::min, f64::max].map(|pick| ratios.clone().reduce(pick));
            let range = match [least?, most?].map(|ratio| format!("{ratio:.2}")) {
                [least, most] if least == most => least,
                [least, most] => format!("{least} to {most}"),
            };
            let places = self.places(|it| ratio_at(it, measure).is_some())?;
            Some(format!(
                "The {name} of {mode} was {range} times the chosen mode's {places}."
            ))
        };
        DECIDING_MEASURES.into_iter().filter_map(sentence).collect()
    }

    fn saved_bytes(&self) -> Option<String> {
        let standing = |point: &Measurement| {
            let [digest, receipt] = &point.rivals().filter(|_| !point.has_failed())?;
            Comparability::of([digest, receipt]).standing(Measure::LateBytes, digest, receipt)
        };
        let mut standings = Vec::from_iter(self.points.iter().filter_map(standing));
        standings.sort_by(|one, other| one.ratio.total_cmp(&other.ratio));
        let range = match [standings.first()?, standings.last()?].map(|it| amount(*it)) {
            [fewest, most] if fewest == most => fewest,
            [fewest, most] if most.ends_with("fewer") => {
                format!("{} to {fewest}", most.trim_end_matches("% fewer"))
            }
            [fewest, most] => format!("from {fewest} to {most}"),
        };
        Some(format!(
            "Against receipt, digest moved {range} bytes after finality."
        ))
    }
}

/// What the choices of a slice rest on, as a clause that follows them. `None` if there is no choice.
fn basis_of(slice: &Slice) -> Option<String> {
    let choices = Vec::from_iter(slice.iter().filter_map(|point| point.choice().ok()));
    let used = DECIDING_MEASURES
        .iter()
        .filter(|(measure, _)| choices.iter().any(|it| it.measure == Some(*measure)));
    let used = Vec::from_iter(used.map(|(_, name)| (*name).to_owned()));
    let has_ties = choices
        .iter()
        .flat_map(|it| &it.rivals)
        .any(|(_, is_worse)| !is_worse);
    let ties = if has_ties {
        ", and by simplicity where modes are level"
    } else {
        ""
    };
    match (choices.is_empty(), used.is_empty()) {
        (true, _) => None,
        (false, true) => Some(String::new()),
        (false, false) => Some(format!(" (by {}{ties})", listed(&used, " or "))),
    }
}

/// Sets each later method's bytes against the first's, in the mode that has offers to deliver.
fn method_against_method(slice: &Slice) -> Option<String> {
    if slice[0].at[0].setting != DELIVERY
        || slice.len() < 2
        || slice.iter().any(Measurement::has_failed)
    {
        return None;
    }
    let hinted = slice
        .iter()
        .map(|it| Some((it.at[0].value.as_str(), it.rounds_of(Mode::Digest)?)));
    let Some(hinted) = hinted.collect::<Option<Vec<(&str, Rounds)>>>() else {
        return Some("only digest mode has a delivery method and it did not run, so any difference between the methods is noise".to_owned());
    };
    let (first, theirs) = &hinted[0];
    let sentences = hinted[1..]
        .iter()
        .map(|(name, ours)| bytes_against((name, ours), (first, theirs)));
    Some(
        Vec::from_iter(sentences)
            .join(" ")
            .trim_end_matches('.')
            .to_owned(),
    )
}

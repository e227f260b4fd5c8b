//! Validators' answers to one question, grouped by what they say.

use proxima_ledger::Height;

/// The validators that gave one answer.
pub struct Agreement<T> {
    pub answer: T,
    pub validators: Vec<usize>,
    /// The lowest that any of them named, so an honest member has reached it.
    pub height: Height,
}

pub struct Tally<T>(Vec<Agreement<T>>);

impl<T: PartialEq> Tally<T> {
    pub fn new() -> Self {
        Self(Vec::new())
    }

    /// Each validator is to be added once. Gives how many have now given this answer.
    pub fn add(&mut self, validator: usize, answer: T, height: Height) -> usize {
        if let Some(agreement) = self
            .0
            .iter_mut()
            .find(|agreement| agreement.answer == answer)
        {
            agreement.validators.push(validator);
            agreement.height = agreement.height.min(height);
            return agreement.validators.len();
        }
        self.0.push(Agreement {
            answer,
            validators: vec![validator],
            height,
        });
        1
    }

    /// Each validator with its answer.
    pub fn answers(&self) -> impl Iterator<Item = (usize, &T)> {
        let agreements = self.0.iter();
        agreements.flat_map(|it| {
            it.validators
                .iter()
                .map(|validator| (*validator, &it.answer))
        })
    }

    /// The answers that more than `faults` validators give.
    pub fn backed(self, faults: usize) -> impl Iterator<Item = Agreement<T>> {
        (self.0.into_iter()).filter(move |agreement| agreement.validators.len() > faults)
    }

    /// The most recent of those.
    pub fn into_backed(self, faults: usize) -> Option<Agreement<T>> {
        self.backed(faults).max_by_key(|agreement| agreement.height)
    }
}

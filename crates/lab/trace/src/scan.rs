//! The one pass over the input, and the sums that follow from it.

use std::io::Read;

use crate::accounts::{Accounts, normalise};
use crate::amount::Number;
use crate::convention::Convention;
use crate::decimal::{Decimal, Scale};
use crate::error::Problem;
use crate::input::Input;
use crate::options::ReadOptions;
use crate::plain::PlainFilter;
use crate::record::{Layout, Record};
use crate::spool::{Entry, Spool, SpoolWriter};
use crate::summary::Summary;
use crate::{json, transfer_table};

const NOTABLE_PERCENT_ROUNDED: u64 = 10;

/// All that is kept of a trace once it has been read.
#[derive(Debug)]
pub(crate) struct Scanned {
    pub summary: Summary,
    pub accounts: Accounts,
    pub spool: Spool,
    pub scale: Scale,
}

pub(crate) fn scan(
    name: &str,
    reader: &mut dyn Read,
    options: &ReadOptions,
) -> Result<Scanned, Problem> {
    let mut input = Input::open(reader)?;
    let mut scan = Scan {
        summary: Summary {
            source: name.to_owned(),
            ..Summary::default()
        },
        accounts: Accounts::default(),
        convention: Convention::default(),
        spool: SpoolWriter::new()?,
        filter: options.plain_only.then(PlainFilter::default),
        unit_amounts: options.unit_amounts,
    };
    let accept = |record: Record| scan.accept(&record).map_err(|it| it.at(record.line));
    let layout = if input.looks_like_json {
        json::read(&mut input, options, accept)?
    } else {
        transfer_table::read(&mut input, options, accept)?
    };
    scan.summary.encoding = input.encoding();
    scan.finish(layout)
}

struct Scan {
    summary: Summary,
    accounts: Accounts,
    convention: Convention,
    spool: SpoolWriter,
    filter: Option<PlainFilter>,
    unit_amounts: bool,
}

impl Scan {
    fn accept(&mut self, record: &Record) -> Result<(), Problem> {
        self.summary.rows += 1;
        let Some(from) = normalise(record.from)? else {
            self.summary.skip_reasons.no_sender += 1;
            self.summary.first_skipped_line.get_or_insert(record.line);
            return Ok(());
        };
        let Some(to) = normalise(record.to)? else {
            self.summary.skip_reasons.no_recipient += 1;
            self.summary.first_skipped_line.get_or_insert(record.line);
            return Ok(());
        };
        if let Some(filter) = &mut self.filter
            && filter.leaves_out(record, from == to)
        {
            self.summary.first_skipped_line.get_or_insert(record.line);
            return Ok(());
        }
        let number = if self.unit_amounts {
            Number::parse("1")?
        } else {
            record.number()?
        };
        self.convention
            .observe(&number, record.dialect, record.line)?;
        let (from, to) = (self.accounts.intern(&from)?, self.accounts.intern(&to)?);
        self.summary.replayed += 1;
        self.summary.zero_values += u64::from(number.value.is_zero());
        self.summary.self_transfers += u64::from(from == to);
        self.spool.push(from, to, &number)
    }

    /// The decimal mark decides the total, the total the scale, and the scale what each account
    /// sends; hence two passes over the spool.
    fn finish(self, layout: Layout) -> Result<Scanned, Problem> {
        let Self {
            mut summary,
            mut accounts,
            convention,
            spool,
            filter,
            unit_amounts,
        } = self;
        if summary.replayed == 0 {
            return Err(nothing_to_replay(&summary, filter.as_ref()));
        }
        (summary.format, summary.columns, summary.notes) =
            (layout.format, layout.columns, layout.notes);
        let spool = spool.finish(convention.settle(&mut summary.notes)?.other())?;
        let mut total = Decimal::default();
        for entry in spool.reader() {
            total.add(&entry?.value);
        }
        let scale = Scale::fitting(&total);
        for entry in spool.reader() {
            let Entry { from, value, .. } = entry?;
            let amount = scale.apply(&value);
            accounts.add_sent(from, amount);
            summary.scaling.scaled_total += amount;
            summary.scaling.rounded_to_zero += u64::from(amount == 0 && !value.is_zero());
        }
        summary.skipped = summary.rows - summary.replayed;
        summary.accounts = accounts.len() as u64;
        summary.total_value = total.to_string();
        summary.scaling.exponent = scale.exponent;
        summary
            .notes
            .extend(filter.iter().flat_map(PlainFilter::notes));
        if unit_amounts {
            let note = "With --unit-amounts every row has the value 1, whatever the trace says.";
            summary.notes.push(note.to_owned());
        }
        summary.notes.extend(note_on_rounding(&summary));
        summary.notes.extend(accounts.doubts());
        Ok(Scanned {
            summary,
            accounts,
            spool,
            scale,
        })
    }
}

/// Dust rounds to zero in most traces of a real chain, so a few such values are not remarked on.
fn note_on_rounding(summary: &Summary) -> Option<String> {
    let lost = summary.scaling.rounded_to_zero;
    let above_zero = summary.replayed - summary.zero_values;
    (lost > 0 && lost * 100 >= above_zero * NOTABLE_PERCENT_ROUNDED).then(|| {
        format!("Scaling turns {lost} of the {above_zero} values above zero into zero. The likely cause is a few huge values, such as NFT ids or spam tokens in a token export; --unit-amounts replays every row with amount 1.")
    })
}

fn nothing_to_replay(summary: &Summary, filter: Option<&PlainFilter>) -> Problem {
    if let Some(left_out) = filter.and_then(PlainFilter::left_out) {
        let cause = format!("no row remains, as {left_out}");
        return Problem::new(cause, "replay it without that flag");
    }
    let cause = match summary.rows {
        0 => "there are no rows below the header".to_owned(),
        rows => format!("none of its {rows} row(s) has both a sender and a recipient"),
    };
    Problem::new(cause, "give a trace with at least one transfer")
}

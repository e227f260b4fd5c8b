//! The one pass over the input, and the sums that follow from it.

use std::io::Read;

use crate::accounts::{Accounts, normalise};
use crate::amount::Number;
use crate::convention::Convention;
use crate::decimal::{Decimal, Scale};
use crate::error::{Problem, quoted};
use crate::input::Input;
use crate::record::{Layout, Record, trim};
use crate::spool::{Entry, SpoolWriter};
use crate::summary::Summary;
use crate::{Trace, json, table};

pub(crate) fn scan(name: &str, reader: &mut dyn Read) -> Result<Trace, Problem> {
    let mut input = Input::open(reader)?;
    let mut scan = Scan {
        summary: Summary {
            source: name.to_owned(),
            ..Summary::default()
        },
        accounts: Accounts::default(),
        convention: Convention::default(),
        spool: SpoolWriter::new()?,
    };
    let accept = |record: Record| scan.accept(&record).map_err(|it| it.at(record.line));
    let mut layout = if input.looks_like_json {
        json::read(&mut input, accept)?
    } else {
        table::read(&mut input, accept)?
    };
    layout.notes.extend(input.first_code_page_line.map(|line| {
        format!("Line {line} is the first that is not UTF-8; names in a code page other than Windows-1252 look wrong but stay apart.")
    }));
    scan.summary.encoding = input.encoding();
    scan.finish(layout)
}

struct Scan {
    summary: Summary,
    accounts: Accounts,
    convention: Convention,
    spool: SpoolWriter,
}

impl Scan {
    fn accept(&mut self, record: &Record) -> Result<(), Problem> {
        self.summary.rows += 1;
        let Some(from) = normalise(record.from, record.code_page)? else {
            self.summary.skip_reasons.no_sender += 1;
            self.summary.first_skipped_line.get_or_insert(record.line);
            return Ok(());
        };
        let Some(to) = normalise(record.to, record.code_page)? else {
            self.summary.skip_reasons.no_recipient += 1;
            self.summary.first_skipped_line.get_or_insert(record.line);
            return Ok(());
        };
        let number = amount_of(record)?;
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
    fn finish(self, layout: Layout) -> Result<Trace, Problem> {
        let Self {
            mut summary,
            mut accounts,
            convention,
            spool,
        } = self;
        if summary.replayed == 0 {
            return Err(nothing_to_replay(&summary));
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
        summary.notes.extend(accounts.doubts());
        Ok(Trace {
            summary,
            accounts,
            spool,
            scale,
        })
    }
}

fn amount_of<'a>(record: &Record<'a>) -> Result<Number<'a>, Problem> {
    let Some(outgoing) = record.amount_out.filter(|cell| !trim(cell).is_empty()) else {
        return Number::parse(record.amount);
    };
    let outgoing = Number::parse(outgoing)?;
    if trim(record.amount).is_empty() {
        return Ok(outgoing);
    }
    let incoming = Number::parse(record.amount)?;
    if incoming.value.is_zero() {
        Ok(outgoing)
    } else if outgoing.value.is_zero() || outgoing.text == incoming.text {
        Ok(incoming)
    } else {
        let (incoming, outgoing) = (quoted(incoming.text), quoted(outgoing.text));
        Err(Problem::new(
            format!("the row has two amounts, {incoming} in and {outgoing} out"),
            "set one of them to 0",
        ))
    }
}

fn nothing_to_replay(summary: &Summary) -> Problem {
    let cause = match summary.rows {
        0 => "there are no rows below the header".to_owned(),
        rows => format!("none of its {rows} row(s) has both a sender and a recipient"),
    };
    Problem::new(cause, "give a trace with at least one transfer")
}

//! The one pass over the input.

use std::io::Read;

use crate::Trace;
use crate::accounts::Accounts;
use crate::decimal::{Decimal, MAX_PLACES, Scale};
use crate::error::{Problem, quoted};
use crate::spool::{Entry, SpoolWriter};
use crate::summary::{Columns, Summary};

pub(crate) fn scan(name: &str, reader: &mut dyn Read) -> Result<Trace, Problem> {
    let malformed = |error: csv::Error| Problem::new(error.to_string(), "export it again");
    let mut table = csv::Reader::from_reader(reader);
    let header = table.headers().map_err(malformed)?.clone();
    let find = |names: [&str; 2]| {
        let position = header.iter().position(|name| names.contains(&name));
        position.ok_or_else(|| Problem::new(format!("no {} column", names[0]), "add a header"))
    };
    let from = find(["from_address", "from"])?;
    let to = find(["to_address", "to"])?;
    let amount = find(["value", "amount"])?;
    let mut summary = Summary {
        source: name.to_owned(),
        format: "comma-separated".to_owned(),
        encoding: "UTF-8".to_owned(),
        columns: Columns {
            from: header[from].to_owned(),
            to: header[to].to_owned(),
            amount: header[amount].to_owned(),
        },
        ..Summary::default()
    };
    let mut accounts = Accounts::default();
    let mut spool = SpoolWriter::new()?;
    let mut total = Decimal::default();
    for record in table.records() {
        let record = record.map_err(malformed)?;
        let line = record.position().map_or(0, csv::Position::line);
        summary.rows += 1;
        if record[from].is_empty() {
            summary.skip_reasons.no_sender += 1;
        } else if record[to].is_empty() {
            summary.skip_reasons.no_recipient += 1;
        } else {
            let entry = Entry {
                from: accounts.intern(&record[from])?,
                to: accounts.intern(&record[to])?,
                value: parse(&record[amount]).map_err(|problem| problem.at(line))?,
            };
            total.add(&entry.value);
            spool.push(&entry)?;
        }
    }
    let spool = spool.finish()?;
    let scale = Scale::fitting(&total);
    for entry in spool.reader() {
        let Entry { from, to, value } = entry?;
        let amount = scale.apply(&value);
        accounts.add_sent(from, amount);
        summary.replayed += 1;
        summary.zero_values += u64::from(value.is_zero());
        summary.self_transfers += u64::from(from == to);
        summary.scaling.scaled_total += amount;
        summary.scaling.rounded_to_zero += u64::from(amount == 0 && !value.is_zero());
    }
    summary.skipped = summary.rows - summary.replayed;
    summary.accounts = accounts.len() as u64;
    summary.total_value = total.to_string();
    summary.scaling.exponent = scale.exponent;
    Ok(Trace {
        summary,
        accounts,
        spool,
        scale,
    })
}

fn parse(text: &str) -> Result<Decimal, Problem> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let digits =
        (text.len() <= MAX_PLACES.into()).then(|| format!("{whole}{fraction}").parse().ok());
    let digits = digits.flatten().ok_or_else(|| {
        Problem::new(
            format!("amount {} is not a number", quoted(text)),
            "write it like 1234.5",
        )
    })?;
    Ok(Decimal {
        digits,
        places: fraction.len() as u8,
    })
}

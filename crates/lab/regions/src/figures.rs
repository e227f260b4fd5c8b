//! The times in a user's table, whichever decimal mark and unit it has.

use std::time::Duration;

use crate::unit::TimeUnit;

/// How one table writes its times.
#[derive(Clone, Copy, Debug)]
pub struct Figures {
    /// Whether "1.200" is known to be a little over 1, and not over a thousand.
    has_decimal_points: bool,
    /// Whether no number is whole or has a comma, as in what `ping` prints.
    is_like_ping: bool,
    usual: TimeUnit,
    /// The first line that speaks of a unit other than the usual one.
    other_unit: Option<(u64, TimeUnit)>,
}

impl Figures {
    /// Learns from a table's cells of numbers, and from its titles and footnotes. Each comes with
    /// its line. `usual` is the unit of a table that names none.
    pub fn among<'a>(
        cells: impl Iterator<Item = (u64, &'a str)> + Clone,
        remarks: impl Iterator<Item = (u64, &'a str)>,
        usual: TimeUnit,
    ) -> Self {
        let numbers = cells.clone().map(|(_, cell)| TimeUnit::split_from(cell).0);
        let any = |holds: fn(&str) -> bool| numbers.clone().any(holds);
        let has_comma = any(|number| number.contains(','));
        let has_proof = any(|number| number.contains('.') && !could_be_thousands(number, '.'));
        let has_whole = any(|number| number.parse::<u64>().is_ok_and(|whole| whole > 0));
        let in_cells = cells.filter_map(|(line, cell)| Some((line, TimeUnit::split_from(cell).1?)));
        let in_remarks =
            remarks.filter_map(|(line, text)| Some((line, TimeUnit::mentioned_in(text)?)));
        Self {
            has_decimal_points: has_proof && !has_comma,
            is_like_ping: !has_whole && !has_comma,
            usual,
            other_unit: in_remarks.chain(in_cells).find(|(_, unit)| *unit != usual),
        }
    }

    /// Takes the points for decimal ones if the table could have come from `ping`.
    pub(crate) fn allowing_ping(mut self) -> Self {
        self.has_decimal_points |= self.is_like_ping;
        self
    }

    /// A time up to `most`. The cell's own unit comes before that of its column, `heading`.
    pub fn read(
        self,
        cell: &str,
        heading: Option<TimeUnit>,
        most: Duration,
    ) -> Result<Duration, String> {
        let (digits, own_unit) = TimeUnit::split_from(cell);
        if could_be_thousands(digits, ',')
            || (could_be_thousands(digits, '.') && !self.has_decimal_points)
        {
            return Err(format!(
                "{cell:?} could have a decimal or a thousands mark; write it without the mark, or \
                 with a fourth decimal"
            ));
        }
        let named_unit = own_unit.or(heading);
        let unit = named_unit.unwrap_or(self.usual);
        let most = most.as_nanos() as f64 / unit.nanoseconds();
        let number = without_spaces(digits).replacen(',', ".", 1).parse().ok();
        let number: f64 = (number.filter(|number| (0.0..=most).contains(number)))
            .ok_or_else(|| format!("{cell:?} is not a number from 0 to {most} {unit}"))?;
        match self.other_unit {
            Some((line, other)) if named_unit.is_none() && number > 0.0 => Err(format!(
                "{cell:?} could be in {unit}, or in {other} as line {line} has it; name the unit in \
                 the header, or after each number"
            )),
            _ => Ok(Duration::from_nanos(
                (number * unit.nanoseconds()).round() as u64
            )),
        }
    }
}

/// Makes 10 000 into 10000, and leaves spaces that do not group thousands.
fn without_spaces(number: &str) -> String {
    let mut groups = number.split(char::is_whitespace);
    let is_group = |group: &str| group.bytes().take_while(u8::is_ascii_digit).count() == 3;
    let first = groups.next().unwrap_or_default();
    if first.len() <= 3 && groups.all(is_group) {
        number.replace(char::is_whitespace, "")
    } else {
        number.to_owned()
    }
}

fn could_be_thousands(number: &str, mark: char) -> bool {
    number.split_once(mark).is_some_and(|(whole, rest)| {
        let is_group = rest.len() == 3 && rest.bytes().all(|byte| byte.is_ascii_digit());
        (1..=3).contains(&whole.len()) && !whole.starts_with('0') && is_group
    })
}

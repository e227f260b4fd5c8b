//! The numbers in a user's table, whichever decimal mark it has.

/// How one table writes its numbers.
#[derive(Clone, Copy, Debug)]
pub struct Figures {
    /// Whether "1.200" is known to be a little over 1, and not over a thousand.
    has_decimal_points: bool,
}

impl Figures {
    /// Learns from all of a table's numbers.
    pub fn among<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> Self {
        let any = |holds: fn(&str) -> bool| cells.clone().any(holds);
        let has_proof = any(|cell| cell.contains('.') && !could_be_thousands(cell, '.'));
        // A table of nothing but such numbers is what `ping` prints.
        let has_whole = any(|cell| cell.parse::<u64>().is_ok_and(|whole| whole > 0));
        Self {
            has_decimal_points: !any(|cell| cell.contains(',')) && (has_proof || !has_whole),
        }
    }

    /// A number from 0 to `most`.
    pub fn read(self, cell: &str, most: f64) -> Result<f64, String> {
        if could_be_thousands(cell, ',')
            || (could_be_thousands(cell, '.') && !self.has_decimal_points)
        {
            return Err(format!(
                "{cell:?} could have a decimal or a thousands mark; write it without the mark, or \
                 with a fourth decimal"
            ));
        }
        let number = cell.replacen(',', ".", 1).parse().ok();
        (number.filter(|number| (0.0..=most).contains(number)))
            .ok_or_else(|| format!("{cell:?} is not a number from 0 to {most}"))
    }
}

fn could_be_thousands(cell: &str, mark: char) -> bool {
    cell.split_once(mark).is_some_and(|(whole, rest)| {
        (1..=3).contains(&whole.len()) && !whole.starts_with('0') && rest.len() == 3
    })
}

//! One amount, in any of the ways that people and programs write numbers.

use num_bigint::BigUint;

use crate::cell::{is_absent, trim};
use crate::decimal::{Decimal, MAX_PLACES, power_of_ten};
use crate::error::{Problem, quoted};

const MAX_AMOUNT_BYTES: usize = 512;

/// 2^256 has this many decimal digits.
const MAX_WHOLE_DIGITS: i64 = 78;

/// Longer hex is more likely an address or a hash in the wrong column. Leading zeros do not
/// count, since cryo pads values to 32 bytes.
const MAX_HEX_DIGITS: usize = 32;

/// These only ever group thousands.
const GROUP_MARKS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// A mark that is decimal in some countries and groups thousands in the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
#[repr(u8)]
pub(crate) enum Mark {
    Point = b'.',
    Comma = b',',
}

impl Mark {
    pub fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }

    fn as_char(self) -> char {
        char::from(self as u8)
    }
}

/// What the spelling of a number shows about its file's decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Evidence {
    Nothing,
    /// It is a number only if this is the decimal mark: 1.5, or 1,234,567.
    Decimal(Mark),
    /// It has this mark once and is a number either way: 1,234.
    Doubtful(Mark),
}

pub(crate) struct Number<'a> {
    /// Without trailing zeros in its fraction. A doubtful mark is taken as decimal.
    pub value: Decimal,
    pub evidence: Evidence,
    /// The word after the number, as in "0.5 ETH"; empty if there is none.
    pub unit: &'a str,
    pub text: &'a str,
}

#[derive(Clone, Copy)]
enum Fault {
    Missing,
    NotANumber,
    Negative,
    TooLarge,
    TooFine,
}

impl<'a> Number<'a> {
    pub fn parse(cell: &'a str) -> Result<Self, Problem> {
        let text = trim(cell);
        Self::read(text).map_err(|fault| {
            let (cause, fix) = match fault {
                Fault::Missing => (
                    "gives no value",
                    "write a number, such as 0, remove the row, or pass --unit-amounts",
                ),
                Fault::NotANumber => ("is not a number", "write it like 1234, 1234.5 or 1.2e18"),
                Fault::Negative => (
                    "is negative",
                    "drop the sign, and swap the parties if it is a refund",
                ),
                Fault::TooLarge => ("is above 2^256", "use a larger unit, or remove the row"),
                Fault::TooFine => ("has more than 78 decimal places", "round it"),
            };
            Problem::new(format!("amount {} {cause}", quoted(text)), fix)
        })
    }

    pub fn doubtful_mark(&self) -> Option<Mark> {
        match self.evidence {
            Evidence::Doubtful(mark) => Some(mark),
            _ => None,
        }
    }

    fn read(text: &'a str) -> Result<Self, Fault> {
        if is_absent(text) {
            return Err(Fault::Missing);
        }
        if text.len() > MAX_AMOUNT_BYTES {
            return Err(Fault::NotANumber);
        }
        let (signed, unit) = match text.rsplit_once(char::is_whitespace) {
            Some((number, unit)) if unit.chars().all(char::is_alphabetic) => (trim(number), unit),
            _ => (text, ""),
        };
        let negated = (signed.strip_prefix(['-', '−']))
            .or_else(|| signed.strip_suffix('-'))
            .or_else(|| signed.strip_prefix('(')?.strip_suffix(')'));
        let (value, evidence) = unsigned(negated.or(signed.strip_prefix('+')).unwrap_or(signed))?;
        if negated.is_some() && !value.is_zero() {
            return Err(Fault::Negative);
        }
        Ok(Self {
            value,
            evidence,
            unit,
            text,
        })
    }
}

fn unsigned(text: &str) -> Result<(Decimal, Evidence), Fault> {
    if let Some(hex) = text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        let is_hex = hex.trim_start_matches('0').len() <= MAX_HEX_DIGITS
            && hex.bytes().all(|it| it.is_ascii_hexdigit());
        let digits = BigUint::parse_bytes(hex.as_bytes(), 16).filter(|_| is_hex);
        let digits = digits.ok_or(Fault::NotANumber)?;
        return Ok((Decimal { digits, places: 0 }, Evidence::Nothing));
    }
    let (mantissa, exponent) = match text.split_once(['e', 'E']) {
        Some((mantissa, exponent)) => (
            mantissa,
            Some(exponent.parse::<i32>().map_err(|_| Fault::NotANumber)?),
        ),
        None => (text, None),
    };
    let read_with = |mark| Digits::split(mantissa, mark, exponent.is_none());
    let (digits, evidence) = match (read_with(Mark::Point), read_with(Mark::Comma)) {
        (None, None) => return Err(Fault::NotANumber),
        (Some(digits), None) => (digits, Evidence::Decimal(Mark::Point)),
        (None, Some(digits)) => (digits, Evidence::Decimal(Mark::Comma)),
        (Some(digits), _) if mantissa.contains('.') => (digits, Evidence::Doubtful(Mark::Point)),
        (_, Some(digits)) if mantissa.contains(',') => (digits, Evidence::Doubtful(Mark::Comma)),
        (Some(digits), Some(_)) => (digits, Evidence::Nothing),
    };
    Ok((digits.times_ten_to(exponent.unwrap_or(0))?, evidence))
}

/// The two sides of a decimal mark; `whole` may still hold group marks.
struct Digits<'a> {
    whole: &'a str,
    fraction: &'a str,
}

impl<'a> Digits<'a> {
    /// `None` unless `text` is a number with `decimal` as its decimal mark.
    fn split(text: &'a str, decimal: Mark, may_group: bool) -> Option<Self> {
        let all_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
        let (whole, fraction) = text.split_once(decimal.as_char()).unwrap_or((text, ""));
        let is_group_mark = |it: char| it == decimal.other().as_char() || GROUP_MARKS.contains(&it);
        let is_grouped = || {
            let mut groups = whole.split(is_group_mark);
            let first = groups.next().unwrap_or_default();
            let mut marks = whole.matches(is_group_mark);
            let first_mark = marks.next();
            (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && all_digits(first)
                && groups.all(|group| group.len() == 3 && all_digits(group))
                && marks.all(|mark| Some(mark) == first_mark)
        };
        let is_number = !(whole.is_empty() && fraction.is_empty())
            && all_digits(fraction)
            && (all_digits(whole) || may_group && is_grouped());
        is_number.then_some(Self { whole, fraction })
    }

    fn times_ten_to(&self, exponent: i32) -> Result<Decimal, Fault> {
        let all = self.whole.bytes().chain(self.fraction.bytes());
        let digits = all.filter(u8::is_ascii_digit).map(|digit| digit - b'0');
        let digits: Vec<u8> = digits.skip_while(|&digit| digit == 0).collect();
        let Some(last) = digits.iter().rposition(|&digit| digit != 0) else {
            return Ok(Decimal::default());
        };
        let significant = &digits[..=last];
        let trailing_zeros = digits.len() - significant.len();
        let shift = i64::from(exponent) + trailing_zeros as i64 - self.fraction.len() as i64;
        let whole_digits = significant.len() as i64 + shift;
        if whole_digits > MAX_WHOLE_DIGITS {
            return Err(Fault::TooLarge);
        }
        let places = u8::try_from((-shift).max(0))
            .ok()
            .filter(|&it| it <= MAX_PLACES);
        let places = places.ok_or(Fault::TooFine)?;
        let digits = BigUint::from_radix_be(significant, 10).ok_or(Fault::NotANumber)?
            * power_of_ten(shift.max(0) as u32);
        if whole_digits == MAX_WHOLE_DIGITS && digits > power_of_ten(places.into()) << 256u32 {
            return Err(Fault::TooLarge);
        }
        Ok(Decimal { digits, places })
    }
}

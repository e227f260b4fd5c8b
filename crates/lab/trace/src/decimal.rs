//! Exact values, and the one power of ten that brings them into the ledger's range.

use std::fmt;
use std::sync::LazyLock;

use num_bigint::BigUint;

/// The scaled amounts of a trace add up to no more than this.
pub const MAX_SCALED_TOTAL: u64 = 10u64.pow(15);

/// 2^256 has 78 digits, so this many decimal places hold any token amount in any unit.
pub const MAX_PLACES: u8 = 78;

/// Covers the longest value (twice `MAX_PLACES` digits) summed over 2^64 rows.
const POWERS_OF_TEN: u32 = 2 * MAX_PLACES as u32 + 21;

pub(crate) fn power_of_ten(exponent: u32) -> &'static BigUint {
    static POWERS: LazyLock<Vec<BigUint>> = LazyLock::new(|| {
        let ten = BigUint::from(10u8);
        (0..POWERS_OF_TEN).map(|power| ten.pow(power)).collect()
    });
    &POWERS[exponent as usize]
}

/// The number `digits` ÷ 10^`places`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Decimal {
    pub digits: BigUint,
    pub places: u8,
}

impl Decimal {
    pub fn is_zero(&self) -> bool {
        self.digits == BigUint::ZERO
    }

    /// Adds `other`, keeping the greater number of places.
    pub fn add(&mut self, other: &Decimal) {
        if other.places > self.places {
            self.digits *= power_of_ten((other.places - self.places).into());
            self.places = other.places;
        }
        self.digits += &other.digits * power_of_ten((self.places - other.places).into());
    }

    /// The value times 10^`exponent`, rounded down.
    fn shifted(&self, exponent: i32) -> BigUint {
        let shift = exponent - i32::from(self.places);
        let power = power_of_ten(shift.unsigned_abs());
        if shift < 0 {
            &self.digits / power
        } else {
            &self.digits * power
        }
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let places = usize::from(self.places);
        let padded = format!("{:0>1$}", self.digits.to_string(), places + 1);
        let (whole, fraction) = padded.split_at(padded.len() - places);
        match fraction.trim_end_matches('0') {
            "" => f.write_str(whole),
            fraction => write!(f, "{whole}.{fraction}"),
        }
    }
}

/// Multiplication by 10^`exponent`, rounding down.
#[derive(Clone, Debug)]
pub(crate) struct Scale {
    pub exponent: i32,
}

impl Scale {
    /// Scales up until the finest value in `total` is whole, or as far as the total allows.
    pub fn fitting(total: &Decimal) -> Self {
        let limit = BigUint::from(MAX_SCALED_TOTAL);
        let mut exponent = i32::from(total.places);
        while total.shifted(exponent) > limit {
            exponent -= 1;
        }
        Self { exponent }
    }

    /// `value` must be part of the total that this scale was fitted to.
    pub fn apply(&self, value: &Decimal) -> u64 {
        u64::try_from(value.shifted(self.exponent)).expect("a part is no larger than the total")
    }
}

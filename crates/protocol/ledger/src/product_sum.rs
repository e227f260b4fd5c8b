//! A sum of products, which is reduced modulo the order of Ed25519's group only once.

use curve25519_dalek::Scalar;

/// Column `i` counts 2^(64 i). A product adds under 2^66 to each, so none can overflow.
#[derive(Default)]
pub(crate) struct ProductSum {
    columns: [u128; 8],
}

impl ProductSum {
    pub(crate) fn add(&mut self, factor: u128, little_endian: &[u8; 32]) {
        let (words, _) = little_endian.as_chunks();
        for (shift, half) in [factor as u64, (factor >> 64) as u64].iter().enumerate() {
            for (column, word) in (shift..).zip(words) {
                let product = u128::from(*half) * u128::from(u64::from_le_bytes(*word));
                self.columns[column] += u128::from(product as u64);
                self.columns[column + 1] += product >> 64;
            }
        }
    }

    pub(crate) fn reduce(self) -> Scalar {
        let (mut bytes, mut carry) = ([0; 64], 0);
        for (word, column) in bytes.as_chunks_mut().0.iter_mut().zip(self.columns) {
            carry += column;
            *word = (carry as u64).to_le_bytes();
            carry >>= 64;
        }
        Scalar::from_bytes_mod_order_wide(&bytes)
    }
}

#[cfg(test)]
mod tests {
    use proxima_digest::sha256;

    use super::*;

    #[test]
    fn it_agrees_with_the_curve_librarys_arithmetic() {
        let mixed = (0..=u8::MAX).map(|seed| {
            let factor = u128::from_le_bytes(*sha256(&[0, seed]).first_chunk().unwrap());
            (factor, sha256(&[1, seed]))
        });
        let largest = vec![(u128::MAX, [0xff; 32]); 10_000];
        for terms in [Vec::new(), mixed.collect(), largest] {
            let (mut sum, mut expected) = (ProductSum::default(), Scalar::ZERO);
            for (factor, bytes) in terms {
                sum.add(factor, &bytes);
                expected += Scalar::from(factor) * Scalar::from_bytes_mod_order(bytes);
            }
            assert_eq!(sum.reduce(), expected);
        }
    }
}

use proxima_ledger::{Allowance, Millis, Rate, RecentDelays, ValidatorIndex};

#[test]
fn an_allowance_serves_a_request_above_its_burst_and_then_waits_for_the_debt() {
    let rate = Rate {
        per_second: 500,
        burst: 100,
    };
    let mut allowance = Allowance::new(rate, Millis(0));
    assert!(allowance.try_charge(Millis(60_000), 600));
    // Refused tries cost nothing, and round no refill away.
    assert!((60_000..61_000).all(|now| !allowance.try_charge(Millis(now), 1)));
    assert!(allowance.is_open(Millis(61_000)));
    allowance.credit(Millis(61_000), 1_000_000);
    allowance.charge(Millis(61_000), 101);
    assert!(!allowance.is_open(Millis(61_000)));
}

#[test]
fn f_validators_cannot_stretch_the_typical_delay_and_a_slow_spell_fades() {
    let mut delays = RecentDelays::new(2);
    for validator in 0..7 {
        let delay_ms = if validator < 2 { u64::MAX } else { 40 };
        delays.record(ValidatorIndex(validator), delay_ms);
    }
    assert_eq!(delays.typical_ms(), 40);
    (0..7).for_each(|validator| delays.record(ValidatorIndex(validator), 5_000));
    assert_eq!(delays.typical_ms(), 5_000);
    (0..60).for_each(|_| delays.record(ValidatorIndex(0), 40));
    assert!(delays.typical_ms() < 50);
}

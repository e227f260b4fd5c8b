use std::{collections::BTreeSet, time::Duration};

use proxima_loadgen::{
    Extent, Fraction, Pattern, Plan, PlanError, Popularity, Rate, shard_of_name,
    workload::{Payment, Workload},
};

use crate::{plan_of, plan_of_trace};

fn payments(plan: &Plan, shards: u16) -> Vec<Payment> {
    let workload = Workload::new(plan, shards).unwrap();
    workload.payments().map(Result::unwrap).collect()
}

fn lanes(pattern: Pattern, shards: u16) -> BTreeSet<(u16, u16)> {
    let workload = Workload::new(&plan_of(2_000, |it| it.pattern = pattern), shards).unwrap();
    let home = |account: usize| workload.seats()[account].shard.0;
    let payments = workload.payments().map(Result::unwrap);
    payments.map(|it| (home(it.from), home(it.to))).collect()
}

#[test]
fn shares_are_exact() {
    for (count, cross_shard, propagation, crossing, withheld) in [
        (1_000, "1", "0.95", 1_000, 50),
        (1_000, "0.3", "0.9", 300, 30),
        (297, "1", "0.95", 297, 15),
        (10, "1", "0.95", 10, 1),
        (9, "1", "0.95", 9, 0),
        (7, "0.5", "0", 4, 4),
        (500, "0", "0.5", 0, 0),
        (500, "1", "1", 500, 0),
    ] {
        let mut plan = plan_of(count, |it| it.cross_shard = cross_shard.parse().unwrap());
        plan.propagation = propagation.parse().unwrap();
        let all = payments(&plan, 3);
        assert_eq!(all.len() as u64, count);
        assert_eq!(all.iter().filter(|it| it.crosses).count(), crossing);
        assert_eq!(all.iter().filter(|it| !it.hint).count(), withheld);
        assert!(all.iter().all(|it| it.crosses || it.hint));
        assert!(all.iter().all(|it| it.from != it.to));
    }
}

#[test]
fn an_endless_workload_withholds_the_right_share_wherever_it_is_cut() {
    let mut plan = plan_of(1, |it| it.extent = Extent::Duration(Duration::from_secs(1)));
    plan.rate = Rate::Max;
    let mut withheld = 0;
    for (payment, count) in Workload::new(&plan, 2).unwrap().payments().zip(1..5_000) {
        withheld += u64::from(!payment.unwrap().hint);
        assert_eq!(withheld, (count + 10) / 20, "after {count}");
    }
}

#[test]
fn the_seed_alone_fixes_the_sequence() {
    let plan = plan_of(200, |_| ());
    let other_pace = Plan {
        rate: Rate::Max,
        ..plan.clone()
    };
    let other_seed = Plan {
        seed: 2,
        ..plan.clone()
    };
    assert_eq!(payments(&plan, 4), payments(&other_pace, 4));
    assert_ne!(payments(&plan, 4), payments(&other_seed, 4));
}

#[test]
fn each_pattern_uses_its_lanes_and_no_others() {
    let ring = (0..5).flat_map(|from| [(from, (from + 1) % 5), (from, (from + 4) % 5)]);
    assert_eq!(lanes(Pattern::Ring, 5), ring.collect());
    let any = lanes(Pattern::AnyToAny, 5);
    assert!(any.len() == 20 && any.iter().all(|(from, to)| from != to));
    assert_eq!(lanes(Pattern::OneWay, 5), [(0, 1)].into());
    for pattern in [Pattern::Ring, Pattern::AnyToAny, Pattern::OneWay] {
        assert_eq!(lanes(pattern, 1), [(0, 0)].into());
    }
}

#[test]
fn zipf_favours_the_first_accounts_and_uniform_does_not() {
    let share_of_first = |popularity| {
        let plan = plan_of(20_000, |it| {
            (it.popularity, it.accounts) = (popularity, Some(100));
        });
        payments(&plan, 1).iter().filter(|it| it.from == 0).count() as f64 / 20_000.0
    };
    // One over the hundredth harmonic number.
    assert!((share_of_first(Popularity::Zipf { exponent: 1.0 }) - 0.1928).abs() < 0.01);
    assert!((share_of_first(Popularity::Uniform) - 0.01).abs() < 0.003);
}

#[test]
fn accounts_suit_the_count_and_never_run_dry() {
    for (count, accounts) in [(1, 6), (1_000, 100), (5_000_000, 10_000)] {
        let workload = Workload::new(&plan_of(count, |_| ()), 3).unwrap();
        assert_eq!(workload.seats().len(), accounts);
    }
    let plan = plan_of(3_000, |it| {
        (it.popularity, it.accounts) = (Popularity::Zipf { exponent: 10.0 }, Some(2));
    });
    let spent: u64 = payments(&plan, 1).iter().map(|it| it.amount).sum();
    assert!(Workload::new(&plan, 1).unwrap().seats()[0].funds >= spent);
}

#[test]
fn a_trace_keeps_its_order_and_places_accounts_by_name() {
    // SHA-256("alice") opens with 2b d8 and SHA-256("bob") with 81 b6.
    assert_eq!(shard_of_name("alice", 256).0, 0x2b);
    assert_eq!(shard_of_name("bob", 256).0, 0x81);
    let mut plan = plan_of_trace("t", "from,to,amount\nalice,bob,5\nbob,bob,0\nalice,bob,7\n");
    plan.propagation = Fraction::ZERO;
    let seen = |it: &Payment| (it.from, it.to, it.amount, it.hint);
    assert_eq!(
        payments(&plan, 4).iter().map(seen).collect::<Vec<_>>(),
        [(0, 1, 5, false), (1, 1, 0, true), (0, 1, 7, false)]
    );
    assert_eq!(Workload::new(&plan, 4).unwrap().seats()[0].funds, 12);
}

#[test]
fn impossible_plans_are_refused() {
    let check = |plan: Plan| plan.check(2).unwrap_err();
    let with_rate = |rate, plan| Plan { rate, ..plan };
    let timed = |time| plan_of(1, |it| it.extent = Extent::Duration(time));
    assert_eq!(check(plan_of(0, |_| ())), PlanError::NoTransfers);
    assert_eq!(check(timed(Duration::ZERO)), PlanError::Time);
    assert_eq!(check(timed(Duration::MAX)), PlanError::Time);
    let burst = PlanError::Burst { most: 10_000 };
    assert_eq!(
        check(with_rate(Rate::Burst, plan_of(10_001, |_| ()))),
        burst
    );
    assert_eq!(
        check(with_rate(Rate::Burst, timed(Duration::from_secs(1)))),
        burst
    );
    let still = with_rate(Rate::PerSecond(0.0), Plan::default());
    assert_eq!(check(still), PlanError::Rate(0.0));
    let few = check(plan_of(10, |it| it.accounts = Some(3)));
    assert!(matches!(few, PlanError::Accounts { least: 4, .. }));
    for text in ["", "nan", "-0.1", "1.0001", "95%", "inf"] {
        assert!(text.parse::<Fraction>().is_err(), "{text}");
    }
    for text in ["", "nan", "0", "-5", "inf", "fast"] {
        assert!(text.parse::<Rate>().is_err(), "{text}");
    }
}

//! Who pays whom. It follows from the plan and the number of shards alone, and names accounts by
//! index, so every mode and every repeat gets the same sequence whatever keys stand behind it.

mod draw;

use std::{collections::BTreeMap, iter::Skip, sync::Arc};

use proxima_ledger::ShardId;
use proxima_trace::{Summary, Trace, TraceError, Transfers};

use self::draw::{Draw, MAX_SYNTHETIC_AMOUNT};
use crate::placement::shard_of_name;
use crate::{
    Extent, Fraction, Plan, PlanError, Source, Synthetic,
    placement::{Holder, Placed, PlacementError, PlacementSummary, Placing, Router},
};

const WARM_UP_TRANSFERS: u64 = 300;
/// Accounts are funded as if any one of them sent every transfer of a run this fast.
const FUNDED_PER_SECOND: u64 = 1_000_000;

/// One account of a workload, before it has a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seat {
    pub shard: ShardId,
    /// An opening balance with which it never runs dry.
    pub funds: u64,
}

/// One transfer, between indexes into [`Workload::seats`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Payment {
    pub from: usize,
    pub to: usize,
    pub amount: u64,
    pub crosses: bool,
    pub hint: bool,
}

/// A plan laid out on a number of shards.
#[derive(Clone, Debug)]
pub struct Workload {
    plan: Plan,
    shards: u16,
    seats: Vec<Seat>,
    seating: Option<Arc<Seating>>,
}

/// How a placed trace's balances map to seats. An account's seat has the index of its id.
#[derive(Debug)]
struct Seating {
    placed: Placed,
    broker_stake: Fraction,
    brokers_seats: BTreeMap<Holder, usize>,
}

impl Seating {
    fn seat(&self, holder: Holder) -> usize {
        match holder {
            Holder::Account(account) => account.index(),
            _ => self.brokers_seats[&holder],
        }
    }
}

/// The second leg of a payment that goes through a broker, between indexes into the seats.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SecondLeg {
    pub stake: usize,
    pub to: usize,
}

impl Workload {
    pub fn new(plan: &Plan, shards: u16) -> Result<Self, PlanError> {
        plan.check(shards)?;
        let seats = match &plan.source {
            Source::Trace(trace) => (trace.accounts().iter())
                .map(|account| Seat {
                    shard: shard_of_name(account.name, shards),
                    funds: account.sent,
                })
                .collect(),
            Source::Synthetic(synthetic) => {
                let timed = plan.duration();
                let reachable = timed.map(|time| (time.as_secs() + 1) * FUNDED_PER_SECOND);
                let most = plan.count().into_iter().chain(reachable).min();
                let funds = most.unwrap_or(0).saturating_mul(MAX_SYNTHETIC_AMOUNT);
                (0..synthetic.accounts.unwrap_or(plan.default_accounts(shards)))
                    .map(|index| Seat {
                        shard: ShardId((index % u32::from(shards)) as u16),
                        funds,
                    })
                    .collect()
            }
        };
        Ok(Self {
            plan: plan.clone(),
            shards,
            seats,
            seating: None,
        })
    }

    /// [`Workload::new`], with a trace's accounts laid out as `placing` says.
    pub fn placed(plan: &Plan, shards: u16, placing: &Placing) -> Result<Self, PlacementError> {
        let mut workload = Self::new(plan, shards)?;
        match &plan.source {
            Source::Trace(trace) => workload.place(trace, placing)?,
            Source::Synthetic(_) if placing.needs_trace() => return Err(PlacementError::NoTrace),
            Source::Synthetic(_) => {}
        }
        Ok(workload)
    }

    fn place(&mut self, trace: &Trace, placing: &Placing) -> Result<(), PlacementError> {
        let placed = Placed::new(trace, self.shards, placing, self.plan.seed)?;
        for (seat, account) in self.seats.iter_mut().zip(trace.accounts().iter()) {
            seat.shard = placed.home(account.id);
        }
        let (mut router, mut outlays) = (placed.router(), BTreeMap::<Holder, u64>::new());
        for row in trace.transfers().skip(placed.summary().learnt as usize) {
            let row = row?;
            let (first, second) = router.route(&row);
            for [from, to] in [first].into_iter().chain(second) {
                for (holder, outlay) in [(from, row.amount), (to, 0)] {
                    if !matches!(holder, Holder::Account(_)) {
                        *outlays.entry(holder).or_default() += outlay;
                    }
                }
            }
        }
        let brokers_seats = outlays.keys().copied().zip(self.seats.len()..).collect();
        self.seats
            .extend(outlays.into_iter().map(|(holder, outlay)| Seat {
                shard: router.shard_of(holder),
                funds: match holder {
                    Holder::Stake(..) => placing.broker_stake.of(outlay),
                    _ => outlay,
                },
            }));
        self.seating = Some(Arc::new(Seating {
            placed,
            broker_stake: placing.broker_stake,
            brokers_seats,
        }));
        Ok(())
    }

    /// The same accounts under a plan that `change` has given another rate or seed.
    pub(crate) fn varied(&self, change: impl FnOnce(&mut Plan)) -> Result<Self, PlanError> {
        let mut plan = self.plan.clone();
        change(&mut plan);
        match &mut plan.source {
            Source::Trace(_) => Ok(Self {
                plan,
                ..self.clone()
            }),
            Source::Synthetic(synthetic) => {
                synthetic.accounts = Some(self.seats.len() as u32);
                Self::new(&plan, self.shards)
            }
        }
    }

    /// What goes before the first run. Blocks under several leaders open the links, fill the caches
    /// and set the timers that all modes share. Nothing crosses shards, so the paper's counters on a
    /// dashboard hold the reported runs and no more.
    pub(crate) fn warm_up(&self) -> Result<Self, PlanError> {
        let plan = Plan {
            source: Source::Synthetic(Synthetic {
                extent: Extent::Transfers(WARM_UP_TRANSFERS),
                cross_shard: Fraction::ZERO,
                ..Synthetic::default()
            }),
            patience: self.plan.patience,
            ..Plan::default()
        };
        Self::new(&plan, self.shards)
    }

    /// [`Plan::count`], without the rows that are only learnt from.
    pub(crate) fn count(&self) -> Option<u64> {
        self.placement().map(|it| it.measured).or(self.plan.count())
    }

    pub(crate) fn placement(&self) -> Option<&PlacementSummary> {
        self.seating.as_ref().map(|it| it.placed.summary())
    }

    pub(crate) fn broker_stake(&self) -> Option<Fraction> {
        let seating = self.seating.as_ref()?;
        (!seating.brokers_seats.is_empty()).then_some(seating.broker_stake)
    }

    pub(crate) fn trace_summary(&self) -> Option<Summary> {
        let Source::Trace(trace) = &self.plan.source else {
            return None;
        };
        Some((self.placement()).map_or_else(|| trace.summary().clone(), |it| it.of_trace(trace)))
    }

    /// The seats from which brokers pay second legs, each with its broker's name.
    pub(crate) fn stakes(&self) -> impl Iterator<Item = (usize, &str)> {
        self.seating.iter().flat_map(|seating| {
            let names = &seating.placed.summary().brokers;
            (seating.brokers_seats.iter()).filter_map(|(holder, seat)| match holder {
                Holder::Stake(rank, _) => Some((*seat, names[*rank as usize].as_str())),
                _ => None,
            })
        })
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    pub fn shards(&self) -> u16 {
        self.shards
    }

    pub fn seats(&self) -> &[Seat] {
        &self.seats
    }

    /// The sequence from its start. It is endless if the plan has no count. Of a payment through a
    /// broker it has the first leg.
    pub fn payments(&self) -> Payments {
        let learnt = self.placement().map_or(0, |it| it.learnt as usize);
        let routing = self.seating.clone().map(|it| (it.placed.router(), it));
        Payments {
            origin: match &self.plan.source {
                Source::Trace(trace) => {
                    Origin::Trace(trace.transfers().skip(learnt).into(), routing)
                }
                Source::Synthetic(synthetic) => Origin::Draw(Box::new(Draw::new(self, synthetic))),
            },
            homes: self.seats.iter().map(|seat| seat.shard).collect(),
            withheld: self.plan.propagation.complement(),
            crossed: 0,
            left: self.count().unwrap_or(u64::MAX),
        }
    }
}

/// A pass over a workload. Only reading a trace's temporary file can fail.
pub struct Payments {
    origin: Origin,
    homes: Vec<ShardId>,
    withheld: Fraction,
    crossed: u64,
    left: u64,
}

enum Origin {
    Draw(Box<Draw>),
    Trace(Box<Skip<Transfers>>, Option<(Router, Arc<Seating>)>),
}

impl Iterator for Payments {
    type Item = Result<Payment, TraceError>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.next_with_second_leg()?.map(|(payment, _)| payment))
    }
}

impl Payments {
    pub(crate) fn next_with_second_leg(
        &mut self,
    ) -> Option<Result<(Payment, Option<SecondLeg>), TraceError>> {
        self.left = self.left.checked_sub(1)?;
        let mut second_leg = None;
        let (from, to, amount) = match &mut self.origin {
            Origin::Draw(draw) => draw.payment(),
            Origin::Trace(rows, routing) => match (rows.next()?, routing) {
                (Err(error), _) => return Some(Err(error)),
                (Ok(row), None) => (row.from.index(), row.to.index(), row.amount),
                (Ok(row), Some((router, seating))) => {
                    let (first, second) = router.route(&row);
                    let seats = |leg: [Holder; 2]| leg.map(|holder| seating.seat(holder));
                    second_leg = second.map(seats).map(|[stake, to]| SecondLeg { stake, to });
                    let [from, to] = seats(first);
                    (from, to, row.amount)
                }
            },
        };
        let crosses = self.homes[from] != self.homes[to];
        let hint = !(crosses && self.withheld.picks(self.crossed));
        self.crossed += u64::from(crosses);
        let payment = Payment {
            from,
            to,
            amount,
            crosses,
            hint,
        };
        Some(Ok((payment, second_leg)))
    }
}

//! `--fault`: what is done to which nodes during a run, and when. It has no clock and no process.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    str::FromStr,
    time::Duration,
};

use proxima_ledger::{ShardId, ValidatorIndex};
use proxima_queues::shaping::Cut;
use proxima_sim::testbed::Member;
use serde::Serialize;

const FORM: &str =
    "expected KIND:TARGET@START or KIND:TARGET@START+LENGTH, such as crash:leader-0@2s+3s";
const MAX_TIME: Duration = Duration::from_secs(24 * 3600);

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
enum Kind {
    Crash,
    Pause,
    Partition,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Target {
    Node(Member),
    /// Whoever leads the shard when the fault begins.
    Leader(ShardId),
    Shard(ShardId),
}

/// One fault of a plan. Its times count from each run's start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    kind: Kind,
    target: Target,
    pub(crate) start: Duration,
    /// `None` if it lasts until the run has ended.
    pub(crate) length: Option<Duration>,
}

/// How many nodes a network has.
#[derive(Clone, Copy, Debug)]
pub struct NetworkSize {
    pub shards: u16,
    /// In each shard.
    pub validators: u32,
    pub coordinators: u32,
}

impl Fault {
    pub(crate) fn end(&self) -> Option<Duration> {
        Some(self.start + self.length?)
    }

    /// Whether its shard goes on without the target.
    pub(crate) fn leaves_a_validator_behind(&self) -> bool {
        matches!(
            self.target,
            Target::Node(Member::Validator(..)) | Target::Leader(_)
        )
    }

    /// What the network lacks of the fault's target, if anything.
    pub(crate) fn absence_in(&self, size: NetworkSize) -> Option<String> {
        let beyond = |what: &str, number: u32, count: u32| {
            (number >= count).then(|| format!("the {what} are numbered 0 to {}", count - 1))
        };
        let of_shard = |shard: ShardId| beyond("shards", shard.0.into(), size.shards.into());
        match self.target {
            Target::Node(Member::Validator(shard, index)) => of_shard(shard)
                .or_else(|| beyond("validators of a shard", index.0, size.validators)),
            Target::Node(Member::Coordinator(index)) => {
                beyond("coordinators", index, size.coordinators)
            }
            Target::Leader(shard) | Target::Shard(shard) => of_shard(shard),
        }
    }
}

/// The coordinator whose gateway a load uses: the first that no fault stops, if there is one.
pub fn gateway_under(faults: &[Fault], coordinators: u32) -> u32 {
    let is_stopped = |index| {
        let target = Target::Node(Member::Coordinator(index));
        (faults.iter()).any(|it| it.target == target && it.kind != Kind::Partition)
    };
    (0..coordinators).find(|it| !is_stopped(*it)).unwrap_or(0)
}

/// What a driver is to do to one node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blow {
    Crash,
    Restart,
    Pause,
    Resume,
    CutOff(Cut),
    Reconnect,
}

/// A fault as it happened in one run.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Struck {
    pub fault: String,
    pub nodes: Vec<String>,
    pub start_seconds: f64,
    /// Absent if it lasted to the run's end.
    pub end_seconds: Option<f64>,
}

/// What the faults in force add up to for one node.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Condition {
    is_crashed: bool,
    is_paused: bool,
    cut: Option<Cut>,
}

impl Condition {
    /// A process that starts anew is not paused. Its cut may have changed while it was down.
    fn blows_towards(self, wanted: Self) -> Vec<Blow> {
        if wanted.is_crashed {
            return Vec::from_iter((!self.is_crashed).then_some(Blow::Crash));
        }
        let was_paused = self.is_paused && !self.is_crashed;
        let cut = wanted.cut.map_or(Blow::Reconnect, Blow::CutOff);
        let blows = [
            self.is_crashed.then_some(Blow::Restart),
            (was_paused && !wanted.is_paused).then_some(Blow::Resume),
            (self.is_crashed || self.cut != wanted.cut).then_some(cut),
            (wanted.is_paused && !was_paused).then_some(Blow::Pause),
        ];
        blows.into_iter().flatten().collect()
    }
}

/// One run's faults. They may overlap, and a node is well again only once all of its own have ended.
pub(crate) struct FaultSchedule {
    shard_size: u32,
    waiting: Vec<Fault>,
    begun: Vec<(Fault, Vec<Member>, Struck)>,
    conditions: BTreeMap<Member, Condition>,
}

impl FaultSchedule {
    pub fn new(faults: &[Fault], shard_size: u32) -> Self {
        Self {
            shard_size,
            waiting: faults.to_vec(),
            begun: Vec::new(),
            conditions: BTreeMap::new(),
        }
    }

    /// The shards whose leaders [`FaultSchedule::advance`] must be told at this time.
    pub fn leaders_wanted(&self, now: Duration) -> impl Iterator<Item = ShardId> {
        self.waiting.iter().filter_map(move |it| match it.target {
            Target::Leader(shard) if it.start <= now => Some(shard),
            _ => None,
        })
    }

    pub fn advance(
        &mut self,
        now: Duration,
        leader_of: impl Fn(ShardId) -> ValidatorIndex,
    ) -> Vec<(Member, Blow)> {
        for (fault, _, struck) in &mut self.begun {
            if fault.end().is_some_and(|end| end <= now) {
                struck.end_seconds.get_or_insert(now.as_secs_f64());
            }
        }
        for fault in self.waiting.extract_if(.., |it| it.start <= now) {
            let members = match fault.target {
                Target::Node(member) => vec![member],
                Target::Leader(shard) => vec![Member::Validator(shard, leader_of(shard))],
                Target::Shard(shard) => (0..self.shard_size)
                    .map(|index| Member::Validator(shard, ValidatorIndex(index)))
                    .collect(),
            };
            let struck = Struck {
                fault: fault.to_string(),
                nodes: Vec::from_iter(members.iter().map(|it| Target::Node(*it).to_string())),
                start_seconds: now.as_secs_f64(),
                end_seconds: None,
            };
            self.begun.push((fault, members, struck));
        }
        let mut wanted = BTreeMap::<Member, Condition>::new();
        for (fault, members, _) in self.begun.iter().filter(|it| it.2.end_seconds.is_none()) {
            for member in members {
                let condition = wanted.entry(*member).or_default();
                match (fault.kind, fault.target) {
                    (Kind::Crash, _) => condition.is_crashed = true,
                    (Kind::Pause, _) => condition.is_paused = true,
                    // The validators of a shard that is cut off still reach each other.
                    (Kind::Partition, Target::Shard(_)) => {
                        condition.cut = condition.cut.or(Some(Cut::FromCoordinators));
                    }
                    (Kind::Partition, _) => condition.cut = Some(Cut::FromAll),
                }
            }
        }
        self.move_to(wanted)
    }

    pub fn is_running(&self, member: Member) -> bool {
        (self.conditions.get(&member)).is_none_or(|it| !it.is_crashed && !it.is_paused)
    }

    /// Gives what mends every node, and the faults that began.
    pub fn finish(mut self) -> (Vec<(Member, Blow)>, Vec<Struck>) {
        let blows = self.move_to(BTreeMap::new());
        (blows, self.begun.into_iter().map(|it| it.2).collect())
    }

    fn move_to(&mut self, wanted: BTreeMap<Member, Condition>) -> Vec<(Member, Blow)> {
        let before = std::mem::replace(&mut self.conditions, wanted);
        let members = BTreeSet::from_iter(before.keys().chain(self.conditions.keys()));
        let blows_to = |member: &Member| {
            let [from, to] = [&before, &self.conditions].map(|it| it.get(member).copied());
            let (member, from) = (*member, from.unwrap_or_default());
            (from.blows_towards(to.unwrap_or_default()).into_iter()).map(move |it| (member, it))
        };
        members.into_iter().flat_map(blows_to).collect()
    }
}

impl FromStr for Fault {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.to_ascii_lowercase();
        let (kind, rest) = text.split_once(':').ok_or(FORM)?;
        let (target, times) = rest.split_once('@').ok_or(FORM)?;
        let time = |text: &str| {
            let time = humantime::parse_duration(text.trim()).ok();
            (time.filter(|it| *it <= MAX_TIME)).ok_or(format!(
                "expected a time of up to a day with its unit, such as 2s, not {text:?}"
            ))
        };
        let (start, length) = match times.split_once('+') {
            Some((start, length)) => (time(start)?, Some(time(length)?)),
            None => (time(times)?, None),
        };
        if length.is_some_and(|it| it.is_zero()) {
            return Err("expected a length above zero, or none".into());
        }
        Ok(Self {
            kind: (kind.trim().parse()).map_err(|_| "expected crash, pause or partition")?,
            target: Target::parse(target.trim())
                .ok_or("expected validator-S-I, leader-S, shard-S or coordinator-I")?,
            start,
            length,
        })
    }
}

impl Target {
    fn parse(text: &str) -> Option<Self> {
        let shard = |number: &str| number.parse().ok().map(ShardId);
        Some(match Vec::from_iter(text.split('-'))[..] {
            ["validator", of, index] => Self::Node(Member::Validator(
                shard(of)?,
                ValidatorIndex(index.parse().ok()?),
            )),
            ["coordinator", index] => Self::Node(Member::Coordinator(index.parse().ok()?)),
            ["leader", of] => Self::Leader(shard(of)?),
            ["shard", number] => Self::Shard(shard(number)?),
            _ => return None,
        })
    }
}

impl fmt::Display for Target {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Node(Member::Validator(shard, index)) => write!(out, "validator-{shard}-{index}"),
            Self::Node(Member::Coordinator(index)) => write!(out, "coordinator-{index}"),
            Self::Leader(shard) => write!(out, "leader-{shard}"),
            Self::Shard(shard) => write!(out, "shard-{shard}"),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            kind,
            target,
            start,
            length,
        } = self;
        write!(out, "{kind}:{target}@{}s", start.as_secs_f64())?;
        length.map_or(Ok(()), |it| write!(out, "+{}s", it.as_secs_f64()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn faults(texts: &[&str]) -> Vec<Fault> {
        texts.iter().map(|it| it.parse().unwrap()).collect()
    }

    #[test]
    fn overlapping_faults_leave_a_node_struck_until_the_last_ends() {
        let faults = faults(&[
            "crash:leader-0@1s+2s",
            "pause:validator-0-2@2s+2s",
            "partition:validator-0-2@2s",
        ]);
        let mut schedule = FaultSchedule::new(&faults, 4);
        let node = Member::Validator(ShardId(0), ValidatorIndex(2));
        let by_second = [0, 1, 2, 3, 4].map(|second| {
            let blows = schedule.advance(Duration::from_secs(second), |_| ValidatorIndex(2));
            assert!(blows.iter().all(|it| it.0 == node));
            Vec::from_iter(blows.into_iter().map(|it| it.1))
        });
        let after_crash = vec![Blow::Restart, Blow::CutOff(Cut::FromAll), Blow::Pause];
        assert_eq!(
            by_second,
            [
                vec![],
                vec![Blow::Crash],
                vec![],
                after_crash,
                vec![Blow::Resume]
            ]
        );
        let (blows, struck) = schedule.finish();
        assert_eq!(blows, [(node, Blow::Reconnect)]);
        assert_eq!(struck[0].nodes, ["validator-0-2"]);
        assert_eq!(
            [struck[0].end_seconds, struck[2].end_seconds],
            [Some(3.0), None]
        );
    }

    #[test]
    fn a_load_goes_through_a_coordinator_that_keeps_running() {
        let faults = faults(&["crash:coordinator-0@1s", "partition:coordinator-1@1s"]);
        assert_eq!([1, 2].map(|count| gateway_under(&faults, count)), [0, 1]);
    }

    #[test]
    fn a_fault_reads_back_from_its_text() {
        let [fault] = faults(&["Partition:Shard-1@1500ms+1m"])[..] else {
            panic!()
        };
        assert_eq!(fault.to_string(), "partition:shard-1@1.5s+60s");
        assert_eq!(fault.to_string().parse(), Ok(fault));
    }
}

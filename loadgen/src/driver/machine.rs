//! How much is used of the CPU that this process may use: the machine's, or a container's share. And
//! how much memory it may use.

use std::{
    fs,
    ops::RangeInclusive,
    path::{Path, PathBuf},
    time::Duration,
};

use sysinfo::{MINIMUM_CPU_UPDATE_INTERVAL, System};
use tokio::time::Instant;

/// Gives a file's text. Only Linux has the files that are asked for.
type Files<'a> = &'a dyn Fn(&Path) -> Option<String>;

fn read_file(path: &Path) -> Option<String> {
    fs::read_to_string(path).ok()
}

pub(super) struct CpuWatch {
    system: System,
    /// Each with the time that its cgroup had used at the start.
    quotas: Vec<(Quota, Duration)>,
    started: Instant,
}

impl CpuWatch {
    pub fn start() -> Self {
        let mut system = System::new();
        system.refresh_cpu_usage();
        let with_usage = |quota: Quota| quota.used(&read_file).map(|used| (quota, used));
        let quotas = quotas(&read_file).into_iter().filter_map(with_usage);
        Self {
            system,
            quotas: quotas.collect(),
            started: Instant::now(),
        }
    }

    /// The share that has been used since the start, by any process, of the tightest limit on this
    /// one: the cores that it may run on, or a cgroup's quota. `None` if that was too short a time
    /// to tell, or the system does not say.
    pub fn busy_share(mut self) -> Option<f64> {
        self.system.refresh_cpu_usage();
        let elapsed = self.started.elapsed();
        if elapsed <= 2 * MINIMUM_CPU_UPDATE_INTERVAL {
            return None;
        }
        let cores = self.system.cpus().iter();
        let cores: Vec<_> = cores.map(|it| (it.name(), it.cpu_usage())).collect();
        let of_quotas = (self.quotas.iter())
            .filter_map(|(quota, before)| quota.share(*before, elapsed, &read_file));
        let shares = of_quotas.chain(share_of_allowed_cores(&cores, &read_file));
        let tightest = shares.max_by(f64::total_cmp)?;
        Some((100.0 * tightest.min(1.0)).round() / 100.0)
    }
}

/// `cores` are the machine's, each with its name and the percentage of its time that was used.
fn share_of_allowed_cores(cores: &[(&str, f32)], files: Files) -> Option<f64> {
    let mask = affinity_mask(files).unwrap_or_default();
    let is_allowed = |name: &str| {
        let number = name.strip_prefix("cpu").and_then(|it| it.parse().ok());
        number.is_some_and(|number| mask.iter().any(|range| range.contains(&number)))
    };
    // Without a mask, or in a container that numbers its cores anew, all of them count.
    let is_masked = cores.iter().any(|(name, _)| is_allowed(name));
    let allowed = (cores.iter()).filter(|(name, _)| !is_masked || is_allowed(name));
    let shares: Vec<_> = allowed.map(|(_, used)| f64::from(*used) / 100.0).collect();
    (!shares.is_empty()).then(|| shares.iter().sum::<f64>() / shares.len() as f64)
}

fn affinity_mask(files: Files) -> Option<Vec<RangeInclusive<u32>>> {
    let status = files("/proc/self/status".as_ref())?;
    let range = |text: &str| {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        Some(first.parse().ok()?..=last.parse().ok()?)
    };
    let list = value_of("Cpus_allowed_list:", &status)?;
    list.split(',').map(range).collect()
}

/// The rest of the line whose first word is `key`.
fn value_of<'a>(key: &str, text: &'a str) -> Option<&'a str> {
    let mut pairs = (text.lines()).filter_map(|line| line.split_once(char::is_whitespace));
    Some(pairs.find(|(first, _)| *first == key)?.1.trim())
}

/// A cgroup's limit on the CPU time of all its processes.
struct Quota {
    cores: f64,
    usage: Usage,
}

/// The directory in which a cgroup's time is counted.
enum Usage {
    V1(PathBuf),
    V2(PathBuf),
}

impl Quota {
    /// `None` for no limit, which version 1 writes as -1 and version 2 as `max`.
    fn new(quota_us: &str, period_us: &str, usage: Usage) -> Option<Self> {
        let positive = |text: &str| text.trim().parse::<u64>().ok().filter(|us| *us > 0);
        let cores = positive(quota_us)? as f64 / positive(period_us)? as f64;
        Some(Self { cores, usage })
    }

    fn used(&self, files: Files) -> Option<Duration> {
        match &self.usage {
            Usage::V1(directory) => {
                let text = files(&directory.join("cpuacct.usage"))?;
                text.trim().parse().ok().map(Duration::from_nanos)
            }
            Usage::V2(directory) => {
                let text = files(&directory.join("cpu.stat"))?;
                let used_us = value_of("usage_usec", &text)?;
                used_us.parse().ok().map(Duration::from_micros)
            }
        }
    }

    fn share(&self, used_before: Duration, elapsed: Duration, files: Files) -> Option<f64> {
        let used = self.used(files)?.checked_sub(used_before)?;
        Some(used.div_duration_f64(elapsed) / self.cores)
    }
}

/// The quotas of this process's cgroup, and of those above it as far as it can see them.
fn quotas(files: Files) -> Vec<Quota> {
    let of_v2 = cgroups(None, files).into_iter().filter_map(|group| {
        let limit = files(&group.directory.join("cpu.max"))?;
        let (quota_us, period_us) = limit.split_once(' ')?;
        Quota::new(quota_us, period_us, Usage::V2(group.directory))
    });
    // Version 1 may keep the limit and the count in separate hierarchies.
    let counted = cgroups(Some("cpuacct"), files);
    let of_v1 = cgroups(Some("cpu"), files).into_iter().filter_map(|group| {
        let count = counted.iter().find(|it| it.name == group.name)?;
        Quota::new(
            &files(&group.directory.join("cpu.cfs_quota_us"))?,
            &files(&group.directory.join("cpu.cfs_period_us"))?,
            Usage::V1(count.directory.clone()),
        )
    });
    of_v2.chain(of_v1).collect()
}

/// The machine's memory, or the tightest limit of a cgroup. `None` if the system does not say.
pub fn memory_limit_bytes() -> Option<u64> {
    let mut system = System::new();
    system.refresh_memory();
    let installed = Some(system.total_memory()).filter(|bytes| *bytes > 0);
    installed
        .into_iter()
        .chain(cgroup_memory_bytes(&read_file))
        .min()
}

/// `sysinfo` reads only the topmost cgroup, and so would miss the limit of a slice or a job.
fn cgroup_memory_bytes(files: Files) -> Option<u64> {
    let limits = |(controller, file): (_, &'static str)| {
        let groups = cgroups(controller, files).into_iter();
        groups.filter_map(move |it| files(&it.directory.join(file))?.trim().parse().ok())
    };
    let versions = [
        (None, "memory.max"),
        (Some("memory"), "memory.limit_in_bytes"),
    ];
    versions.into_iter().flat_map(limits).min()
}

struct Cgroup {
    /// Its path in its hierarchy.
    name: PathBuf,
    directory: PathBuf,
}

/// This process's cgroup and those above it that are mounted, under a controller of version 1, or
/// with `None` under version 2.
fn cgroups(controller: Option<&str>, files: Files) -> Vec<Cgroup> {
    let lists = |list: &str| list.split(',').any(|it| it == controller.unwrap_or(""));
    let [memberships, mounts] = ["/proc/self/cgroup", "/proc/self/mountinfo"]
        .map(|it| files(it.as_ref()).unwrap_or_default());
    let own = memberships.lines().find_map(|line| {
        let (controllers, name) = line.split_once(':')?.1.split_once(':')?;
        lists(controllers).then_some(Path::new(name))
    });
    let mounted = |line: &str| {
        let (mount, file_system) = line.split_once(" - ")?;
        let is_wanted = match file_system.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => controller.is_none(),
            ["cgroup", _, options] => controller.is_some() && lists(options),
            _ => false,
        };
        // A container may have only its own part of the hierarchy mounted.
        let mut fields = mount.split(' ').skip(3);
        let (root, mount_point) = (fields.next()?, Path::new(fields.next()?));
        let groups = own?.ancestors().map_while(|name| {
            let directory = mount_point.join(name.strip_prefix(root).ok()?);
            let name = name.to_owned();
            Some(Cgroup { name, directory })
        });
        Some(Vec::from_iter(groups)).filter(|groups| is_wanted && !groups.is_empty())
    };
    mounts.lines().find_map(mounted).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    const V2_MOUNT: &str =
        "30 25 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate";

    fn holding<'a>(files: &'a [(&str, &str)]) -> impl Fn(&Path) -> Option<String> + 'a {
        |path| {
            let found = files.iter().find(|(name, _)| Path::new(name) == path);
            found.map(|(_, text)| format!("{text}\n"))
        }
    }

    /// Each quota's share, if its cgroup had used one second two seconds ago.
    fn shares(files: &[(&str, &str)]) -> Vec<f64> {
        let (files, second) = (holding(files), Duration::from_secs(1));
        let share = |quota: &Quota| quota.share(second, 2 * second, &files).unwrap();
        quotas(&files).iter().map(share).collect()
    }

    #[test]
    fn a_version_2_quota_counts_wherever_it_is_set() {
        let in_container = [
            ("/proc/self/cgroup", "0::/"),
            ("/proc/self/mountinfo", V2_MOUNT),
            ("/sys/fs/cgroup/cpu.max", "50000 100000"),
            ("/sys/fs/cgroup/cpu.stat", "usage_usec 1750000\nuser_usec 9"),
        ];
        assert_eq!(shares(&in_container), [0.75]);
        let under_a_slice = [
            ("/proc/self/cgroup", "0::/lab.slice/load.scope"),
            ("/proc/self/mountinfo", V2_MOUNT),
            ("/sys/fs/cgroup/lab.slice/load.scope/cpu.max", "max 100000"),
            ("/sys/fs/cgroup/lab.slice/cpu.max", "200000 100000"),
            ("/sys/fs/cgroup/lab.slice/cpu.stat", "usage_usec 5000000"),
        ];
        assert_eq!(shares(&under_a_slice), [1.0]);
    }

    #[test]
    fn a_version_1_quota_is_found_in_joined_and_in_separate_hierarchies() {
        let joined = [
            (
                "/proc/self/cgroup",
                "5:cpuset:/\n4:cpu,cpuacct:/docker/ab\n0::/",
            ),
            (
                "/proc/self/mountinfo",
                "8 7 0:2 / /cg/cpuset ro - cgroup cgroup rw,cpuset\n\
                 9 7 0:3 /docker/ab /cg/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct",
            ),
            ("/cg/cpu,cpuacct/cpu.cfs_quota_us", "400000"),
            ("/cg/cpu,cpuacct/cpu.cfs_period_us", "100000"),
            ("/cg/cpu,cpuacct/cpuacct.usage", "3000000000"),
        ];
        assert_eq!(shares(&joined), [0.25]);
        let separate = [
            ("/proc/self/cgroup", "2:cpuacct:/job\n1:cpu:/job"),
            (
                "/proc/self/mountinfo",
                "8 7 0:2 / /cg/cpuacct rw - cgroup cgroup rw,cpuacct\n\
                 9 7 0:3 / /cg/cpu rw - cgroup cgroup rw,cpu",
            ),
            ("/cg/cpu/cpu.cfs_quota_us", "-1"),
            ("/cg/cpu/cpu.cfs_period_us", "100000"),
            ("/cg/cpu/job/cpu.cfs_quota_us", "100000"),
            ("/cg/cpu/job/cpu.cfs_period_us", "100000"),
            ("/cg/cpuacct/job/cpuacct.usage", "2000000000"),
        ];
        assert_eq!(shares(&separate), [0.5]);
    }

    #[test]
    fn absent_or_malformed_files_give_no_quota() {
        assert_eq!(shares(&[]), [0.0; 0]);
        for limit in ["", "max", "0 100000", "50000 0", "half 100000"] {
            let files = [
                ("/proc/self/cgroup", "0::/"),
                ("/proc/self/mountinfo", V2_MOUNT),
                ("/sys/fs/cgroup/cpu.max", limit),
            ];
            assert_eq!(shares(&files), [0.0; 0], "{limit}");
        }
    }

    #[test]
    fn the_tightest_limit_on_memory_counts_in_either_version() {
        let version_2 = [
            ("/proc/self/cgroup", "0::/lab/load/run"),
            ("/proc/self/mountinfo", V2_MOUNT),
            ("/sys/fs/cgroup/lab/load/run/memory.max", "max"),
            ("/sys/fs/cgroup/lab/load/memory.max", "9000"),
            ("/sys/fs/cgroup/lab/memory.max", "5000"),
        ];
        let version_1 = [
            ("/proc/self/cgroup", "4:memory:/job"),
            (
                "/proc/self/mountinfo",
                "8 7 0:2 / /cg rw - cgroup cgroup rw,memory",
            ),
            ("/cg/job/memory.limit_in_bytes", "7000"),
        ];
        let limits = [&version_2[..], &version_1, &[]].map(|it| cgroup_memory_bytes(&holding(it)));
        assert_eq!(limits, [Some(5000), Some(7000), None]);
    }

    #[test]
    fn only_the_cores_in_the_affinity_mask_count() {
        let cores = [
            ("cpu0", 100.0),
            ("cpu1", 0.0),
            ("cpu2", 75.0),
            ("cpu3", 50.0),
        ];
        for (list, expected) in [
            ("0", 1.0),
            ("0,2-3", 0.75),
            ("0-63", 0.5625),
            ("8-9", 0.5625),
            ("some", 0.5625),
        ] {
            let status = format!("Cpus_allowed:\tf\nCpus_allowed_list:\t{list}");
            let files = [("/proc/self/status", status.as_str())];
            let share = share_of_allowed_cores(&cores, &holding(&files));
            assert_eq!(share, Some(expected), "{list}");
        }
        assert_eq!(share_of_allowed_cores(&[], &holding(&[])), None);
    }
}

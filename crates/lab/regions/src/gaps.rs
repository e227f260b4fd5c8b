//! The most regions that have no gap between any two of them.

/// The search is exponential at worst. After so many steps it gives the best that it has found.
const MAX_STEPS: u32 = 5_000;

/// A largest set of the `candidates`, in their order. `is_gap` says the same of both directions.
pub(crate) fn largest_without_gaps(candidates: Vec<usize>, is_gap: &[Vec<bool>]) -> Vec<usize> {
    let mut best = Vec::new();
    let mut branches = vec![(Vec::new(), candidates)];
    for _ in 0..MAX_STEPS {
        let Some((chosen, mut open)) = branches.pop() else {
            break;
        };
        if chosen.len() + open.len() <= best.len() {
            continue;
        }
        let gaps_of = |region: usize| open.iter().filter(|&&it| is_gap[region][it]).count();
        let Some((gaps, next)) = open.iter().map(|&it| (gaps_of(it), it)).min() else {
            best = chosen;
            continue;
        };
        open.retain(|&it| it != next);
        // A region that rules out one other at most is in some largest set.
        if gaps > 1 {
            branches.push((chosen.clone(), open.clone()));
        }
        open.retain(|&it| !is_gap[next][it]);
        branches.push(([chosen, vec![next]].concat(), open));
    }
    best.sort_unstable();
    best
}

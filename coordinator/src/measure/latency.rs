//! Latencies, in bounded memory.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;

/// How many leading bits of a duration are kept, which is enough for 1%.
const KEPT_BITS: u32 = 8;

/// Many durations, counted by their nanoseconds, rounded down to the leading bits.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Latencies {
    counts: BTreeMap<u128, u64>,
    longest: Duration,
}

/// In seconds.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Percentiles {
    /// The median.
    pub p50: f64,
    /// Nine in ten took at most this long.
    pub p90: f64,
    /// So did 99 in 100.
    pub p99: f64,
    /// The longest.
    pub max: f64,
}

impl Latencies {
    pub(crate) fn record(&mut self, latency: Duration) {
        let nanos = latency.as_nanos();
        let dropped_bits = (u128::BITS - nanos.leading_zeros()).saturating_sub(KEPT_BITS);
        *self.counts.entry(nanos >> dropped_bits << dropped_bits).or_default() += 1;
        self.longest = self.longest.max(latency);
    }

    pub(crate) fn add(&mut self, other: &Self) {
        for (&nanos, count) in &other.counts {
            *self.counts.entry(nanos).or_default() += count;
        }
        self.longest = self.longest.max(other.longest);
    }

    /// How many there are.
    pub fn count(&self) -> u64 {
        self.counts.values().sum()
    }

    /// `None` if there are none.
    pub fn percentiles(&self) -> Option<Percentiles> {
        let max = self.longest.as_secs_f64();
        Some(Percentiles {
            p50: self.percentile(50)?,
            p90: self.percentile(90)?,
            p99: self.percentile(99)?,
            max,
        })
    }

    fn percentile(&self, percent: u64) -> Option<f64> {
        let rank = (self.count() * percent).div_ceil(100);
        let mut seen = 0;
        let (&nanos, _) = self.counts.iter().find(|&(_, count)| {
            seen += count;
            seen >= rank
        })?;
        Some(nanos as f64 / 1e9)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_within_a_hundredth_and_sets_add_up() {
        let [mut odd, mut even] = [Latencies::default(), Latencies::default()];
        assert_eq!(odd.percentiles(), None);
        for millis in 1..=1000 {
            let half = if millis % 2 == 1 { &mut odd } else { &mut even };
            half.record(Duration::from_millis(millis));
        }
        odd.add(&even);
        let Percentiles { p50, p90, p99, max } = odd.percentiles().unwrap();
        for (found, exact) in [(p50, 0.5), (p90, 0.9), (p99, 0.99), (max, 1.0)] {
            assert!((exact * 0.99..=exact).contains(&found), "{found} for {exact}");
        }
    }
}

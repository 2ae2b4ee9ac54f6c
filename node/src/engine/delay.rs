//! How long a timer runs: a fixed part, and a random part that is drawn when its clock starts.

use std::time::Duration;

use crate::program::{Timing, Tokens};

/// No exponential draw is this many times its mean, since a uniform number has only 64 bits.
const LONGEST_IN_MEANS: f64 = 45.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Delay {
    /// From the run configuration. The others are from the net's file.
    After(Duration),
    Uniform {
        earliest: Duration,
        spread: Duration,
    },
    Exponential {
        rate: f64,
        servers: Option<u32>,
    },
}

fn seconds(seconds: f64) -> Duration {
    Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
}

impl Delay {
    pub fn of(timing: Timing) -> Option<Self> {
        match timing {
            Timing::Uniform { earliest, spread } => Some(Self::Uniform { earliest, spread }),
            Timing::Exponential { rate, servers } => Some(Self::Exponential { rate, servers }),
            Timing::Immediate { .. } => None,
        }
    }

    pub fn is_from_file(self) -> bool {
        !matches!(self, Self::After(_))
    }

    pub fn fixed_part(self) -> Duration {
        match self {
            Self::After(wait) | Self::Uniform { earliest: wait, .. } => wait,
            Self::Exponential { .. } => Duration::ZERO,
        }
    }

    pub fn longest_random_part(self) -> Duration {
        match self {
            Self::After(_) => Duration::ZERO,
            Self::Uniform { spread, .. } => spread,
            Self::Exponential { rate, .. } => seconds(LONGEST_IN_MEANS / rate),
        }
    }

    /// Whether its speed depends on how many times over its transition is enabled.
    pub fn has_servers(self) -> bool {
        matches!(self, Self::Exponential { servers, .. } if servers != Some(1))
    }

    /// How many servers work for a transition that is enabled `degree` times over. One with no inputs has no
    /// degree, and keeps all its servers busy, or one if they are infinitely many.
    pub fn busy_servers(self, degree: Option<Tokens>) -> Tokens {
        let Self::Exponential { servers, .. } = self else { return 1 };
        [servers.map(Tokens::from), degree].into_iter().flatten().min().unwrap_or(1).max(1)
    }

    /// The first of several exponential times is one exponential time, with the sum of their rates.
    pub fn draw_random_part(self, degree: Option<Tokens>, rng: &mut fastrand::Rng) -> Duration {
        match self {
            Self::After(_) => Duration::ZERO,
            Self::Uniform { spread, .. } => seconds(spread.as_secs_f64() * rng.f64()).min(spread),
            Self::Exponential { rate, .. } => {
                let in_means = (1.0 - rng.f64()).ln().abs();
                seconds(in_means / (rate * self.busy_servers(degree) as f64))
            }
        }
    }
}

/// What is left of an exponential time when the number of busy servers changes.
pub(super) fn rescale(left: Duration, servers_before: Tokens, servers: Tokens) -> Duration {
    seconds(left.as_secs_f64() * servers_before as f64 / servers as f64)
}

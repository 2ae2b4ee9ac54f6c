//! The methods of analysis, by name.

/// The ways of settling a question. Tests run them apart, so that none hides the bugs of another.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    /// Lists the reachable markings, with Karp-Miller acceleration.
    Enumeration,
    /// Biased random walks, which find witnesses.
    Walks,
    /// Over-approximates the pairs of places that can be marked together.
    PlacePairs,
    /// Grows invariants from single places.
    Invariants,
    /// The state equation, with traps.
    StateEquation,
    /// Best-first search through stubborn sets.
    Guided,
    /// Backward coverability.
    Backward,
    /// Backward coverability that generalises from sampled markings.
    Generalising,
}

impl Method {
    /// Every method, as the commands use them.
    pub const ALL: &[Self] = &[
        Self::Enumeration,
        Self::Walks,
        Self::PlacePairs,
        Self::Invariants,
        Self::StateEquation,
        Self::Guided,
        Self::Backward,
        Self::Generalising,
    ];
}

//! The methods of analysis, by name.

/// The ways of settling a question. Tests run them apart, so that none hides the faults of another.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Enumeration,
    Walks,
    PlacePairs,
    Invariants,
    StateEquation,
    Guided,
    Backward,
    Generalising,
}

impl Method {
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

//! Equivalence of two nets.

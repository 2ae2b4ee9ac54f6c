//! Drawings of nets.

//! State spaces.

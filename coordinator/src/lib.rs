//! Starts and watches a run.

pub mod views;

//! Ways to read a trace.

//! Nets in files.

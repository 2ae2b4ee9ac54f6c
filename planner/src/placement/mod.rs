//! Which node runs which component.

//! Ways to look at a run or a trace.

use crate::live::Handle;

/// The routes that only show things.
pub(crate) fn router() -> axum::Router<Handle> {
    axum::Router::new()
}

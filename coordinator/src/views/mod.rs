//! Ways to look at a run or a trace: the dashboard, metrics, and exports for other tools.

mod dashboard;
mod export;
mod metrics;
mod provenance;
mod record;
mod source;
mod viewer;

use axum::routing::get;
pub use export::Format;
pub use source::Source;
pub use viewer::{Filter, TraceError, Verdict, Viewer};

use crate::live::Handle;

/// The routes that only show things.
pub(crate) fn router() -> axum::Router<Handle> {
    dashboard::router().route("/metrics", get(metrics::serve))
}

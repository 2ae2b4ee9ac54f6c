//! The dashboard: its files, and the data that it draws. Routes under `/ui` are its own, and no stable API.
//!
//! Each answer has a bound on its size, so that the page stays quick on any net and at any speed.

mod components;
mod figure;
mod history;
mod part;
mod recent;

use std::time::Duration;

use axum::extract::{Query, State};
use axum::http::header;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Mutex;

use crate::RunError;
use crate::http::routes::ApiError;
use crate::http::{Answer, Core, Handle, ask};
use crate::run::Layout;

const USUAL_FIRINGS: u64 = 48;
/// A page that has just opened asks for more, to scroll back through.
const MOST_FIRINGS: u64 = 1000;
const SHOWN_INCIDENTS: usize = 100;
/// A page that waits for the end of the run asks again after this long.
const END_WAIT: Duration = Duration::from_secs(20);

macro_rules! assets {
    ($($name:literal),* $(,)?) => {
        [$((concat!("/", $name), include_str!(concat!("../../../dashboard/", $name)))),*]
    };
}

pub(super) fn router() -> Router<Handle> {
    let page = ("/", include_str!("../../../dashboard/index.html"));
    let files = assets![
        "style.css",
        "main.js",
        "api.js",
        "dom.js",
        "viewport.js",
        "net.js",
        "components.js",
        "timeline.js",
        "track.js",
        "panels.js",
        "walk.js",
        "health.js",
        "explain.js",
        "json.js",
        "cases.js",
        "case.js",
        "history.js",
    ];
    let mut router = Router::new()
        .route("/ui/figure", get(figure))
        .route("/ui/components", get(components))
        .route("/ui/history", get(history::page))
        .route("/ui/component", get(component))
        .route("/ui/view", get(present_view))
        .route("/ui/end", get(last_view));
    for (path, text) in files.into_iter().chain([page]) {
        let kind = match path.rsplit('.').next() {
            Some("js") => "text/javascript; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            _ => "text/html; charset=utf-8",
        };
        router = router.route(path, get(move || async move { ([(header::CONTENT_TYPE, kind)], text) }));
    }
    router
}

/// Works on another thread, since laying out a net must not hold up the trace.
async fn draw(handle: &Handle, drawing: impl FnOnce(&Layout) -> Value + Send + 'static) -> Answer {
    let layout = ask(handle, |core| Ok(core.supervisor.layout().clone())).await?;
    // One at a time, so that many requests cannot start many threads.
    static TURN: Mutex<()> = Mutex::const_new(());
    let turn = TURN.lock().await;
    let drawn = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        drawing(&layout)
    })
    .await;
    Ok(Json(drawn.map_err(|error| RunError::Failed(error.to_string()))?).into_response())
}

async fn figure(State(handle): State<Handle>, Query(choice): Query<figure::Choice>) -> Answer {
    draw(&handle, move |layout| figure::describe(layout, &choice)).await
}

async fn components(State(handle): State<Handle>) -> Answer {
    draw(&handle, components::describe).await
}

#[derive(Deserialize)]
struct ComponentQuery {
    index: usize,
}

async fn component(State(handle): State<Handle>, Query(query): Query<ComponentQuery>) -> Answer {
    draw(&handle, move |layout| components::detail(layout, query.index)).await
}

/// All that changes as the run goes, at one moment, with so many of the latest `firings`.
pub(super) fn view(core: &Core, firings: Option<u64>) -> Value {
    let incidents = core.monitor.incidents();
    json!({
        "status": core.status(),
        "is_over": core.supervisor.is_over(),
        "firings": recent::describe(core, firings.unwrap_or(USUAL_FIRINGS).min(MOST_FIRINGS)),
        "incidents": incidents[incidents.len().saturating_sub(SHOWN_INCIDENTS)..],
    })
}

#[derive(Deserialize)]
struct ViewQuery {
    firings: Option<u64>,
}

async fn present_view(State(handle): State<Handle>, Query(query): Query<ViewQuery>) -> Answer {
    Ok(Json(ask(&handle, move |core| Ok(view(core, query.firings))).await?).into_response())
}

/// A local run's process ends with the run, sooner than the page's next look. So the page keeps this request
/// waiting, and gets the last view, or null if the run goes on.
async fn last_view(State(handle): State<Handle>) -> Answer {
    let mut last = ask(&handle, |core| Ok(core.last_view.subscribe())).await?;
    let view = match tokio::time::timeout(END_WAIT, last.wait_for(Option::is_some)).await {
        Ok(view) => view.map_err(|_| ApiError::over())?.clone(),
        Err(_) => None,
    };
    Ok(Json(view).into_response())
}

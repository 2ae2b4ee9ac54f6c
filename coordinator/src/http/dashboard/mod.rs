//! The dashboard: its files, and the data that it draws. Routes under `/ui` are its own, and no stable API.
//!
//! Each answer has a bound on its size, so that the page stays quick on any net and at any speed.

mod components;
mod figure;
mod history;
mod recent;

use axum::extract::{Query, State};
use axum::http::header;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Json, Router};
use serde::Deserialize;
use serde_json::Value;
use tokio::sync::Mutex;

use crate::RunError;
use crate::http::{Answer, Handle, ask};
use crate::run::Layout;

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
        "panels.js",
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
        .route("/ui/recent", get(recent));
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

#[derive(Deserialize)]
struct FigureQuery {
    around: Option<String>,
}

async fn figure(State(handle): State<Handle>, Query(query): Query<FigureQuery>) -> Answer {
    draw(&handle, move |layout| figure::describe(layout, query.around.as_deref())).await
}

async fn components(State(handle): State<Handle>) -> Answer {
    draw(&handle, components::describe).await
}

async fn recent(State(handle): State<Handle>) -> Answer {
    Ok(Json(ask(&handle, |core| Ok(recent::describe(core))).await?).into_response())
}

//! What the kept trace says of one case. Each request reads one page, so that a long search never holds up
//! the coordinator.

use axum::Json;
use axum::extract::{Query, State};
use axum::response::IntoResponse;
use lsga_net::{Bag, PlaceId};
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use super::recent::Effect;
use crate::RunError;
use crate::http::cases::no_such_case;
use crate::http::{Answer, Core, Handle, ask};
use crate::run::Layout;
use crate::trace::{Change, Start, format_time};

/// Of a page with more steps of the case, only the last ones are listed.
const MOST_STEPS: usize = 200;

/// Readers queue here, and not in front of the coordinator's other callers.
static TURN: Mutex<()> = Mutex::const_new(());

#[derive(Deserialize)]
pub(super) struct HistoryQuery {
    case: String,
    /// The `cursor` of the page before.
    from: Option<u64>,
}

#[derive(Serialize)]
struct Step {
    time: String,
    node: String,
    /// The transition's label or id, or else the place that a cancellation emptied.
    name: String,
    cancels: bool,
}

#[derive(Default, Serialize)]
struct Page {
    steps: Vec<Step>,
    /// How many earlier steps of this page are not listed.
    omitted: usize,
    cursor: u64,
    has_more: bool,
    /// The trace has a gap here, or is no longer kept from where this page should have begun.
    is_cut: bool,
    /// What this page adds to the case's tokens, and to those outside the end places. A reader who sums
    /// these knows when it has seen the case's end.
    own_tokens: f64,
    inner_tokens: f64,
}

pub(super) async fn page(State(handle): State<Handle>, Query(query): Query<HistoryQuery>) -> Answer {
    let unknown = no_such_case(&query.case);
    let _turn = TURN.lock().await;
    let page = ask(&handle, move |core| read(core, &query)).await?;
    Ok(Json(page.ok_or(unknown)?).into_response())
}

fn read(core: &Core, query: &HistoryQuery) -> Result<Option<Page>, RunError> {
    let layout = core.supervisor.layout();
    let (Some(first), Some(cases)) = (core.supervisor.first_batch_of_case(&query.case)?, &layout.cases)
    else {
        return Ok(None);
    };
    let from = query.from.unwrap_or(first);
    let mut page = Page::default();
    let stored = match core.store.read(Start::Batch(from)) {
        Err(RunError::Usage(_)) => {
            page.is_cut = true;
            core.store.read(Start::OldestKept)?
        }
        stored => stored?,
    };
    page.cursor = stored.next;
    page.has_more = stored.next < core.store.end().batches;
    let mut add = |tokens: &Bag, sign: f64| {
        let sum = |counts: &dyn Fn(PlaceId) -> bool| -> f64 {
            tokens.iter().filter(|&&(place, _)| counts(place)).map(|&(_, tokens)| tokens as f64).sum()
        };
        page.own_tokens += sign * sum(&|place| !cases.is_shared(place));
        page.inner_tokens += sign * sum(&|place| !cases.is_shared(place) && !cases.is_end(place));
    };
    if query.from.is_none() {
        add(cases.start(), 1.0);
    }
    let batches = stored.chunks.iter().flat_map(|chunk| chunk.split(layout));
    for batch in batches.skip_while(|batch| batch.end.batches <= from) {
        for change in batch.changes(layout) {
            page.is_cut |= matches!(change, Change::Gap(_));
            if change.case() != Some(&query.case) {
                continue;
            }
            let Some(effect) = Effect::of(layout, &change) else { continue };
            add(&effect.takes, -1.0);
            add(&effect.gives, 1.0);
            page.steps.extend(step(layout, &change));
        }
    }
    page.omitted = page.steps.len().saturating_sub(MOST_STEPS);
    page.steps.drain(..page.omitted);
    Ok(Some(page))
}

fn step(layout: &Layout, change: &Change<'_>) -> Option<Step> {
    let net = &layout.plan.source;
    Some(match change {
        Change::Event(event) => {
            let transition = net.transition(event.fired?);
            Step {
                time: format_time(event.clock.wall_time()),
                node: layout.name(event.node).to_owned(),
                name: transition.label.as_ref().unwrap_or(&transition.id).clone(),
                cancels: false,
            }
        }
        Change::Removal(removal) => Step {
            time: format_time(removal.clock.wall_time()),
            node: layout.name(removal.node).to_owned(),
            name: net.place(removal.place).id.clone(),
            cancels: true,
        },
        Change::Gap(_) => return None,
    })
}

//! Metrics in Prometheus's text format.

use std::fmt::{Display, Write};

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;

use crate::http::{Answer, Core, Handle, ask};
use crate::supervisor::{CaseCounts, CaseDurations, CaseState, Health, LinkStatus, NodeStatus};

/// A larger net has series for its first places and transitions only.
const MOST_SERIES: usize = 10_000;

pub(super) async fn serve(State(handle): State<Handle>) -> Answer {
    let text = ask(&handle, |core| Ok(render(core)));
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text.await?).into_response())
}

fn label(name: &str, value: &str) -> String {
    format!(
        "{name}=\"{}\"",
        value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n").replace('\r', "\\\\r")
    )
}

#[derive(Default)]
struct Page(String);

impl Page {
    fn family(&mut self, name: &str, help: &str, series: impl IntoIterator<Item = (String, impl Display)>) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        _ = writeln!(self.0, "# HELP lsga_{name} {help}\n# TYPE lsga_{name} {kind}");
        for (labels, value) in series.into_iter().take(MOST_SERIES) {
            let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
            _ = writeln!(self.0, "lsga_{name}{labels} {value}");
        }
    }

    fn single(&mut self, name: &str, help: &str, value: u64) {
        self.family(name, help, [(String::new(), value)]);
    }

    fn cases(&mut self, counts: CaseCounts, durations: &CaseDurations) {
        self.single("cases_submitted_total", "Cases that the run has taken.", counts.submitted);
        let states = CaseState::ALL.map(|state| (label("state", state.name()), counts.of(state)));
        self.family("cases", "Cases in one state, forgotten ones too.", states);

        let name = "lsga_case_duration_seconds";
        let help = "From the submission of a case until it was done.";
        _ = writeln!(self.0, "# HELP {name} {help}\n# TYPE {name} histogram");
        for (bound, count) in CaseDurations::BOUNDS_SECONDS.iter().zip(durations.at_most) {
            _ = writeln!(self.0, "{name}_bucket{{le=\"{bound}\"}} {count}");
        }
        _ = writeln!(self.0, "{name}_bucket{{le=\"+Inf\"}} {}", counts.done);
        _ = writeln!(self.0, "{name}_sum {}\n{name}_count {}", durations.sum_seconds, counts.done);
    }
}

fn render(core: &Core) -> String {
    let supervisor = &core.supervisor;
    let status = core.status();
    let net = &supervisor.layout().plan.source;
    let mut page = Page::default();
    let state = serde_json::json!(status.state);
    let about = [
        label("net", &status.net),
        label("run", &status.run),
        label("state", state.as_str().unwrap_or_default()),
    ];
    page.family("run_info", "The run and its state.", [(about.join(","), 1)]);
    page.single(
        "firings_total",
        "Firings of the net's own transitions, in the merged trace.",
        status.firings,
    );
    page.single(
        "protocol_steps_total",
        "Steps that the plan added, in the merged trace.",
        status.protocol_steps,
    );
    let given_up = status.failed.iter().filter(|action| action.given_up).count();
    page.single("actions_failed", "Actions whose retries have run out.", given_up as u64);
    page.single(
        "faults_injected_total",
        "Faults that scripts have injected.",
        status.experiment.as_ref().map_or(0, |report| report.injected),
    );

    let tally = supervisor.live_tally();
    let names = net
        .transitions
        .iter()
        .map(|t| label("transition", &t.id) + "," + &label("label", t.label.as_deref().unwrap_or("tau")));
    page.family("transition_firings_total", "Firings of one transition.", names.zip(&tally.counts));
    page.family(
        "place_tokens",
        "Tokens in one place.",
        net.places.iter().map(|place| label("place", &place.id)).zip(&tally.marking),
    );

    let nodes = |value: fn(&NodeStatus) -> u64| {
        status.nodes.iter().map(move |node| (label("node", &node.name), value(node)))
    };
    page.family(
        "node_up",
        "Whether the coordinator hears from a node.",
        nodes(|node| (node.health == Health::Up).into()),
    );
    page.family("node_firings_total", "Firings on one node.", nodes(|node| node.firings));
    page.family("node_restarts_total", "Restarts of one node.", nodes(|node| node.restarts));
    page.family("node_messages_total", "Token messages that one node has sent.", nodes(|node| node.messages));
    page.family(
        "node_actions_running",
        "Actions that have begun on a node, and not ended.",
        nodes(|node| node.running.len() as u64),
    );
    page.family(
        "node_backlog_full",
        "Whether a node has paused for its trace backlog.",
        nodes(|node| node.backlog_full.into()),
    );

    let ends = |link: &LinkStatus| label("from", &link.from) + "," + &label("to", &link.to);
    let links = |value: fn(&LinkStatus) -> Option<u64>| {
        status.links.iter().filter_map(move |link| Some((ends(link), value(link)?)))
    };
    page.family("link_up", "Whether two nodes are connected.", links(|link| Some(link.up.into())));
    page.family(
        "link_cut",
        "Whether two nodes that are up do not reach each other.",
        links(|link| Some((link.health == Health::Cut).into())),
    );
    page.family("link_tokens_total", "Tokens that one node has sent another.", links(|link| link.sent));
    page.family(
        "link_tokens_in_flight",
        "Tokens that were sent, and are not known to have arrived.",
        links(|link| link.in_flight),
    );
    if let (Some(counts), Some(durations)) = (status.cases, supervisor.case_durations()) {
        page.cases(counts, durations);
    }
    page.0
}

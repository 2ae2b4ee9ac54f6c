use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, SystemTime};

use lsga_coordinator::run::{CaseFile, Horizon, Keep, Layout, Setup, Submission, config};
use lsga_coordinator::simulation::{Scenario, Simulation};
use lsga_coordinator::supervisor::Summary;
use lsga_coordinator::trace::TraceFile;
use lsga_net::{Net, format};
use lsga_node::case::{CaseKey, Data};
use lsga_planner::plan::{Plan, Strategy};
use serde_json::Value;

pub fn net(text: &str) -> Net {
    format::read_bytes(text.as_bytes(), "test.net", None).unwrap().net
}

/// `config` is a run configuration, without its `version`.
pub fn layout(net: &Net, config: &str, nodes: usize, seed: u64) -> Layout {
    let actions = config::parse(&format!("version = 2\n{config}"), "test.toml", net).unwrap();
    let plan =
        Plan::build_restricted(net.clone(), Strategy::Auto, &config::restrictions(&actions, net)).unwrap();
    let setup = Setup { actions, keep: Keep::All, ..Setup::local(&plan, Some(nodes), seed) };
    Layout::new(plan, setup).unwrap()
}

pub fn refusal(net: &Net, config: &str) -> String {
    config::parse(&format!("version = 2\n{config}"), "test.toml", net).unwrap_err().to_string()
}

pub fn firings(count: u64) -> Scenario {
    Scenario { horizon: Horizon { firings: Some(count), duration: None }, ..Scenario::default() }
}

pub fn cases(count: u64) -> Option<Arc<CaseFile>> {
    let submission =
        |n: u64| Submission { key: CaseKey::new(&n.to_string()).unwrap(), data: Data::default() };
    Some(Arc::new(CaseFile::of((0..count).map(submission))))
}

pub fn summary(layout: Layout, scenario: &Scenario) -> Result<Summary, String> {
    let simulation = Simulation::new(layout, scenario);
    simulation
        .and_then(|mut run| run.run(&AtomicBool::new(false), |_, _| Ok(())))
        .map_err(|error| error.to_string())
}

/// The summary, and the lines of the trace.
#[track_caller]
pub fn simulate(layout: Layout, scenario: &Scenario) -> (Summary, Vec<Value>) {
    let seed = layout.setup.seed;
    let mut simulation = Simulation::new(layout, scenario).unwrap();
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut trace = TraceFile::create(file.path(), simulation.layout().clone()).unwrap();
    let summary = simulation.run(&AtomicBool::new(false), |chunk, _| Ok(trace.append(chunk)?));
    let summary = summary.unwrap_or_else(|error| panic!("seed {seed}: {error}"));
    let text = std::fs::read_to_string(file.path()).unwrap();
    (summary, text.lines().map(|line| serde_json::from_str(line).unwrap()).collect())
}

/// The time of a line, from the start of the simulation.
pub fn time(line: &Value) -> Duration {
    let start: SystemTime = humantime::parse_rfc3339("2000-01-01T00:00:00Z").unwrap();
    humantime::parse_rfc3339(line["time"].as_str().unwrap()).unwrap().duration_since(start).unwrap()
}

pub fn count(lines: &[Value], transition: &str) -> usize {
    lines.iter().filter(|line| line["transition"] == transition).count()
}

/// The firing rule, written again as plainly as can be.
pub struct Oracle<'a> {
    pub net: &'a Net,
    pub marking: Vec<u64>,
    /// How many tokens its resets have removed.
    pub reset_tokens: u64,
}

impl<'a> Oracle<'a> {
    pub fn new(net: &'a Net) -> Self {
        Self { net, marking: net.initial_marking(), reset_tokens: 0 }
    }

    pub fn index_of(&self, line: &Value) -> usize {
        self.net.transitions.iter().position(|transition| line["transition"] == transition.id).unwrap()
    }

    pub fn has_tokens(&self, index: usize) -> bool {
        self.net.transitions[index].pre.iter().all(|&(place, weight)| self.marking[place.index()] >= weight)
    }

    pub fn is_enabled(&self, index: usize) -> bool {
        let mut inhibitors = self.net.transitions[index].inhibitors.iter();
        self.has_tokens(index) && inhibitors.all(|&(place, weight)| self.marking[place.index()] < weight)
    }

    pub fn take(&mut self, index: usize) {
        for &(place, weight) in &self.net.transitions[index].pre {
            self.marking[place.index()] -= weight;
        }
        for place in &self.net.transitions[index].resets {
            self.reset_tokens += std::mem::take(&mut self.marking[place.index()]);
        }
    }

    pub fn give(&mut self, index: usize) {
        for &(place, weight) in &self.net.transitions[index].post {
            self.marking[place.index()] += weight;
        }
    }
}

/// A ring of tokens that keeps moving, with random transitions across it. Those have inhibitor and reset arcs, on
/// the places `q0` and `q1` only, so that the ring can spread over several nodes.
pub fn random_net(rng: &mut fastrand::Rng) -> Net {
    let mut net = Net::default();
    let ring: Vec<_> =
        (0..6).map(|n| net.add_place(format!("p{n}"), rng.u64(..2) + u64::from(n == 0))).collect();
    let tested: Vec<_> = (0..2).map(|n| net.add_place(format!("q{n}"), rng.u64(..3))).collect();
    for n in 0..10 {
        let name = format!("t{n}");
        let from = if n < 6 { n } else { rng.usize(..6) };
        let mut pre = vec![(ring[from], 1)];
        let mut post = vec![(ring[(from + 1 + n / 6) % 6], 1)];
        let place = tested[from / 3];
        match rng.u8(..4) {
            0 if n >= 6 => pre.push((place, rng.u64(1..3))),
            1 | 2 => post.push((place, rng.u64(1..3))),
            _ => {}
        }
        let id = net.add_transition(&name, Some(name.clone()), pre, post);
        if n >= 6 && rng.u8(..3) > 0 {
            net.transitions[id.index()].inhibitors = vec![(place, rng.u64(1..4))];
        }
        if n >= 6 && rng.bool() {
            net.transitions[id.index()].resets = vec![place];
        }
    }
    net
}

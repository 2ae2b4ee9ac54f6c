//! Cases under simulated chaos, against a model that plays each trace in one process, as plainly as can be.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use lsga_coordinator::run::{CaseFile, Check, Faults, Horizon, Keep, Layout, Setup, Submission, config};
use lsga_coordinator::simulation::{Scenario, Simulation, Workload};
use lsga_coordinator::trace::TraceFile;
use lsga_net::{Net, format};
use lsga_node::JobCase;
use lsga_node::case::{CaseKey, Data};
use lsga_node::sabotage::{Bug, plant};
use lsga_planner::plan::{Plan, Strategy};
use serde_json::{Map, Value, json};

const NET: &str = "pl packer (2)
tr accept  placed -> to_pay to_pack noted
tr charge  to_pay -> paid
tr decline to_pay -> paid
tr take    to_pack packer -> packing
tr pack    packing -> packed packer
tr join    paid packed -> review
tr small   review -> done
tr approve review -> done
tr expire  review -> expired
";
const CONFIG: &str = "version = 2
[cases]
shared = ['packer']
max_open = 8
[actions.charge]
command = ['x']
concurrency = 3
retries = 1
backoff = '2ms'
on_failure = 'decline'
[actions.pack]
command = ['x']
concurrency = 2
retries = 1
backoff = '1ms'
[actions.small]
when = 'data.n % 3 == 0'
[actions.approve]
when = 'data.n % 3 == 1'
manual = true
[actions.expire]
after = '30ms'
";
const CASES: u64 = 14;
const EXPIRY: Duration = Duration::from_millis(30);
/// The most by which two simulated clocks differ, and so by which the trace's times can be off.
const SKEW: Duration = Duration::from_millis(25);

fn submitted(n: u64) -> Value {
    json!({"n": n, "paid": "not yet", "packed": "not yet", "last": "nobody", "big": u64::MAX - n})
}

/// Each branch writes a field of its own, over the submitted one, and both write `last`.
fn work(label: &str, n: u64) -> Result<Value, String> {
    match label {
        "charge" if n % 5 == 4 => Err("no money".into()),
        "charge" => Ok(json!({"paid": n * 2, "last": "charge"})),
        _ if n == 13 => Err("no box".into()),
        _ => Ok(json!({"packed": n * 3, "last": "pack"})),
    }
}

fn simulated_work(label: &str, case: &JobCase) -> Result<Option<Data>, String> {
    let data: Value = serde_json::from_str(case.data.as_json()).unwrap();
    Ok(Some(Data::parse(&work(label, data["n"].as_u64().unwrap())?.to_string()).unwrap()))
}

/// Each field has its value, and the number of the trace line that wrote it.
type Fields = BTreeMap<String, (usize, Value)>;

fn write(fields: &mut Fields, object: &Value, line: usize) {
    fields.extend(
        object.as_object().unwrap().iter().map(|(name, value)| (name.clone(), (line, value.clone()))),
    );
}

fn merge(all: impl IntoIterator<Item = Fields>) -> Fields {
    let mut writes: Vec<_> = all.into_iter().flatten().collect();
    writes.sort_by_key(|(_, (line, _))| *line);
    writes.into_iter().collect()
}

#[derive(Default)]
struct ModelCase {
    tokens: BTreeMap<String, VecDeque<Fields>>,
    joined_at: Option<std::time::SystemTime>,
    /// When, and on which node, each branch wrote the field `last`.
    last_writes: Vec<(std::time::SystemTime, Value)>,
    is_cancelled: bool,
}

impl ModelCase {
    /// Under skew, two nodes' clocks can stand at one time that they have both heard of, and count on from it
    /// by nanoseconds. Neither write is then the later.
    fn has_tied_writes(&self) -> bool {
        let [(first, node), (second, other)] = &self.last_writes[..] else { return false };
        node != other && *second < *first + Duration::from_nanos(CASES * 6)
    }
}

struct Model {
    net: Net,
    packers: i64,
    cases: BTreeMap<String, ModelCase>,
}

fn require(holds: bool, what: impl std::fmt::Display) -> Result<(), String> {
    if holds { Ok(()) } else { Err(what.to_string()) }
}

impl Model {
    fn new(net: Net) -> Self {
        let start = |n| {
            let mut fields = Fields::new();
            write(&mut fields, &submitted(n), 0);
            (
                n.to_string(),
                ModelCase { tokens: [("placed".into(), [fields].into())].into(), ..ModelCase::default() },
            )
        };
        Self { net, packers: 2, cases: (0..CASES).map(start).collect() }
    }

    fn play(&mut self, number: usize, line: &Value) -> Result<(), String> {
        let key = line["case"].as_str().or(line["cancel"].as_str()).unwrap();
        let case = self.cases.get_mut(key).unwrap();
        let mut take = |place: &str| {
            case.tokens.get_mut(place).and_then(VecDeque::pop_front).ok_or(format!("illegal: {line}"))
        };
        if let Some(removed) = line["removed"].as_object() {
            let (place, count) = removed.iter().next().unwrap();
            take(place)?;
            case.is_cancelled = true;
            self.packers += i64::from(place == "packing");
            return require(
                *count == 1 && (line["returned"] == json!({"packer": 1})) == (place == "packing"),
                line,
            );
        }
        let transition = self.net.transitions.iter().find(|t| line["transition"] == t.id).unwrap();
        let names = |bag: &lsga_net::Bag| {
            bag.iter().map(|&(place, _)| self.net.place(place).id.clone()).collect::<Vec<_>>()
        };
        let mut inputs = Vec::new();
        for place in names(&transition.pre) {
            if place == "packer" { self.packers -= 1 } else { inputs.push(take(&place)?) }
        }
        let mut fields = merge(inputs);
        let n: u64 = key.parse().unwrap();
        let time = humantime::parse_rfc3339(line["time"].as_str().unwrap()).unwrap();
        match transition.id.as_str() {
            label @ ("charge" | "pack") => {
                case.last_writes.push((time, line["node"].clone()));
                write(&mut fields, &work(label, n)?, number)
            }
            "decline" => write(&mut fields, &json!({"error": "some"}), number),
            "join" => case.joined_at = Some(time),
            "small" => require(n.is_multiple_of(3), line)?,
            "approve" => require(n % 3 == 1, line)?,
            "expire" => {
                require(time + SKEW >= case.joined_at.unwrap() + EXPIRY, format!("too early: {line}"))?
            }
            _ => {}
        }
        for place in names(&transition.post) {
            if place == "packer" {
                self.packers += 1
            } else {
                case.tokens.entry(place).or_default().push_back(fields.clone())
            }
        }
        require((0..=2).contains(&self.packers), format!("{} packers after {line}", self.packers))
    }

    fn check(&self, result: &Value) -> Result<(), String> {
        let case = &self.cases[result["case"].as_str().unwrap()];
        let marked = case.tokens.iter().filter(|(_, tokens)| !tokens.is_empty());
        let marking: Map<_, _> = marked.map(|(place, tokens)| (place.clone(), tokens.len().into())).collect();
        let has_ended = marking.keys().all(|place| ["noted", "done", "expired"].contains(&place.as_str()));
        let state = if case.is_cancelled {
            "cancelled"
        } else if has_ended {
            "done"
        } else {
            "failed"
        };
        let is_in_line_for_a_packer = self.packers == 0 && marking.contains_key("to_pack");
        require(result["state"] == state || is_in_line_for_a_packer, format!("{result} is not {state}"))?;
        require(result["marking"] == Value::Object(marking), format!("{result} has other tokens"))?;
        if state != "done" {
            return Ok(());
        }
        let fields = merge(case.tokens.values().flatten().cloned());
        let expected: Value = fields.into_iter().map(|(name, (_, value))| (name, value)).collect();
        let mut data = result["data"].clone();
        if data["error"].is_string() {
            data["error"] = "some".into();
        }
        if case.has_tied_writes() && (data["last"] == "charge" || data["last"] == "pack") {
            data["last"] = expected["last"].clone();
        }
        require(data == expected, format!("{result} should have the data {expected}"))
    }
}

fn layout(nodes: usize, shards: u32) -> Layout {
    let net = format::read_bytes(NET.as_bytes(), "orders.net", None).unwrap().net;
    let actions = config::parse(CONFIG, "orders.toml", &net).unwrap();
    let plan =
        Plan::build_restricted(net.clone(), Strategy::Auto, &config::restrictions(&actions, &net)).unwrap();
    let mut setup = Setup { actions, keep: Keep::All, ..Setup::local(&plan, Some(nodes), 0) };
    setup.shard_where_possible(&plan, shards).unwrap();
    Layout::new(plan, setup).unwrap()
}

fn scenario(seed: u64) -> Scenario {
    let rng = &mut fastrand::Rng::with_seed(seed);
    let submission = |n: u64| Submission {
        key: CaseKey::new(&n.to_string()).unwrap(),
        data: Data::parse(&submitted(n).to_string()).unwrap(),
    };
    Scenario {
        // The faults are spread up to this limit, which the run cannot reach.
        horizon: Horizon { firings: Some(CASES * 6 + 1), duration: None },
        faults: Faults::Chaos,
        deployed: seed.is_multiple_of(2),
        workload: Workload { longest: Duration::from_millis(4), failure_rate: 0.1, result: simulated_work },
        cases: Some(Arc::new(CaseFile::of((0..CASES).map(submission)))),
        cancellations: (0..8)
            .map(|_| (rng.u64(..CASES).to_string(), Duration::from_micros(rng.u64(..90_000))))
            .collect(),
        ..Scenario::default()
    }
}

/// Returns the trace lines and the results, if the run and the model agree.
fn simulate(mut layout: Layout, seed: u64) -> Result<Vec<Value>, String> {
    layout.setup.seed = seed;
    let scenario = scenario(seed);
    let mut model = Model::new(layout.plan.source.clone());
    let mut simulation = Simulation::new(layout, &scenario).map_err(|error| error.to_string())?;
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut trace = TraceFile::create(file.path(), simulation.layout().clone()).unwrap();
    let summary = simulation.run(&AtomicBool::new(false), |chunk, _| Ok(trace.append(chunk)?));
    let counts = summary.map_err(|error| error.to_string())?.cases.unwrap();
    let text = std::fs::read_to_string(file.path()).unwrap();
    let mut all: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    (1..).zip(&all).try_for_each(|(number, line)| model.play(number, line))?;
    let results: Vec<Value> = simulation.results().map(|result| json!(result.unwrap())).collect();
    require(results.len() as u64 == CASES || counts.unended() == 8, format!("{counts:?}"))?;
    results.iter().try_for_each(|result| model.check(result))?;
    all.extend(results);
    Ok(all)
}

#[test]
fn a_thousand_chaos_seeds_agree_with_a_naive_model() {
    let layouts = [layout(1, 1), layout(3, 1), layout(6, 1), layout(4, 2), layout(3, 3)];
    let sweep = |seeds: std::ops::Range<u64>| {
        let mut seen = BTreeMap::<String, u64>::new();
        for seed in seeds {
            let lines = simulate(layouts[seed as usize % 5].clone(), seed)
                .unwrap_or_else(|error| panic!("seed {seed}: {error}"));
            for line in lines {
                let removed = line["removed"].as_object().and_then(|removed| removed.keys().next());
                let kind =
                    line["transition"].as_str().or(line["state"].as_str()).or(removed.map(String::as_str));
                *seen.entry(kind.unwrap().to_owned()).or_default() += 1;
            }
        }
        seen
    };
    let halves = std::thread::scope(|scope| {
        [0..500, 500..1000].map(|seeds| scope.spawn(|| sweep(seeds))).map(|half| half.join().unwrap())
    });
    for kind in
        ["done", "failed", "cancelled", "decline", "small", "approve", "expire", "packing", "noted", "review"]
    {
        assert!(halves.iter().all(|seen| seen.get(kind) > Some(&10)), "too few of {kind}: {halves:?}");
    }
}

#[test]
fn each_planted_bug_is_caught() {
    let layout = layout(6, 1);
    for bug in [Bug::AcknowledgeBeforeJournalling, Bug::JoinAcrossKeys, Bug::MergeIgnoresStamps] {
        plant(Some(bug));
        let caught = (0..200).filter(|&seed| simulate(layout.clone(), seed).is_err()).take(3).count();
        plant(None);
        assert_eq!(caught, 3, "{bug:?}");
    }
}

#[test]
fn results_are_whole_where_gaps_or_counts_hide_the_trace() {
    let mut unchecked = 0;
    for seed in (1..200).step_by(2) {
        let mut layout = layout(4, 2);
        layout.setup.seed = seed;
        layout.setup.keep = Keep::None;
        layout.setup.check = if seed % 4 == 1 { Check::Order } else { Check::Counts };
        let mut simulation = Simulation::new(layout, &scenario(seed)).unwrap();
        let summary = simulation
            .run(&AtomicBool::new(false), |_, _| Ok(()))
            .unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        let mut sum = BTreeMap::new();
        for (place, tokens) in simulation.results().flat_map(|result| result.unwrap().marking) {
            *sum.entry(place).or_default() += tokens;
        }
        sum.extend(summary.marking.get("packer").map(|&tokens| ("packer".to_owned(), tokens)));
        assert_eq!(sum, summary.marking, "seed {seed}");
        unchecked += u64::from(summary.trace_legal.is_some() && summary.unchecked_firings > 0);
    }
    assert!(unchecked > 0, "no run had a gap");
}

//! Starts, refunds and whether cases can finish, on examples and against brute force.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use lsga_net::{Bag, Net, PlaceId, Tokens, Transition};
use lsga_planner::cases::{CaseNet, CaseNetError, CaseReport, Coverage, Firing, check};
use lsga_planner::explore::{Budget, Exhausted};
use serde_json::{Value, json};

use crate::ample;
use crate::tested::with_arcs;

/// Places whose names begin with a capital are shared.
fn try_cases(net: &Net) -> Result<CaseNet, CaseNetError> {
    let is_shared = |&place: &PlaceId| net.place(place).id.starts_with(char::is_uppercase);
    CaseNet::new(net, &net.place_ids().filter(is_shared).collect::<Vec<_>>())
}

fn net(text: &str) -> Net {
    crate::net(&text.replace("; ", "\n"))
}

#[test]
fn shared_work_is_finite_unless_a_shared_cycle_or_source_feeds_it() {
    let net = net("pl a (1); pl Pool (1); pl Clock (1); tr step a -> b Outbox; \
        tr take Outbox Pool -> Busy; tr send Busy -> Pool Sent; \
        tr tick Clock -> Clock Ticks; tr count Ticks -> Counted; tr source -> Spare; tr use Spare ->");
    let finite = try_cases(&net).unwrap().finite_shared_transitions(&net);
    assert_eq!(finite.iter().map(|&id| net.transition(id).id.as_str()).collect::<Vec<_>>(), ["take", "send"]);
}

fn refunds(text: &str) -> String {
    let net = net(text);
    let cases = try_cases(&net).unwrap();
    let id = |place| &net.place(place).id;
    let mut parts = Vec::new();
    for place in net.place_ids() {
        parts.extend(cases.refund(place).iter().map(|&(pool, n)| format!("{}:{n}{}", id(place), id(pool))));
    }
    parts.sort();
    parts.extend(cases.unrefunded().iter().map(|&pool| format!("not {}", id(pool))));
    parts.join(" ")
}

fn report(text: &str) -> Value {
    let net = net(text);
    check(&net, &try_cases(&net).unwrap(), &mut ample()).to_json(&net)
}

#[test]
fn a_case_starts_at_its_tokens_or_at_the_one_place_without_a_producer() {
    let start = |text| {
        let net = net(text);
        let named = |&(place, tokens): &(PlaceId, Tokens)| format!("{}:{tokens}", net.place(place).id);
        try_cases(&net).map(|cases| cases.start().iter().map(named).collect::<Vec<_>>().join(" "))
    };
    assert_eq!(start("pl P (4); tr t a P -> b").unwrap(), "a:1");
    assert_eq!(start("pl b (2); tr t a -> b; tr u b -> c").unwrap(), "b:2");
    assert_eq!(start("tr t a b -> c"), Err(CaseNetError::SeveralStarts(vec!["a".into(), "b".into()])));
    assert_eq!(start("tr t a -> b; tr u b -> a"), Err(CaseNetError::NoStart));
    assert_eq!(start("pl b (1); tr t a -> b"), Err(CaseNetError::StartsAtEnd(vec!["b".into()])));
    assert_eq!(start("tr t A -> B"), Err(CaseNetError::NoSteps));
    assert!(
        start("tr t a -> b; tr u P -> b")
            .unwrap_err()
            .to_string()
            .starts_with("`u` gives to the per-case place `b`")
    );
}

/// Stored runs depend on these results. A change here needs a new format version.
#[test]
fn refunds_are_pinned() {
    for (text, expected) in [
        ("tr t a P -> b; tr u b -> c P", "b:1P"),
        ("tr t a P -> b P", ""),
        ("tr fork a P -> l r; tr t l -> l2; tr u r -> r2 P; tr join l2 r2 -> z", "r:1P"),
        ("tr fork a P -> l r; tr join l r -> z P", "l:1P"),
        ("tr fork a P*2 -> l r; tr t l -> y P; tr u r -> z P", "l:1P r:1P"),
        ("tr t a P*6 -> b*2; tr u b -> c P; tr v c*2 -> z P*4", "b:3P c:2P"),
        ("tr t a P*1000000 -> l r; tr u l r -> z P*1000000", "l:1000000P"),
        ("tr t a Stock -> b; tr u b -> z", "b:1Stock z:1Stock"),
        ("tr t a P -> b; tr u b Q -> c; tr v c -> d P; tr w d -> z Q", "b:1P c:1P c:1Q d:1Q"),
        ("tr t a P -> b; tr u b -> z Dirty; tr clean Dirty -> P", "b:1P"),
        ("tr t a P -> b; tr u b -> c Q; tr v c Q -> d; tr w d -> z P", "b:1P c:1P d:1P"),
        ("tr t a P -> b; tr u b -> z Q; tr v a Q -> d; tr w d -> z P", "b:1P d:1Q"),
        ("tr t a P -> b; tr u a Q -> b; tr v b -> z P; tr swap P -> Q", "b:1P"),
        ("pl a (1); tr t a P -> b; tr again b -> a P; tr u b -> z P", "b:1P"),
        ("tr t a P -> b; tr u a -> b; tr v b Q -> c; tr w c -> z Q", "c:1Q not P"),
        ("pl a (1); tr t a P -> b; tr again b -> a; tr u b -> z P", "not P"),
        ("tr t a P -> b*2; tr u b*2 -> z P", "not P"),
        ("tr t a P -> z; tr restock -> P", "not P"),
    ] {
        assert_eq!(refunds(text), expected, "{text}");
    }
}

#[test]
fn refunds_are_found_through_thousands_of_forks_and_for_thousands_of_pools() {
    let forks: String =
        (0..2000).map(|n| format!("tr f{n} s{n} -> l{n} r{n}; tr j{n} l{n} r{n} -> s{}; ", n + 1)).collect();
    let held = refunds(&format!("{forks}tr take a P -> s0; tr give s2000 -> z P"));
    assert_eq!(held.matches(":1P").count(), 4001);
    assert_eq!(
        refunds(&format!("{forks}tr take a P -> s0; tr give s2000 -> z P; tr lose s2000 -> z")),
        "not P"
    );
    let pools: Vec<_> =
        (0..2000).map(|n| format!("tr t{n} s{n} P{n} -> h{n}; tr u{n} h{n} -> s{} P{n}", n + 1)).collect();
    assert_eq!(refunds(&pools.join("; ")).matches(":1P").count(), 2000);
}

#[test]
fn dead_ends_show_which_case_fires_what() {
    let alone = report("tr l a -> b; tr r a -> c; tr ok b -> z; tr on c -> d; tr join b d -> z");
    assert_eq!(alone["dead_end"]["trace"], json!([{"case": 1, "transition": "r"}]));
    assert_eq!(alone["dead_end"]["then"], json!([{"case": 1, "transition": "on"}]));
    assert_eq!(alone["dead_end"]["markings"], json!([{"d": 1}]));
    assert_eq!(alone["never_fire"], json!(["join"]));

    let twice = "tr first a P -> b; tr second b P -> z P*2";
    for (pool, cases) in [(1, json!(1)), (2, json!(2)), (3, json!(3)), (4, Value::Null)] {
        assert_eq!(report(&format!("pl P ({pool}); {twice}"))["dead_end"]["cases"], cases);
    }
    let livelock = report("tr ok a -> z; tr in a -> b; tr spin b -> b");
    assert_eq!(livelock["can_finish"], false);
    assert_eq!(livelock["dead_end"]["then"], Value::Null);
}

#[test]
fn a_pool_drains_only_if_nothing_refills_it() {
    assert_eq!(report("pl P (9); tr t a P -> z")["drained"], json!(["P"]));
    assert_eq!(report("pl Box (1); tr open Box -> P*9; tr t a P -> z")["drained"], json!(["P"]));
    assert_eq!(report("pl P (1); tr t a P -> z Dirty; tr clean Dirty -> P")["drained"], json!([]));
    assert_eq!(report("tr t a -> z Done; tr batch Done*3 ->")["never_fire"], json!([]));
}

#[test]
fn an_incomplete_search_never_says_yes_but_keeps_its_dead_end() {
    let unbounded = report("tr tick -> Permit; tr t a Permit -> z");
    assert_eq!(unbounded["can_finish"], Value::Null);
    assert_eq!(unbounded["covered"][0]["unbounded"], "Permit");
    assert_eq!(report("tr tick -> Permit; tr t a Permit -> b; tr u b*2 -> z")["can_finish"], false);
    assert_eq!(report("pl a (1); tr t a -> a z*4611686018427387904; tr u a ->")["can_finish"], Value::Null);

    let net = net("pl a (1000); tr t a -> z");
    let cut_short = check(&net, &try_cases(&net).unwrap(), &mut Budget::unlimited().with_work(500));
    assert_eq!(cut_short.can_finish, None);
    assert_eq!(cut_short.exhausted(), Some(Exhausted::Work));
}

/// Mostly forward steps that take and give back shared tokens, so that many of these nets can finish.
fn random_net(seed: u64) -> Net {
    let mut rng = Rng::with_seed(seed);
    let mut net = Net::default();
    let own: Vec<_> = (0..rng.usize(3..6)).map(|n| net.add_place(format!("p{n}"), (n == 0).into())).collect();
    let shared: Vec<_> = (0..rng.usize(..3)).map(|n| net.add_place(format!("S{n}"), rng.u64(1..4))).collect();
    for n in 0..own.len() - 1 + rng.usize(..3) {
        let from = n % (own.len() - 1);
        let mut pre = vec![(own[from], 1)];
        let mut post = vec![(own[if rng.u8(..8) == 0 { rng.usize(..own.len()) } else { from + 1 }], 1)];
        for side in [&mut pre, &mut post] {
            if rng.u8(..8) == 0 {
                side.push((own[rng.usize(from..own.len())], 1));
            }
            side.extend(shared.iter().filter(|_| rng.u8(..3) == 0).map(|&place| (place, 1)));
        }
        net.add_transition(format!("t{n}"), None, pre, post);
    }
    if shared.len() == 2 && rng.bool() {
        net.add_transition("move", None, [(shared[0], 1)], [(shared[1], 1)]);
    }
    net
}

/// Tokens by case and place. Shared tokens have no case.
type State = BTreeMap<(Option<usize>, PlaceId), Tokens>;

struct Naive<'a> {
    net: &'a Net,
    count: usize,
}

impl Naive<'_> {
    fn owner(&self, place: PlaceId, case: Option<usize>) -> Option<usize> {
        if self.net.place(place).id.starts_with('S') { None } else { case }
    }

    fn start(&self) -> State {
        let slots = (0..self.count).flat_map(|case| self.net.place_ids().map(move |place| (case, place)));
        slots
            .map(|(case, place)| ((self.owner(place, Some(case)), place), self.net.place(place).tokens))
            .collect()
    }

    fn fire(&self, state: &State, case: Option<usize>, transition: &Transition) -> Option<State> {
        let mut next = state.clone();
        for &(place, weight) in &transition.pre {
            let tokens = next.get_mut(&(self.owner(place, case), place))?;
            *tokens = tokens.checked_sub(weight)?;
        }
        for &(place, weight) in &transition.post {
            *next.get_mut(&(self.owner(place, case), place))? += weight;
        }
        Some(next)
    }

    fn steps(&self, state: &State) -> Vec<(&str, State)> {
        let tried = (0..self.count).flat_map(|case| self.net.transitions.iter().map(move |t| (case, t)));
        tried.filter_map(|(case, t)| Some((&*t.id, self.fire(state, Some(case), t)?))).collect()
    }

    /// Each reachable state with its distance, unless there are too many.
    fn distances(&self) -> Option<BTreeMap<State, usize>> {
        let mut distances = BTreeMap::from([(self.start(), 0)]);
        let mut queue = std::collections::VecDeque::from([self.start()]);
        while let Some(state) = queue.pop_front() {
            for (_, next) in self.steps(&state) {
                if !distances.contains_key(&next) {
                    distances.insert(next.clone(), distances[&state] + 1);
                    queue.push_back(next);
                }
            }
            if distances.len() > 150 {
                return None;
            }
        }
        Some(distances)
    }

    fn can_finish(&self, from: &State) -> bool {
        let is_consumed = |place| self.net.transitions.iter().flat_map(|t| &t.pre).any(|arc| arc.0 == place);
        let mut seen = BTreeSet::new();
        let mut pending = vec![from.clone()];
        while let Some(state) = pending.pop() {
            if state.iter().all(|(&(case, place), &n)| n == 0 || case.is_none() || !is_consumed(place)) {
                return true;
            }
            let successors = self.steps(&state).into_iter().map(|step| step.1);
            pending.extend(successors.filter(|next| seen.insert(next.clone())));
        }
        false
    }

    fn replay<'f>(&self, firings: impl IntoIterator<Item = &'f Firing>) -> State {
        let fire =
            |state, firing: &Firing| self.fire(&state, firing.case, self.net.transition(firing.transition));
        firings.into_iter().try_fold(self.start(), fire).expect("the sequence can fire")
    }
}

/// Returns the fewest cases with a dead end, or 0 for none. `None` if brute force cannot tell.
fn compare(net: &Net, report: &CaseReport, hasty: &CaseReport) -> Option<usize> {
    let mut first_dead_end = 0;
    let mut fired = BTreeSet::new();
    for count in 1..=3 {
        let naive = Naive { net, count };
        let distances = naive.distances()?;
        fired.extend(distances.keys().flat_map(|state| naive.steps(state)).map(|step| step.0.to_owned()));
        let shortest = distances.iter().filter(|(state, _)| !naive.can_finish(state)).map(|(_, &n)| n).min();
        if shortest.is_some() && first_dead_end == 0 {
            first_dead_end = count;
        }
        if let Some(dead_end) = hasty.searches.get(count - 1).and_then(|search| search.dead_end.as_ref()) {
            assert!(!naive.can_finish(&naive.replay(&dead_end.trace)));
        }
        let Some(search) = report.searches.get(count - 1) else { continue };
        assert_eq!(search.coverage, Coverage::Complete);
        assert_eq!(search.states, distances.len());
        assert_eq!(search.dead_end.as_ref().map(|dead_end| dead_end.trace.len()), shortest);
        if let Some(dead_end) = &search.dead_end {
            assert!(!naive.can_finish(&naive.replay(&dead_end.trace)));
            let last = naive.replay(dead_end.trace.iter().chain(dead_end.then.iter().flatten()));
            let tokens =
                |case| -> Bag { lsga_net::bag(last.iter().filter(|e| e.0.0 == case).map(|e| (e.0.1, *e.1))) };
            assert_eq!(dead_end.tokens, Vec::from_iter((0..count).map(Some).map(tokens)));
            assert_eq!(dead_end.shared, tokens(None));
        }
    }
    assert_eq!(report.can_finish, Some(first_dead_end == 0));
    assert!(hasty.can_finish.is_none() || hasty.can_finish == report.can_finish);
    let unfired = net.transition_ids().filter(|&t| !fired.contains(&net.transition(t).id));
    assert_eq!(report.never_fire, Some(unfired.collect()));
    Some(first_dead_end)
}

#[test]
fn the_check_agrees_with_brute_force() {
    let mut outcomes = [0; 4];
    for seed in 0..250 {
        println!("seed {seed}");
        let net = random_net(seed);
        let cases = try_cases(&net).unwrap();
        let [report, hasty] =
            [200_000, 20 * seed].map(|work| check(&net, &cases, &mut Budget::unlimited().with_work(work)));
        if let Some(first_dead_end) = compare(&net, &report, &hasty) {
            outcomes[first_dead_end] += 1;
        }
    }
    assert!(outcomes.iter().all(|&nets| nets >= 3), "{outcomes:?}");
}

/// With one pool, the refunds are the invariant itself, so all small weights can be tried.
#[test]
fn a_single_pool_is_refunded_exactly_when_an_invariant_exists() {
    let mut refunded = 0;
    for seed in 0..3000 {
        let net = random_net(seed);
        let cases = try_cases(&net).unwrap();
        let [pool] = net.place_ids().filter(|&place| cases.is_shared(place)).collect::<Vec<_>>()[..] else {
            continue;
        };
        let is_invariant = |weight: &dyn Fn(PlaceId) -> Tokens| {
            let sum = |bag: &Bag| -> Tokens {
                bag.iter().map(|&(p, n)| n * if p == pool { 1 } else { weight(p) }).sum()
            };
            weight(PlaceId(0)) == 0 && net.transitions.iter().all(|t| sum(&t.pre) == sum(&t.post))
        };
        if !cases.unrefunded().is_empty() {
            let is_found = |digits: u64| is_invariant(&|place| ((4 * digits) >> (2 * place.0)) & 3);
            assert!(!(0..256).any(is_found), "seed {seed}");
        } else if net.place_ids().any(|place| !cases.refund(place).is_empty()) {
            assert!(is_invariant(&|place| cases.refund(place).first().map_or(0, |arc| arc.1)), "seed {seed}");
            refunded += 1;
        }
    }
    assert!(refunded > 50, "{refunded}");
}

#[test]
fn inhibitor_and_reset_arcs_are_obeyed_on_shared_places_and_refused_on_others() {
    let door = "pl Inside; tr enter start -> in Inside; tr leave in Inside -> end";
    let checked = |text: &str, arcs| {
        let net = with_arcs(text, arcs);
        try_cases(&net).map(|cases| check(&net, &cases, &mut ample()))
    };
    let single = checked(door, &[("enter", "Inside", 1)]).unwrap();
    assert_eq!((single.can_finish, single.searches[1].states), (Some(true), 8));
    assert_eq!(single.unrefunded, [PlaceId(0)]);
    let swept = checked(door, &[("enter", "Inside", 0)]).unwrap();
    assert_eq!(swept.dead_end().unwrap().tokens.len(), 2);

    let once = checked("tr enter start -> end Used", &[("enter", "Used", 1)]).unwrap();
    assert_eq!((once.cases_compete, once.can_finish), (true, Some(false)));
    let refusal = checked(door, &[("enter", "in", 1)]).unwrap_err().to_string();
    assert!(refusal.starts_with("`enter` has an inhibitor or a reset arc from the per-case place `in`"));
}

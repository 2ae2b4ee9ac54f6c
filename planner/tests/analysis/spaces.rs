//! State spaces, their store, and their export.

use std::collections::HashMap;

use lsga_net::PlaceId;
use lsga_planner::explore::{
    Ending, Exhausted, MarkingId, Markings, Semantics, SystemError, TransitionSystem, explore,
};

use crate::paper::{PRODUCER_CONSUMER, PURE_M, philosophers};
use crate::{ample, net};

#[test]
fn the_store_agrees_with_a_map_while_its_places_widen() {
    for seed in 0..20 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let places = rng.usize(1..150);
        let mut store = Markings::new(places);
        let mut list = vec![vec![0; places]];
        let mut map = HashMap::from([(list[0].clone(), store.intern(&list[0]).0)]);
        for step in 0..1500 {
            let base = MarkingId::new(rng.usize(..list.len()));
            let place = PlaceId::new(rng.usize(..places));
            let tokens = rng.u64(..) >> rng.u32(63 - step / 24..64);
            let mut marking = list[base.index()].clone();
            let differs = std::mem::replace(&mut marking[place.index()], tokens) != tokens;
            let (id, is_new) = if rng.bool() {
                store.intern(&marking)
            } else {
                store.intern_changed(base, &[(place, tokens)])
            };
            assert_eq!(is_new, !map.contains_key(&marking), "seed {seed}");
            assert_eq!(id, *map.entry(marking.clone()).or_insert(MarkingId::new(list.len())), "seed {seed}");
            list.extend(is_new.then_some(marking));
            let mut differences = Vec::new();
            store.differences(base, id, |place, tokens| differences.push((place, tokens)));
            assert_eq!(differences, Vec::from_iter(differs.then_some((place, tokens))), "seed {seed}");
        }
        let mut read = vec![0; places];
        for (index, marking) in list.iter().enumerate() {
            store.read(MarkingId::new(index), &mut read);
            assert_eq!(&read, marking, "seed {seed}");
        }
    }
}

#[test]
fn an_unbounded_net_is_told_from_one_that_is_only_large() {
    let net = net(PRODUCER_CONSUMER);
    let json = explore(&net, &mut ample()).to_json(&net);
    assert_eq!((&json["bounded"], json["states"].is_null()), (&false.into(), true));
    assert_eq!(json["growth"].to_string(), r#"{"cycle":["bake","deliver"],"places":["shelf"],"trace":[]}"#);

    let space = explore(&crate::net("pl heap (100000)\ntr move heap -> pile*3"), &mut ample());
    assert_eq!(
        (space.ending, space.states, space.bounds),
        (Ending::Complete, 100_001, vec![100_000, 300_000])
    );
}

#[test]
fn a_search_that_is_cut_short_gives_no_figures() {
    let net = net(&philosophers(60));
    let space = explore(&net, &mut ample().with_memory(1_000_000));
    assert_eq!(space.ending, Ending::Exhausted(Exhausted::Memory));
    let json = space.to_json(&net);
    assert!(["states", "edges", "deadlock", "bounded", "bounds"].iter().all(|field| json[field].is_null()));
}

#[test]
fn a_count_past_64_bits_ends_the_search() {
    let net = net("pl few (5)\ntr inflate few -> many*4611686018427387904");
    assert_eq!(explore(&net, &mut ample()).ending, Ending::Overflow);
}

fn aut(text: &str, semantics: Semantics, silent: &str) -> String {
    let net = net(text);
    let mut out = Vec::new();
    TransitionSystem::build(&net, semantics, &mut ample()).unwrap().write_aut(&mut out, silent).unwrap();
    String::from_utf8(out).unwrap().replace('\n', " ").replace('"', "'")
}

#[test]
fn steps_are_multisets_of_visible_actions() {
    assert_eq!(
        aut(PURE_M, Semantics::Interleaving, "tau"),
        "des (0,5,4) (0,'a',1) (0,'b',2) (0,'c',3) (1,'c',2) (3,'a',2) "
    );
    assert!(
        aut(PURE_M, Semantics::Step, "tau")
            .starts_with("des (0,6,4) (0,'a',1) (0,'a|c',2) (0,'b',2) (0,'c',3) ")
    );
    assert_eq!(
        aut("pl p (2)\ntr a p ->", Semantics::Step, "i"),
        "des (0,3,3) (0,'a',1) (0,'a|a',2) (1,'a',2) "
    );
    assert_eq!(aut("pl p (2)\ntr a : tau p ->", Semantics::Step, "i"), "des (0,2,3) (0,'i',1) (1,'i',2) ");
}

#[test]
fn definitions_3_7_and_3_9_st_markings_order_what_split_markings_only_count() {
    let twice = "pl p (2)\ntr a p ->";
    let split = "des (0,6,6) (0,'a+',1) (1,'a+',2) (1,'a-',3) (2,'a-',4) (3,'a+',4) (4,'a-',5) ";
    let st = "des (0,7,6) (0,'a+',1) (1,'a+',2) (1,'a-1',3) (2,'a-1',4) (2,'a-2',4) (3,'a+',4) (4,'a-1',5) ";
    assert_eq!(
        (aut(twice, Semantics::Split, "tau").as_str(), aut(twice, Semantics::St, "tau").as_str()),
        (split, st)
    );
    let apart = "pl p (1)\npl q (1)\ntr a p ->\ntr b q ->";
    assert!(aut(apart, Semantics::Split, "tau").starts_with("des (0,12,9)"));
    assert!(aut(apart, Semantics::St, "tau").starts_with("des (0,14,10)"));
}

#[test]
fn an_outside_reader_takes_any_labels_and_keeps_them_apart() {
    let labels = ["i", "%69", "say \"hi\"", "a|b", "x,y)", "two\nlines", "back\\", "é"];
    let mut net = net("pl p (1)\ntr quiet : tau p -> p");
    for label in labels {
        net.add_transition(label, Some(label.into()), [(PlaceId(0), 1)], []);
    }
    let mut out = Vec::new();
    TransitionSystem::build(&net, Semantics::Interleaving, &mut ample())
        .unwrap()
        .write_aut(&mut out, "i")
        .unwrap();
    let system = merc_lts::read_aut(&out[..]).unwrap();
    let figures = (merc_lts::LTS::num_of_transitions(&system), merc_lts::LTS::num_of_labels(&system));
    assert_eq!(figures, (labels.len() + 1, labels.len() + 1));
}

#[test]
fn a_visible_source_has_no_finite_step_system() {
    let net = net("tr spring ->");
    let build =
        |semantics| TransitionSystem::build(&net, semantics, &mut ample()).map(|system| system.edges());
    assert_eq!(build(Semantics::Interleaving), Ok(1));
    assert_eq!(build(Semantics::Step), Err(SystemError::Source("spring".into())));
}

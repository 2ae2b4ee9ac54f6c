//! Inhibitor and reset arcs, in each format's spelling and together with other features.

use std::collections::BTreeSet;

use lsga_net::format::{self, Format};
use lsga_net::{Net, PlaceId, Tokens};

use crate::properties::for_seeds;
use crate::{assert_refused, net, outline, pnml, sample};

fn transition(text: impl AsRef<[u8]>) -> String {
    outline(&net(text)).swap_remove(1)
}

#[test]
fn every_spelling_in_pnml() {
    for (kind, expected) in [("inhibitor", "t: p<3 ->"), ("reset", "t: p! ->")] {
        let weight = "<inscription><text>3</text></inscription>";
        for arc in [
            format!("<arc source='p' target='t' type='{kind}' weight='3'/>"),
            format!("<arc source='p' target='t'>{weight}<type value='{kind}'/></arc>"),
            format!("<arc source='t' target='p'>{weight}<type><text>{kind}</text></type></arc>"),
            format!("<arc source='p' target='t'>{weight}<arctype><text> {kind} </text></arctype></arc>"),
            format!(
                "<arc source='p' target='t'>{weight}<toolspecific tool='x'><{kind}/></toolspecific></arc>"
            ),
            format!("<arc source='p' target='t' inscription='Default,3'><type value='{kind}'/></arc>"),
            format!("<{kind}Arc source='p' target='t' inscription='[0,inf)' weight='3'/>"),
        ] {
            assert_eq!(
                transition(pnml(&format!("<place id='p'/><transition id='t'/>{arc}"))),
                expected,
                "{arc}"
            );
        }
    }
    for inscription in ["", "Default,0", "inhibitor"] {
        let arc = format!("<arc source='p' target='t' type='inhibitor' inscription='{inscription}'/>");
        assert_eq!(transition(pnml(&format!("<place id='p'/><transition id='t'/>{arc}"))), "t: p<1 ->");
    }
}

#[test]
fn tina_and_greatspn() {
    assert_eq!(transition("tr t p?-2K q** -> r"), "t: p<2000 q! -> r*1");
    assert_eq!(transition("pl p -> t?-1"), "t: p<1 ->");
    let project =
        sample("kitchen.pnpro").replace(r#"INPUT" tail="orders""#, r#"INHIBITOR" mult="N" tail="orders""#);
    assert_eq!(transition(project), "take: orders<3 -> ready*2");
    assert_refused("tr t -> p?-1", Some(1), "must lead from a place to a transition");
    assert_refused("tr t p?-0 ->", Some(1), "at least 1");
}

#[test]
fn repeated_arcs_do_not_add_up() {
    assert_eq!(transition("tr t p?-5 p?-2 p?-3 q** q** ->"), "t: p<2 q! ->");
}

#[test]
fn tokens_that_are_read_and_reset_are_not_put_back() {
    assert_eq!(transition("tr t p?2 p** ->"), "t: p*2 p! ->");
}

#[test]
fn each_way_of_an_xor_keeps_its_tests() {
    let arcs =
        "<arc source='route' target='key' type='inhibitor'/><arc source='c' target='route' type='reset'/>";
    let read = net(sample("yasper.pnml").replace("</net>", &format!("{arcs}</net>")));
    assert_eq!(
        outline(&read)[2..],
        ["route_1 [route]: a*1 key<1 c! -> b*1", "route_2 [route]: a*1 key<1 c! -> c*1"]
    );
}

/// The firings among markings that `is_allowed`, seen on the first two places.
fn firings(net: &Net, is_allowed: impl Fn(&[Tokens]) -> bool) -> BTreeSet<(Vec<Tokens>, String)> {
    let mut firings = BTreeSet::new();
    let mut waiting = vec![net.initial_marking()];
    while let Some(marking) = waiting.pop() {
        for transition in &net.transitions {
            let mut next = marking.clone();
            if transition.rule().fire(&mut next).is_ok()
                && is_allowed(&next)
                && firings.insert(([&marking[..2], &next[..2]].concat(), transition.id.clone()))
            {
                waiting.push(next);
            }
        }
    }
    firings
}

#[test]
fn a_capacity_forbids_exactly_the_firings_that_would_exceed_it() {
    for_seeds(500, |rng| {
        let mut arcs = String::new();
        for transition in ["t", "u", "v"] {
            arcs += &format!("<transition id='{transition}'/>");
            for _ in 0..3 {
                let place = rng.choice(["p", "q"]).unwrap();
                let kind = rng.choice(["normal", "output", "output", "inhibitor", "reset", "read"]).unwrap();
                let [source, target] =
                    if kind == "output" { [transition, place] } else { [place, transition] };
                arcs += &format!(
                    "<arc source='{source}' target='{target}' type='{kind}' weight='{}'/>",
                    rng.u8(1..4)
                );
            }
        }
        let with = |limit: &str| {
            net(pnml(&format!("<place id='p' initialMarking='1' {limit}/><place id='q' {limit}/>{arcs}")))
        };
        let bounded = with("capacity='2'");
        assert_eq!(bounded.place(PlaceId::new(2)).id, "p_free");
        let expected = firings(&with(""), |marking| marking.iter().all(|&tokens| tokens <= 2));
        assert_eq!(
            firings(&bounded, |marking| marking.iter().all(|&tokens| tokens <= 9)),
            expected,
            "{arcs}"
        );
    });
}

#[test]
fn a_format_that_lacks_an_arc_writes_nothing() {
    for (text, format, words) in [
        ("tr t p?-1 ->", Format::Lola, "LoLA has no inhibitor arcs, and the net has one from `p` to `t`"),
        ("tr t p** ->", Format::Lola, "no reset arcs"),
        ("tr t p** ->", Format::Tina, "no reset arcs"),
    ] {
        let mut out = Vec::new();
        let error = format::write(&net(text), format, &mut out).unwrap_err();
        assert!(error.to_string().contains(words) && out.is_empty(), "{error}");
    }
}

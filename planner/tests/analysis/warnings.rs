//! Notices of likely slips.

use lsga_net::Colour;
use lsga_planner::analysis::warnings;

use crate::brute_force::enables;
use crate::generate::tested_net;
use crate::random::for_each_of;
use crate::tested::with_arcs;

fn of(text: &str) -> Vec<String> {
    warnings(&with_arcs(text, &[]))
}

#[test]
fn a_slip_is_named_with_its_first_cause() {
    assert_eq!(of("tr t a -> b"), ["the net has no tokens, so nothing can fire: put one on `a`"]);
    assert_eq!(
        of("pl orders (1); tr ship packed -> sent; tr accept orders -> to_pack; tr pack topack -> packed"),
        [
            "`pack` can never fire: nothing fills `topack` (did you mean `to_pack`?)",
            "1 other transition can never fire either"
        ]
    );
    assert_eq!(of("pl p1 (1); tr t p1 -> p2; tr u p3 ->"), ["`u` can never fire: nothing fills `p3`"]);
    assert!(of("pl p (1); tr t p*2 ->")[0].ends_with("takes 2 tokens from `p`, which never has more than 1"));
    assert!(of("pl p (1); tr t a -> b; tr u b -> a")[0].ends_with("what fills it can never fire"));
    let shut = with_arcs("pl shut (1); tr t ->", &[("t", "shut", 1)]);
    assert_eq!(warnings(&shut), ["`t` can never fire: the inhibitor arc from `shut` always forbids it"]);
}

#[test]
fn sources_and_unused_colours_are_no_slips() {
    assert_eq!(of("tr make -> a; tr use a*5 ->"), [""; 0]);
    let mut coloured = with_arcs("pl a (1); tr eat1 a ->; tr eat2 b ->", &[]);
    for transition in &mut coloured.transitions {
        transition.colour = Some(Box::new(Colour { label: "eat".into(), binding: Vec::new() }));
    }
    assert_eq!(warnings(&coloured), [""; 0]);
}

#[test]
fn no_transition_that_is_named_ever_fires() {
    let mut named = 0;
    for_each_of(tested_net, |_, net, truth| {
        let warnings = warnings(net);
        for t in net.transition_ids() {
            let start = format!("`{}` can never", net.transition(t).id);
            if warnings.iter().any(|warning| warning.starts_with(&start)) {
                assert!(truth.markings.iter().all(|marking| !enables(net, marking, &[t])), "{warnings:?}");
                named += 1;
            }
        }
    });
    assert!(named > 100, "{named}");
}

//! What people and scripts are told.

use lsga_planner::plan::{Plan, Strategy};
use serde_json::json;

use crate::paper::{PURE_M, long_m};
use crate::{checked, net};

fn described(net: &lsga_net::Net) -> String {
    checked(net).describe(net).to_string()
}

#[test]
fn the_json_has_the_counts_and_a_witness_by_ids() {
    let net = net(&format!("{}tr prime : tau start -> p\npl start (1)", PURE_M.replace("pl p (1)", "")));
    let json = checked(&net).to_json(&net);
    let counts =
        ["places", "transitions", "arcs", "tokens", "silent", "clusters"].map(|field| json[field].clone());
    assert_eq!(counts, [3, 4, 6, 2, 1, 2]);
    assert_eq!(
        (&json["verdict"], &json["obstacles"][0]["kind"]),
        (&json!("outside-theorem"), &json!("pure-m"))
    );
    assert_eq!(
        (&json["witness"]["trace"], &json["witness"]["transitions"][1]),
        (&json!(["prime"]), &json!("u"))
    );
}

#[test]
fn a_long_m_is_shown_as_its_chain() {
    let text = described(&net(&long_m("", false)));
    assert!(text.contains("a -[ab]- b -[bc]- c -[cde]- d") && !text.contains("--strategy"), "{text}");
}

#[test]
fn thousands_of_obstacles_fit_on_a_screen_with_the_remedies() {
    let net = net(&(0..3000).map(|k| format!("pl p{k} (2)\ntr t{k} p{k} ->\n")).collect::<String>());
    let text = described(&net);
    assert!(text.lines().count() < 40 && text.contains("2997 more"), "{text}");
    assert!(
        ["serialise", "prechoice", "busy-wait"]
            .iter()
            .all(|name| text.contains(&format!("--strategy {name}")))
    );
}

#[test]
fn names_cannot_steer_the_terminal() {
    let mut net = net(PURE_M);
    net.name = "\x1b[2J".into();
    net.places[0].id = "\x1b[2J".into();
    net.transitions[1].label = Some("\x1b[2J".into());
    assert_eq!(described(&net).matches("\\u{1b}[2J").count(), 2);
    let plan = Plan::build(net, Strategy::Auto).unwrap();
    assert_eq!(plan.outline(&plan.losses()).to_string().matches("\\u{1b}[2J").count(), 3);
}

#[test]
fn the_drawing_shows_the_pure_m_at_its_marking() {
    let net = net("pl start (1)\npl q (1)\ntr prime start -> p\ntr t p ->\ntr u p q ->\ntr v q ->");
    checked(&net).with_figure(&net, |figure| {
        let marked = net.places.iter().zip(figure.marking.unwrap()).filter(|(_, tokens)| **tokens > 0);
        assert_eq!(marked.map(|(place, _)| place.id.as_str()).collect::<Vec<_>>(), ["q", "p"]);
        assert_eq!((figure.highlighted_transitions.len(), figure.highlighted_places.len()), (3, 2));
    });
}

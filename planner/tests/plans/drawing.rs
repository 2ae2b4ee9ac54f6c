//! Plans as figures.

use lsga_net::draw::Figure;
use lsga_net::format::read_bytes;
use lsga_net::{PlaceId, TransitionId};
use lsga_planner::plan::{ComponentId, Plan, Strategy};

#[test]
fn a_plan_has_a_box_for_each_component() {
    let net = read_bytes(b"tr send p -> q\ntr reply q -> p\npl p (1)", "input", None).unwrap().net;
    let plan = Plan::build(net, Strategy::Serialise).unwrap();
    let figure = plan.figure();
    let contents: Vec<_> =
        figure.boxes.iter().map(|frame| (frame.places.clone(), frame.transitions.clone())).collect();
    assert_eq!(contents, [0, 1].map(|index| (vec![PlaceId(index)], vec![TransitionId(index)])));

    let mut svg = Vec::new();
    figure.write_svg(&mut svg).unwrap();
    assert_eq!(String::from_utf8(svg).unwrap().matches(r#"class="frame""#).count(), 2);
    let mut dot = Vec::new();
    figure.write_dot(&mut dot).unwrap();
    assert_eq!(String::from_utf8(dot).unwrap().matches("subgraph cluster_").count(), 2);
}

fn svg(figure: &Figure) -> String {
    let mut bytes = Vec::new();
    figure.write_svg(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

#[test]
fn a_replicated_cluster_is_drawn_as_its_components_and_each_can_be_drawn_alone() {
    let net = read_bytes(include_bytes!("../../../configs/kitchen.net"), "kitchen.net", None).unwrap().net;
    let plan = Plan::build(net, Strategy::Auto).unwrap();
    let overview = svg(&plan.overview());
    // The two cooks' choices are not replicated.
    assert_eq!(overview.matches(r#"class="group""#).count(), plan.components.len() - 2);
    assert_eq!(overview.matches(r#"class="transition""#).count(), 4);
    let width: u32 = overview.split('"').nth(3).unwrap().parse().unwrap();
    assert!(width < 3000, "{width}");

    let drawn =
        (0..plan.components.len()).map(|index| plan.with_component_figure(ComponentId::new(index), svg));
    let transitions: usize = drawn.map(|svg| svg.matches(r#"class="transition"#).count()).sum();
    assert_eq!(transitions, plan.net.transitions.len());
}

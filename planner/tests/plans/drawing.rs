//! Plans as figures.

use lsga_net::format::read_bytes;
use lsga_net::{PlaceId, TransitionId};
use lsga_planner::plan::{Plan, Strategy};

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

//! Layouts keep things apart, and names stay text.

use fastrand::Rng;
use lsga_net::Point;
use lsga_net::draw::{Figure, Frame, layout};

use lsga_net::{Bag, Net, PlaceId, TransitionId};
use quick_xml::XmlVersion;
use quick_xml::events::Event;

use crate::properties::for_seeds;
use crate::{net, pnml};

fn svg(figure: &Figure) -> String {
    let mut bytes = Vec::new();
    figure.write_svg(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

fn dot(figure: &Figure) -> String {
    let mut bytes = Vec::new();
    figure.write_dot(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

fn random_net(rng: &mut Rng, places: usize, transitions: usize) -> Net {
    let mut net = Net::default();
    (0..places).for_each(|index| _ = net.add_place(format!("p{index}"), rng.u64(..5) / 3));
    for index in 0..transitions {
        let mut side = || -> Bag {
            (0..rng.usize(..3)).map(|_| (PlaceId::new(rng.usize(..places)), rng.u64(1..3))).collect()
        };
        net.add_transition(format!("t{index}"), (index % 3 > 0).then(|| "work".to_owned()), side(), side());
    }
    net
}

#[track_caller]
fn assert_apart(mut centres: Vec<Point>) {
    assert!(centres.iter().all(|at| at.x.is_finite() && at.y.is_finite()));
    centres.sort_by(|a, b| a.x.total_cmp(&b.x));
    for (index, a) in centres.iter().enumerate() {
        let mut near = centres[index + 1..].iter().take_while(|b| b.x - a.x < 30.0);
        assert!(near.all(|b| (a.y - b.y).abs() >= 30.0), "a node is too near {a:?}");
    }
}

/// The left, top, right and bottom of each frame.
fn frames(svg: &str) -> Vec<[f32; 4]> {
    let rect = |text: &str| {
        let numbers: Vec<f32> =
            text.split('"').skip(1).step_by(2).take(4).map(|n| n.parse().unwrap()).collect();
        [numbers[0], numbers[1], numbers[0] + numbers[2], numbers[1] + numbers[3]]
    };
    svg.split(r#"class="frame"><rect"#).skip(1).map(rect).collect()
}

#[test]
fn a_workflow_runs_from_left_to_right() {
    let net = net("tr join c d -> end\ntr slow b -> d\ntr fork start -> b c\npl start (1)");
    let layout = layout(&net);
    for (transition, at) in net.transitions.iter().zip(&layout.transitions) {
        assert!(transition.pre.iter().all(|(place, _)| layout.places[place.index()].x < at.x));
        assert!(transition.post.iter().all(|(place, _)| layout.places[place.index()].x > at.x));
    }
}

#[test]
fn the_editors_coordinates_are_used_unless_they_are_useless() {
    let drawn = |points: [(i32, i32); 4]| {
        let place = |(index, (x, y))| {
            format!("<place id='p{index}'><graphics><position x='{x}' y='{y}'/></graphics></place>")
        };
        net(pnml(&points.into_iter().enumerate().map(place).collect::<String>()))
    };
    let net = drawn([(300, 20), (10, 200), (90, 90), (90, 90)]);
    let places = layout(&net).places;
    assert!(places.iter().zip(&net.places).take(3).all(|(&at, place)| place.position == Some(at)));
    assert!(dot(&Figure::new(&net)).contains(r#"pos="300.0,-20.0!""#));
    assert_apart(places);

    let heaped = drawn([(0, 0); 4]);
    assert!(!dot(&Figure::new(&heaped)).contains("pos="));
    assert_apart(layout(&heaped).places);
}

#[test]
fn nodes_never_overlap() {
    for_seeds(300, |rng| {
        let places = rng.usize(1..40);
        let transitions = rng.usize(..40);
        let net = random_net(rng, places, transitions);
        let first = layout(&net);
        assert_eq!(first, layout(&net));
        assert_apart([first.places, first.transitions].concat());
        assert!(!svg(&Figure::new(&net)).contains("NaN"));
    });
}

#[test]
fn boxes_hold_their_nodes_and_never_overlap() {
    for_seeds(300, |rng| {
        let net = random_net(rng, 15, 15);
        let count = rng.usize(1..8);
        let mut figure = Figure { boxes: vec![Frame::default(); count + 1], ..Figure::new(&net) };
        net.place_ids().for_each(|place| figure.boxes[rng.usize(..=count)].places.push(place));
        net.transition_ids().for_each(|t| figure.boxes[rng.usize(..=count)].transitions.push(t));
        // This leaves some nodes in no box.
        figure.boxes.pop();
        let layout = figure.layout();
        let svg = svg(&figure);
        let rects = frames(&svg);
        assert!(rects.len() == count && !svg.contains("NaN"));
        for (index, (frame, a)) in figure.boxes.iter().zip(&rects).enumerate() {
            let holds = |at: Point| a[0] < at.x && at.x < a[2] && a[1] < at.y && at.y < a[3];
            assert!(net.place_ids().all(|p| holds(layout.places[p.index()]) == frame.places.contains(&p)));
            assert!(
                net.transition_ids()
                    .all(|t| holds(layout.transitions[t.index()]) == frame.transitions.contains(&t))
            );
            assert!(rects[..index].iter().all(|b| a[2] < b[0] || b[2] < a[0] || a[3] < b[1] || b[3] < a[1]));
        }
    });
}

#[test]
fn large_and_empty_nets() {
    let ring: String = (0..20_000).map(|i| format!("tr t{i} p{i} -> p{}\n", (i + 1) % 20_000)).collect();
    for net in [net(ring), random_net(&mut Rng::with_seed(1), 3000, 5000)] {
        let layout = layout(&net);
        assert_apart([layout.places, layout.transitions].concat());
    }
    assert!(svg(&Figure::new(&Net::default())).contains(r#"width="32" height="32""#));
}

#[test]
fn highlights_and_markings_show() {
    let net = net("tr t p*7 -> q\npl p (41)");
    let plain = Figure::new(&net);
    let marked = Figure {
        marking: Some(&[0, 58]),
        highlighted_places: vec![PlaceId(0)],
        highlighted_transitions: vec![TransitionId(0)],
        ..plain.clone()
    };
    assert!([">41<", ">7<"].iter().all(|text| svg(&plain).contains(text)));
    assert!(svg(&marked).contains(">58<") && !svg(&marked).contains(">41<"));
    assert_eq!([&plain, &marked].map(|figure| dot(figure).matches("penwidth").count()), [0, 3]);
    assert_eq!([&plain, &marked].map(|figure| svg(figure).matches(r#"stroke-width="2."#).count()), [0, 3]);
}

#[test]
fn names_stay_text() {
    let name = "</text><script/>\"&amp;\\N\u{1}";
    let mut net = Net { name: name.to_owned(), ..Net::default() };
    let places = vec![net.add_place(name, 1)];
    net.add_transition(name, Some(name.to_owned()), [(places[0], 1)], []);
    let figure = Figure {
        boxes: vec![Frame { title: name.to_owned(), places, ..Frame::default() }],
        ..Figure::new(&net)
    };

    let svg = svg(&figure);
    let mut reader = quick_xml::Reader::from_str(&svg);
    let mut text = String::new();
    loop {
        match reader.read_event().unwrap() {
            Event::Start(tag) | Event::Empty(tag) => assert_ne!(tag.name().into_inner(), "script"),
            Event::Text(piece) => text += &piece.xml_content(XmlVersion::Implicit1_0),
            Event::GeneralRef(name) => text += quick_xml::escape::resolve_xml_entity(&name).unwrap(),
            Event::Eof => break,
            _ => {}
        }
    }
    assert_eq!(text.matches(r#"</text><script/>"&amp;\N\u{1}"#).count(), 6);
    assert_eq!(dot(&figure).matches(r#""</text><script/>\"&amp;amp;\\N\\u{1}""#).count(), 6);
}

#[test]
fn inhibitor_and_reset_arcs_have_heads_of_their_own_and_keep_clear_of_other_arcs() {
    let mut net = net("tr t p -> q");
    assert!(!svg(&Figure::new(&net)).contains("inhibitor"));
    net.transitions[0].inhibitors = vec![(PlaceId(0), 3)];
    net.transitions[0].resets = vec![PlaceId(0)];
    let dot = dot(&Figure::new(&net));
    assert!(dot.contains(r#"n0 -> n2 [label="3", arrowhead=odot];"#), "{dot}");
    assert!(dot.contains("n0 -> n2 [arrowhead=normalnormal];"), "{dot}");

    let svg = svg(&Figure::new(&net));
    assert!(
        ["url(#inhibitor", "url(#reset", ">3<"].iter().all(|part| svg.matches(part).count() == 1),
        "{svg}"
    );
    let paths = svg.split(r#"class="arc" d=""#).skip(1).filter_map(|rest| rest.split('"').next());
    assert_eq!(paths.collect::<std::collections::BTreeSet<_>>().len(), 4);
}

#[test]
fn collapsed_groups_are_one_node_each_and_stay_apart() {
    for_seeds(100, |rng| {
        let net = random_net(rng, 12, 12);
        let group = |index: usize| Frame {
            title: format!("<g>({index})"),
            places: vec![PlaceId::new(index)],
            transitions: vec![TransitionId::new(index)],
        };
        let all = Frame {
            places: net.place_ids().collect(),
            transitions: net.transition_ids().collect(),
            ..Frame::default()
        };
        let figure = Figure { boxes: vec![all], collapsed: (0..9).map(group).collect(), ..Figure::new(&net) };
        let layout = figure.layout();
        assert_eq!(layout.places[..9], layout.transitions[..9]);
        assert_apart([&layout.places[..], &layout.transitions[9..]].concat());
        let svg = svg(&figure);
        assert!(svg.matches(r#"class="group""#).count() == 9 && !svg.contains("NaN") && !svg.contains("<g>"));
    });
}

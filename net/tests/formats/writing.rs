//! Nothing is lost on export without a word.

use lsga_net::format::Format;

use crate::{net, outline, sample, written};

#[test]
fn isolated_nodes_survive_every_format() {
    let original = net("pl lonely\npl rich (3)\ntr idle");
    for format in [Format::Pnml, Format::Tina, Format::Lola] {
        let (text, notices) = written(&original, format);
        assert_eq!(outline(&net(text)), ["lonely=0 rich=3", "idle: ->"]);
        assert!(notices.is_empty(), "{notices:?}");
    }
}

#[test]
fn pnml_keeps_names_and_coordinates() {
    let original = net(sample("pages.pnml"));
    assert_eq!(net(written(&original, Format::Pnml).0), original);
}

#[test]
fn every_id_in_pnml_is_unique_and_labels_stay() {
    let original = net("tr x x x_2 arc0 -> {net} page x1_arc1");
    let (text, notices) = written(&original, Format::Pnml);
    let mut ids: Vec<_> = text.split(" id=\"").skip(1).map(|rest| rest.split('"').next().unwrap()).collect();
    ids.sort_unstable();
    ids.dedup();
    assert_eq!(ids.len(), 2 + 7 + 6);
    assert_eq!(outline(&net(&text))[1], "x: x_3*1 x_2*1 arc0*1 -> net*1 page*1 x1_arc1*1");
    assert!(notices[0].contains("`x` became `x_3`"));
}

#[test]
fn a_visible_tau_stays_visible() {
    let original = net("tr a : {tau} ->\ntr {tau} ->\ntr b : tau ->");
    for format in [Format::Pnml, Format::Tina] {
        assert_eq!(
            outline(&net(written(&original, format).0))[1..],
            ["a [tau]: ->", "tau: ->", "b [(silent)]: ->"]
        );
    }
    let (text, notices) = written(&original, Format::Lola);
    assert_eq!(outline(&net(text))[1..], ["a: ->", "tau: ->", "b: ->"]);
    assert!(notices[0].ends_with("`a`, `b`"));
}

#[test]
fn lola_keeps_apart_the_ids_that_it_must_respell() {
    let (text, notices) = written(&net("tr PLACE {a b} {a;b} -> a_b"), Format::Lola);
    assert_eq!(outline(&net(text))[1], "_PLACE: a_b_2*1 a_b_3*1 -> a_b*1");
    assert!(notices[0].contains("and 2 more"));
}

#[test]
fn pnml_respells_only_the_ids_that_xml_forbids_and_keeps_them_as_names() {
    let (text, notices) = written(&net("tr 7 {in tray} in_tray -> {a:b} {größe-1.x} {-}"), Format::Pnml);
    let again = net(text);
    assert_eq!(outline(&again)[1], "_7 [7]: in_tray_2*1 in_tray*1 -> a_b*1 größe-1.x*1 _-*1");
    let names: Vec<_> = again.places.iter().map(|place| place.name.as_deref()).collect();
    assert_eq!(names, [Some("in tray"), None, Some("a:b"), None, Some("-")]);
    assert!(notices[0].contains("`in tray` became `in_tray_2`, and 3 more"), "{notices:?}");
}

//! No guard is dropped without a word.

use lsga_net::format::ReadOptions;

use crate::{assert_refused, outline, pnml, read, sample};

/// A transition with this guard, in each spelling.
fn spellings(guard: &str) -> Vec<String> {
    let in_tool_data = [
        format!("<guard>{guard}</guard>"),
        format!("<guard><text>{guard}</text></guard>"),
        format!("<guard value='{guard}'/>"),
        format!("<guard><expression>{guard}</expression></guard>"),
        format!("<job><rules><Guard>{guard}</Guard></rules></job>"),
        format!("<job guard='{guard}'/>"),
        format!("<property key='guard'>{guard}</property>"),
        format!("<guard>true</guard><condition>{guard}</condition>"),
    ];
    let labels = [
        format!("<guard>{guard}</guard>"),
        format!("<condition><text>{guard}</text><structure><term/></structure></condition>"),
    ];
    let wrapped = in_tool_data.map(|data| format!("<toolspecific tool='x'>{data}</toolspecific>"));
    let bodies = wrapped.into_iter().chain(labels);
    bodies.map(|body| pnml(&format!("<transition id='ship'>{body}</transition>"))).collect()
}

#[test]
fn a_guard_is_refused_by_name_wherever_it_is() {
    for text in spellings("paid") {
        assert_refused(text, Some(2), "transition `ship` has the guard `paid`");
    }
    let tree = "<transition id='t'><condition><structure><lessthan/></structure></condition></transition>";
    assert_refused(pnml(tree), Some(2), "has the guard `lessthan`");
}

#[test]
fn a_guard_that_is_just_true_passes() {
    for text in ["true", " TRUE ", "[true]", "(True)"].into_iter().flat_map(spellings) {
        assert!(read(&text).unwrap().notices.is_empty(), "{text}");
    }
    read(pnml("<transition id='t'><toolspecific><guard><text/></guard></toolspecific></transition>"))
        .unwrap();
}

#[test]
fn ignored_guards_leave_the_control_flow_and_a_notice() {
    let options = ReadOptions { ignore_guards: true, ..ReadOptions::default() };
    for text in spellings("paid") {
        let loaded = options.read_bytes(text.as_bytes(), "input").unwrap();
        assert_eq!(outline(&loaded.net)[1..], ["ship: ->"]);
        assert!(loaded.notices[0].starts_with("ignored: the guards of `ship`."), "{text}");
    }
    let plain = sample("kitchen.pnpro");
    let loaded = options.read_bytes(plain.replace("True", "#ready == 2").as_bytes(), "input").unwrap();
    assert_eq!(loaded.net, read(plain).unwrap().net);
    assert!(loaded.notices.iter().any(|notice| notice.contains("the guards of `bake`")));
}

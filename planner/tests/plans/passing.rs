//! The order in which busy-wait consumers gather their tokens.

use lsga_net::format::read_bytes;
use lsga_planner::plan::{Plan, Strategy};

fn rules(strategy: Strategy) -> Vec<String> {
    let text = b"tr a wide*2 narrow own*3 ->\ntr b wide narrow ->\ntr c wide ->";
    let plan = Plan::build(read_bytes(text, "input", None).unwrap().net, strategy).unwrap();
    let mut lines = Vec::new();
    for (pass, rule) in plan.pass_rules() {
        let mut line = format!("{} keeps {}", plan.net.transition(pass).id, rule.keeps);
        for (place, weight) in rule.waits_for {
            line += &format!(", after {}*{weight}", plan.net.place(place).id);
        }
        lines.push(line);
    }
    lines
}

#[test]
fn the_most_widely_shared_place_is_gathered_last() {
    assert_eq!(
        rules(Strategy::BusyWait),
        [
            "pass(wide@a) keeps 2, after narrow*1, after own*3",
            "pass(wide@b) keeps 1, after narrow@b*1",
            "pass(wide@c) keeps 1",
            "pass(narrow@a) keeps 1, after own*3",
            "pass(narrow@b) keeps 1",
        ]
    );
    assert!(rules(Strategy::Prechoice).is_empty());
}

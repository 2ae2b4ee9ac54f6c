use std::time::Duration;

use lsga_net::{Place, PlaceId, Transition, TransitionId, bag};

use super::*;

fn shop() -> Net {
    let place = |id: &str, name: Option<&str>, tokens| Place {
        id: id.into(),
        name: name.map(Into::into),
        tokens,
        position: None,
    };
    let arcs = |places: &[u32]| bag(places.iter().map(|&place| (PlaceId(place), 1)));
    let step = |id: &str, pre: &[u32], post: &[u32]| Transition {
        id: id.into(),
        label: Some(id.into()),
        pre: arcs(pre),
        post: arcs(post),
        ..Transition::default()
    };
    Net {
        name: "shop".into(),
        places: vec![
            place("new", Some("order"), 1),
            place("paid", Some("order"), 0),
            place("end", None, 0),
            place("p3", Some("packer"), 2),
        ],
        transitions: vec![
            step("charge", &[0], &[1]),
            step("decline", &[0], &[2]),
            step("pack", &[1, 3], &[2, 3]),
            step("hire", &[], &[3]),
        ],
    }
}

fn load(text: &str) -> Result<Actions, InputError> {
    interpret(TomlFile { name: "run.toml", text }, &shop(), &|label| label == "decline")
}

#[test]
fn cases_workers_guards_timers_and_branches_are_read() {
    let text = "version = 2\n[cases]\nshared = ['packer', 'p3']
        [actions.charge]\nworker = ['w']\nprocesses = 2\non_failure = 'decline'
        [actions.pack]\nwhen = 'data.n > 1'\nafter = '2d'";
    let mut actions = load(text).unwrap();
    let settings = actions.cases.as_mut().unwrap();
    assert_eq!(settings.shared, ["p3"]);
    assert_eq!(settings.max_open, 100_000);
    assert_eq!(settings.keep, Duration::from_secs(604_800));
    assert!(matches!(actions.by_label["charge"].work, Some(Work::Worker { processes: Some(2), .. })));
    assert_eq!(actions.by_label["pack"].after, Some(Duration::from_secs(172_800)));
    let restrictions = restrictions(&actions, &shop());
    assert_eq!(restrictions.whole, [0, 1, 2].map(TransitionId));
    assert!(restrictions.cases.unwrap().is_shared(PlaceId(3)));

    actions.cases.as_mut().unwrap().shared.push("edited".into());
    assert!(case_net(&actions, &shop()).unwrap_err().contains("edited"));
}

#[test]
fn a_coloured_place_is_shared_with_all_its_colours() {
    let mut net = shop();
    net.places[3].id = "desk(1)".into();
    for id in ["desk(2)", "desks(1)"] {
        net.places.push(Place { id: id.into(), name: None, tokens: 0, position: None });
    }
    net.transitions[2].post.push((PlaceId(5), 1));
    let file = TomlFile { name: "run.toml", text: "version = 2\n[cases]\nshared = ['desk']" };
    let actions = interpret(file, &net, &|_| false).unwrap();
    assert_eq!(actions.cases.unwrap().shared, ["desk(1)", "desk(2)"]);
}

#[test]
fn a_function_that_the_program_binds_can_fail() {
    load("version = 2\n[actions.decline]\non_failure = 'charge'").unwrap();
}

#[test]
fn each_refusal_names_its_line() {
    let cases = "version = 2\n[cases]\nshared = ['p3']\n";
    let charge = "version = 2\n[actions.charge]\ncommand = ['c']\n";
    let refusals = [
        ("", "\n[cases]", 2, "`[cases]` needs `version = 2`"),
        ("version = 1\n", "[actions.pack]\nafter = '1s'", 3, "`after` needs `version = 2`"),
        ("version = 2\n", "[cases]\nshared = ['pakcer']", 3, "did you mean \"packer\""),
        ("version = 2\n", "[cases]\nshared = ['order']", 3, "several places"),
        ("version = 2\n", "[cases]", 2, "belong to no case"),
        (cases, "max_open = 0", 4, "from 1 to 10000000"),
        (cases, "[actions.pack]\nwhen = 'data.n >'", 5, "not valid CEL"),
        (cases, "[actions.hire]\nwhen = 'true'", 5, "no per-case input"),
        (charge, "when = 'true'", 4, "needs a `[cases]`"),
        (charge, "processes = 2", 4, "no `worker`"),
        (charge, "worker = ['w']", 2, "only one of"),
        (charge, "on_failure = 'declin'", 4, "did you mean \"decline\""),
        (charge, "on_failure = 'charge'", 4, "its own"),
        (charge, "on_failure = 'pack'", 4, "same inputs"),
        (charge, "on_failure = 'decline'\n[actions.decline]\nmanual = true", 4, "`manual`"),
        (charge, "on_failure = 'decline'\n[actions.decline]\non_failure = 'charge'", 4, "lead back"),
        (charge, "[actions.hire]\ncommand = ['c']\non_failure = 'pack'", 6, "no inputs"),
        ("version = 2\n", "[actions.charge]\non_failure = 'decline'", 3, "nothing that can fail"),
    ];
    for (head, rest, line, cause) in refusals {
        let error = load(&format!("{head}{rest}")).unwrap_err().to_string();
        assert!(error.contains(&format!("run.toml:{line}")) && error.contains(cause), "{rest}: {error}");
    }
}

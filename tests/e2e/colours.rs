//! Runs of coloured nets.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::deploy::{deploy_to_hosts, loopback_addresses, start_member, stop_and_check};
use crate::support::{Sandbox, wait_until};

/// Three philosophers as a symmetric net: `eat(x)` takes the forks `x` and `x + 1`, and `rest(x)` gives them back.
pub fn write_philosophers(sandbox: &Sandbox) {
    let sort = "<usersort declaration='seat'/>";
    let once = |term: &str| {
        let one = "<numberconstant value='1'><positive/></numberconstant>";
        format!("<numberof><subterm>{one}</subterm><subterm>{term}</subterm></numberof>")
    };
    let x = "<variable refvariable='x'/>";
    let own = once(x);
    let next = once(&format!("<successor><subterm>{x}</subterm></successor>"));
    let both = format!("<add><subterm>{own}</subterm><subterm>{next}</subterm></add>");
    let full = format!("<hlinitialMarking><structure><all>{sort}</all></structure></hlinitialMarking>");
    let mut page = "<transition id='eat'/><transition id='rest'/>".to_owned();
    for (id, marking) in [("thinking", full.as_str()), ("fork", &full), ("eating", "")] {
        page += &format!("<place id='{id}'><type><structure>{sort}</structure></type>{marking}</place>\n");
    }
    for (source, target, term) in [
        ("thinking", "eat", &own),
        ("fork", "eat", &both),
        ("eat", "eating", &own),
        ("eating", "rest", &own),
        ("rest", "fork", &both),
        ("rest", "thinking", &own),
    ] {
        page += &format!(
            "<arc id='{source}-{target}' source='{source}' target='{target}'>\
             <hlinscription><structure>{term}</structure></hlinscription></arc>\n"
        );
    }
    let seats: String = (1..=3).map(|n| format!("<feconstant id='seat{n}' name='{n}'/>")).collect();
    sandbox.write(
        "table.pnml",
        &format!(
            "<pnml><net id='table' type='http://www.pnml.org/version-2009/grammar/symmetricnet'>
             <page id='page'>{page}</page><declaration><structure><declarations>
             <namedsort id='seat' name='seat'><cyclicenumeration>{seats}</cyclicenumeration></namedsort>
             <variabledecl id='x' name='x'>{sort}</variabledecl>
             </declarations></structure></declaration></net></pnml>"
        ),
    );
}

#[test]
fn one_model_becomes_a_machine_for_each_colour_and_each_command_is_told_its_own() {
    let sandbox = Sandbox::new();
    write_philosophers(&sandbox);
    let addresses = [loopback_addresses(), loopback_addresses()].concat();
    let mut topology = "version = 2\nspread = 'prechoice'\nkeep_trace = 'all'\nfsync = false\n".to_owned();
    topology += &format!("[coordinator]\naddress = '{}'\nui = '127.0.0.1:0'\n", addresses[0]);
    for (seat, address) in (1..=3).zip(&addresses[1..]) {
        topology += &format!("[[node]]\nname = 'seat-{seat}'\naddress = '{address}'\npin = ['*({seat})']\n");
    }
    sandbox.write("topology.toml", &topology);
    let tell = format!(
        "echo $LSGA_LABEL $LSGA_TRANSITION $LSGA_COLOUR_x $LSGA_NODE >> {}",
        sandbox.path("told").display()
    );
    sandbox.write("run.toml", &format!("[actions.eat]\ncommand = ['sh', '-c', '{tell}']"));
    deploy_to_hosts(&sandbox, "table.pnml --config run.toml");

    let _members = ["coordinator", "seat-1", "seat-2", "seat-3"].map(|name| start_member(&sandbox, name));
    let told = || sandbox.read("told").lines().map(str::to_owned).collect::<BTreeSet<_>>();
    wait_until("everyone to eat", || told().len() >= 3);
    sandbox.wait_for_firings(5);
    stop_and_check(&sandbox, "table.pnml");
    assert_eq!(told(), (1..=3).map(|seat| format!("eat eat({seat}) {seat} seat-{seat}")).collect());
    for line in sandbox.lines("trace.jsonl") {
        let seat = &line["node"].as_str().unwrap()["seat-".len()..];
        assert!(line["label"].as_str().unwrap().ends_with(&format!("({seat})")), "{line}");
    }
}

#[test]
fn requests_and_filters_name_all_colours_or_one_and_a_worker_is_told_which() {
    let sandbox = Sandbox::new();
    write_philosophers(&sandbox);
    let worker = r#"while read -r job; do echo "$job" >> jobs; echo "${job%%,*}}"; done"#;
    sandbox.write("run.toml", &format!("version = 2\n[actions.eat]\nmanual = true\n[actions.rest]\nmanual = true\nworker = ['sh', '-c', '{worker}']"));
    let run = sandbox.start("run table.pnml --config run.toml --trace trace --json");
    let status = sandbox.status_when("the run to wait", |status| status["state"] == "waiting");
    assert_eq!(
        status["manual"],
        json!([{"label": "eat", "enabled": true}, {"label": "rest", "enabled": false}])
    );
    sandbox.lsga("fire eat(2)").ok();
    sandbox.lsga("fire rest(1)").fails(1, "lacks tokens in eating(1)");
    sandbox.lsga("fire eat(4)").fails(2, "eat(4)");
    sandbox.lsga("fire rest").ok();
    sandbox.status_when("the worker", |status| status["firings"] == 2);
    run.interrupt().ok();

    let job: Value = serde_json::from_str(&sandbox.read("jobs")).unwrap();
    assert_eq!(
        [&job["label"], &job["transition"], &job["colour"]],
        [&json!("rest"), &json!("rest(2)"), &json!({"x": "2"})]
    );
    let shown = |label| {
        sandbox.lsga(&format!("trace trace --format jsonl --label {label}")).ok().stdout.lines().count()
    };
    assert_eq!(["eat", "eat(2)", "eat(1)", "*(2)"].map(shown), [1, 1, 0, 2]);
}

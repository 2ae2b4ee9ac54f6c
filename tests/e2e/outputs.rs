//! No output destroys an input, or holds another format than its name says.

use std::fs::{self, File};
use std::os::unix::fs::symlink;

use crate::support::{Ended, LSGA, Sandbox};

const NET: &str = "pl a (1)\ntr go a -> b\n";

fn with_net() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("my.net", NET);
    sandbox
}

fn shell(sandbox: &Sandbox, script: &str) -> Ended {
    Ended::of(sandbox.command("sh").args(["-c", script, LSGA]))
}

#[test]
fn no_spelling_or_link_lets_an_output_land_on_the_net() {
    let sandbox = with_net();
    symlink("my.net", sandbox.path("soft.svg")).unwrap();
    symlink(".", sandbox.path("here")).unwrap();
    fs::hard_link(sandbox.path("my.net"), sandbox.path("hard.svg")).unwrap();
    let commands = [
        "plan my.net --format json -o",
        "convert my.net -o",
        "explore my.net --export",
        "simulate my.net --trace",
        "simulate my.net --chaos --save-faults",
        "run my.net --trace",
        "trace absent.jsonl --against my.net -o",
    ];
    for command in commands {
        for output in ["my.net", "configs/../my.net", "new/../my.net", "here/my.net", "soft.svg", "hard.svg"]
        {
            sandbox.lsga(&format!("{command} {output}")).fails(2, "is an input");
        }
    }
    sandbox.lsga("check my.net --draw hard.svg").fails(2, "is an input");
    shell(&sandbox, r#""$0" convert - -o my.net < my.net"#).fails(2, "is an input");
    shell(&sandbox, r#""$0" convert /dev/stdin -o my.net < my.net"#).fails(2, "is an input");
    shell(&sandbox, r#""$0" convert my.net >> my.net"#).fails(2, "standard output");
    assert_eq!(sandbox.read("my.net"), NET);
}

#[test]
fn traces_and_scripts_are_inputs_too() {
    let sandbox = with_net();
    sandbox.lsga("simulate my.net --trace t.jsonl").ok();
    let trace = sandbox.read("t.jsonl");
    sandbox.lsga("trace t.jsonl -o ./t.jsonl").fails(2, "is an input");
    sandbox.lsga("trace t.jsonl --follow -o t.jsonl").fails(2, "is an input");
    assert_eq!(sandbox.read("t.jsonl"), trace);

    let script = "configs/faults/crash.toml";
    sandbox.lsga(&format!("simulate my.net --faults {script} --trace {script}")).fails(2, "is an input");
    sandbox.lsga(&format!("run my.net --config {script} --trace {script}")).fails(2, "is an input");
}

#[test]
fn two_outputs_cannot_share_a_file_that_is_yet_to_be_made() {
    let sandbox = with_net();
    symlink("both", sandbox.path("dangling")).unwrap();
    for other in ["both", "configs/../both", "dangling"] {
        sandbox
            .lsga(&format!("simulate my.net --chaos --trace both --save-faults {other}"))
            .fails(2, "two outputs");
    }
    assert!(!sandbox.path("both").exists());
    sandbox.lsga("simulate my.net --trace /dev/null").ok();
}

#[test]
fn a_run_keeps_every_file_that_it_made() {
    let sandbox = with_net();
    sandbox.lsga("run my.net --dir d --trace d/run.json").fails(2, "a run's own files");
    let run = sandbox.start("run my.net --dir d --stay");
    sandbox.status_when("the firing", |status| status["firings"] == 1);
    for entry in sandbox.path("d").read_dir().unwrap().map(Result::unwrap) {
        let inside = if entry.path().is_dir() { "/new" } else { "" };
        let output = format!("d/{}{inside}", entry.file_name().display());
        sandbox.lsga(&format!("trace --format text -o {output}")).fails(2, "a run's own files");
    }
    run.interrupt().ok();

    fs::hard_link(sandbox.path("d/coordinator/journal"), sandbox.path("link")).unwrap();
    sandbox.lsga("trace --dir d -o link").fails(2, "a run's own files");
    sandbox.lsga("run --dir d --chaos --save-faults link").fails(2, "a run's own files");
    sandbox.lsga("run --dir d --trace d/mine.jsonl").ok();
    assert_eq!(sandbox.lines("d/mine.jsonl").len(), 1);
}

#[test]
fn an_extension_that_cannot_be_written_is_refused() {
    let sandbox = with_net();
    sandbox.lsga("simulate my.net --trace t.jsonl").ok();
    for command in ["plan my.net -o", "convert my.net -o", "trace t.jsonl -o"] {
        sandbox.lsga(&format!("{command} x.odd")).fails(2, "names no format");
        sandbox.lsga(&format!("{command} x.PNG")).fails(2, "cannot write");
    }
    for command in ["plan my.net --format svg -o", "explore my.net --export", "run my.net --trace"] {
        sandbox.lsga(&format!("{command} x.PNG")).fails(2, "cannot write");
    }
    assert!(!sandbox.path("x.odd").exists() && !sandbox.path("x.PNG").exists());

    sandbox.lsga("plan my.net --format dot -o x.odd").ok();
    sandbox.lsga("plan my.net -o x.gv").ok();
    assert!(sandbox.read("x.gv").starts_with("digraph"));
    assert_eq!(sandbox.read("x.odd"), sandbox.read("x.gv"));
    sandbox.lsga("plan my.net -o x.txt").ok();
    assert_eq!(sandbox.read("x.txt"), sandbox.lsga("plan my.net").stdout);
}

#[test]
fn examples_replace_nothing() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("out")).unwrap();
    File::create(sandbox.path("out/ring.net")).unwrap();
    sandbox.lsga("examples -o out").fails(2, "exists already");
    assert_eq!(sandbox.path("out").read_dir().unwrap().count(), 1);
    assert_eq!(sandbox.read("out/ring.net"), "");
}

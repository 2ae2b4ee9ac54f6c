//! The dashboard, in a real browser.

use serde_json::json;

use crate::support::{Sandbox, endpoint};

const MARKUP: &str = "<img src=x onerror=document.title='hit'>";

#[test]
#[ignore = "needs Chromium and Python"]
fn a_person_sees_tokens_move_fires_an_action_and_kills_a_node() {
    let sandbox = Sandbox::new();
    let net = format!(
        "net {{{MARKUP}}}\npl {{<b>here</b>}} (1)\ntr {{</svg><script>go}} {{<b>here</b>}} -> there\ntr back there -> {{<b>here</b>}}\n"
    );
    sandbox.write("sly.net", &format!("{net}pl ticket (1)\ntr t : {{{MARKUP}}} ticket -> used\n"));
    sandbox.write("run.toml", &format!("pace = '300ms'\n[actions.\"{MARKUP}\"]\nmanual = true\n"));
    let run = sandbox.start("run sly.net --config run.toml --ui 0 --trace trace --json");
    let (url, token) = endpoint(&sandbox);
    sandbox.python("dashboard.py", &["tour", &url, &token, MARKUP]);
    let summary = run.interrupt().json();
    sandbox.assert_whole("sly.net", "trace", &summary);
    assert_eq!(summary["marking"]["used"], 1);
    assert_eq!(summary["restarts"], 1);
}

#[test]
#[ignore = "needs Chromium and Python"]
fn a_person_sees_a_kill_a_partition_and_the_end_on_a_desk_and_on_a_phone() {
    let sandbox = Sandbox::new();
    let net = "pl here (1)\ntr {<script>go} here -> there\ntr back there -> here\n";
    let ending = "pl open (1)\ntr close open -> {<b>closed</b>}\n";
    sandbox.write("sly.net", &format!("{net}{ending}"));
    sandbox.write("run.toml", "pace = '100ms'\n[actions.close]\nmanual = true\n");
    let run = sandbox.start("run sly.net --config run.toml --ui 0 --json");
    let (url, token) = endpoint(&sandbox);
    let shown = sandbox.python("dashboard.py", &["faults", &url, &token]).json();
    let summary = run.wait().json();
    assert_eq!([&shown["firings"], &shown["marking"]], [&summary["firings"], &summary["marking"]]);
}

#[test]
#[ignore = "needs Chromium and Python"]
fn an_inhibited_transition_says_so_and_a_run_that_ends_by_itself_shows_its_last_firing() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "gate.net",
        "pl lock (2)\npl job (1)\ntr unlock lock -> free\ntr work job lock?-2 free** -> done\n",
    );
    sandbox.write("run.toml", "[actions.work]\nmanual = true\n[actions.unlock]\nmanual = true\n");
    let run = sandbox.start("run gate.net --config run.toml --ui 0 --json");
    let (url, token) = endpoint(&sandbox);
    sandbox.python("dashboard.py", &["inhibitor", &url, &token]);
    assert_eq!(run.wait().json()["marking"], json!({"done": 1}));
}

#[test]
#[ignore = "needs Chromium and Python"]
fn a_large_net_at_full_speed_is_sampled_and_collapsed() {
    let sandbox = Sandbox::new();
    let ring: String =
        (0..5000).map(|index| format!("tr t{index} p{index} -> p{}\n", (index + 1) % 5000)).collect();
    sandbox.write("ring.net", &format!("pl p0 (1)\n{ring}"));
    let run = sandbox.start("run ring.net --nodes 4 --ui 0");
    let (url, token) = endpoint(&sandbox);
    sandbox.python("dashboard.py", &["large", &url, &token, "t4321"]);
    run.interrupt().ok();
}

#[test]
#[ignore = "needs Chromium and Python"]
fn a_person_submits_finds_approves_retries_and_cancels_cases() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "orders.net",
        "pl clerk (2)\ntr take placed clerk -> review\ntr approve review -> approved clerk\n\
         tr expire review -> expired clerk\ntr ship approved -> shipped\n",
    );
    sandbox.write(
        "run.toml",
        "version = 2\n[cases]\nshared = ['clerk']\n[actions.approve]\nmanual = true\n\
         [actions.expire]\nafter = '2d'\n[actions.ship]\ncommand = ['sh', '-c', 'test -e tried || ! touch tried']\n",
    );
    let run = sandbox.start("run orders.net --config run.toml --nodes 2 --ui 0 --json");
    let (url, token) = endpoint(&sandbox);
    sandbox.python("dashboard.py", &["cases", &url, &token, MARKUP]);
    assert_eq!(
        run.interrupt().json()["cases"],
        json!({"submitted": 2, "done": 1, "open": 0, "failed": 0, "cancelled": 1})
    );
}

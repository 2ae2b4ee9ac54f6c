use std::sync::Arc;
use std::task::Poll;

use tokio::sync::Semaphore;

use super::*;
use crate::case::{CaseKey, Data, MOST_DATA_BYTES};
use crate::program::LocalTransition;
use crate::shell::work::fields::{MOST_RESULT_BYTES, Outcome};
use crate::{Job, JobCase, Retry, Serial};

/// `next` reads a job's id, and `answer ID` answers with the process's own id.
const PRELUDE: &str = r#"
next() { IFS=:, read -r _ id _; }
answer() { echo "{\"id\":$1,\"data\":{\"pid\":$$}}"; }
"#;
const PATIENCE: Duration = Duration::from_secs(120);

fn pool(script: &str, most_processes: usize, timeout: Duration) -> Pool {
    let arguments = vec!["sh".into(), "-c".into(), format!("{PRELUDE}{script}")];
    let settings = Settings {
        label: "pack".into(),
        node: "n0".into(),
        arguments,
        directory: None,
        most_processes,
        timeout,
    };
    Pool::new(settings, Arc::new(Semaphore::new(1000)))
}

fn submit(pool: &mut Pool, serials: std::ops::Range<u64>, json: &str) {
    let case = JobCase { key: CaseKey::new("a\"b").unwrap(), data: Data::parse(json).unwrap() };
    for serial in serials.map(Serial) {
        let case = Some(case.clone());
        pool.submit(
            Job { serial, transition: LocalTransition(0), key: "k".into(), attempt: 1, case },
            "t1",
            Default::default(),
        );
    }
}

/// Waits for exactly `count` outcomes, and returns them by serial.
async fn outcomes(pool: &mut Pool, count: usize) -> Vec<Outcome> {
    let mut ended = Vec::new();
    let all = std::future::poll_fn(|cx| {
        pool.poll(cx, &mut ended);
        if ended.len() >= count { Poll::Ready(()) } else { Poll::Pending }
    });
    tokio::time::timeout(PATIENCE, all).await.unwrap();
    assert_eq!(ended.len(), count);
    ended.sort_by_key(|(attempt, _)| attempt.serial);
    ended.into_iter().map(|(_, outcome)| outcome).collect()
}

fn json(outcome: &Outcome) -> &str {
    outcome.as_ref().unwrap().as_ref().unwrap().as_json()
}

fn error(outcome: &Outcome) -> &str {
    &outcome.as_ref().unwrap_err().error
}

#[tokio::test]
async fn large_jobs_and_answers_fill_both_pipes_and_get_through() {
    // A job's own line is a valid answer, which sets every field again.
    let mut pool = pool("exec cat", 1, PATIENCE);
    let data = format!("{{\"n\":1.10,\"text\":\"{}\"}}", "x".repeat(MOST_DATA_BYTES / 2));
    submit(&mut pool, 0..6, &data);
    assert!(outcomes(&mut pool, 6).await.iter().all(|outcome| json(outcome) == data));
}

#[tokio::test]
async fn answers_come_in_any_order_and_a_bad_one_fails_its_job_alone() {
    let deep = format!("{}{}", "[".repeat(200), "]".repeat(200));
    let script = format!(
        r#"for n in 1 2 3 4 5 6 7; do next; done
        answer 7; echo; echo '{{"id":6}}'; echo '{{"error":"no stock","id":5}}'; echo '{{"id":4,"data":[1]}}'
        echo '{{"id":3,"data":{{"a":{deep}}}}}'
        large() {{ printf '{{"id": %s, "data":{{"a":"' $1; head -c $2 /dev/zero | tr '\0' x; echo '"}}}}'; }}
        large 2 {MOST_DATA_BYTES}; large 1 {MOST_RESULT_BYTES}; next; answer $id"#
    );
    let mut pool = pool(&script, 1, PATIENCE);
    submit(&mut pool, 0..7, "{}");
    let first = outcomes(&mut pool, 7).await;
    assert!(
        first[..3].iter().all(|outcome| outcome.as_ref().unwrap_err().retry == Retry::Never),
        "{first:?}"
    );
    assert!(error(&first[3]).contains("not a JSON object"));
    assert_eq!(error(&first[4]), "no stock");
    assert_eq!(first[5], Ok(None));
    submit(&mut pool, 7..8, "{}");
    assert_eq!(outcomes(&mut pool, 1).await[0], first[6], "it is the same process");
}

#[tokio::test]
async fn a_process_that_misbehaves_fails_its_open_jobs_and_is_replaced() {
    let offences = [
        ("echo out of memory >&2; exit 3", "(exit status: 3): out of memory"),
        ("sleep 600 & exit 0", "ended"),
        ("exec >&-", "closed its standard output"),
        ("echo hello", "\"hello\""),
        ("echo '{\"data\":{}}'", "missing field `id`"),
        ("answer 1", "the id 1"),
        ("cat /dev/zero", "a line of over"),
    ];
    for (offence, cause) in offences {
        let mut pool = pool(&format!("next; answer $id; next; next; {offence}; sleep 600"), 1, PATIENCE);
        submit(&mut pool, 0..3, "{}");
        let first = outcomes(&mut pool, 3).await;
        assert!(first[1..].iter().all(|outcome| error(outcome).contains(cause)), "{offence}: {first:?}");
        submit(&mut pool, 3..4, "{}");
        assert_ne!(json(&outcomes(&mut pool, 1).await[0]), json(&first[0]));
    }
}

#[tokio::test]
async fn waiting_behind_others_is_no_hang_but_being_passed_over_is() {
    let timeout = Duration::from_secs(2);
    let mut steady = pool("while next; do sleep 0.1; answer $id; done", 1, timeout);
    submit(&mut steady, 0..25, "{}");
    let mut forgetful = pool("next; while next; do answer $id; done", 1, timeout);
    submit(&mut forgetful, 0..2, "{}");
    let (steady, forgetful) = tokio::join!(outcomes(&mut steady, 25), outcomes(&mut forgetful, 2));
    assert!(steady.iter().all(Result::is_ok), "{steady:?}");
    assert!(error(&forgetful[0]).contains("timed out") && forgetful[1].is_ok());
}

#[tokio::test]
async fn jobs_are_spread_over_the_processes() {
    for (most_processes, expected) in [(3, 3), (usize::MAX, 6)] {
        let mut pool = pool("while next; do answer $id; done", most_processes, PATIENCE);
        let mut processes = std::collections::BTreeSet::new();
        for _ in 0..2 {
            submit(&mut pool, 0..6, "{}");
            processes.extend(outcomes(&mut pool, 6).await.iter().map(|outcome| json(outcome).to_owned()));
        }
        assert_eq!(processes.len(), expected);
    }
}

#[tokio::test]
async fn a_cancelled_job_loses_its_answer_or_else_its_process() {
    let mut pool = pool("next; answer $id; next; a=$id; next; answer $a; answer $id; sleep 600", 1, PATIENCE);
    submit(&mut pool, 0..2, "{}");
    let first = outcomes(&mut pool, 1).await;
    submit(&mut pool, 2..3, "{}");
    outcomes(&mut pool, 0).await;
    pool.abort(Serial(1));
    assert_eq!(outcomes(&mut pool, 1).await, first);

    submit(&mut pool, 3..4, "{}");
    outcomes(&mut pool, 0).await;
    pool.abort(Serial(3));
    submit(&mut pool, 4..5, "{}");
    assert_ne!(json(&outcomes(&mut pool, 1).await[0]), json(&first[0]));
}

//! What is wrong with a run's directory is named, and the data is left as it was.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::support::{Ended, Sandbox, files_in, wait_until};

const JOURNAL: &str = "run/nodes/n1/journal";

fn with_a_run() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.lsga("run example:ring --dir run --firings 90 --trace trace").ok();
    sandbox
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

#[track_caller]
fn assert_refused(sandbox: &Sandbox, arguments: &str, code: i32, words: &str) {
    let data = || (files_in(&sandbox.path("run")), sandbox.read("trace"));
    let before = data();
    sandbox.lsga(&format!("run --dir run --firings 9 {arguments}")).fails(code, words);
    assert!(before == data(), "the data was changed");
}

#[test]
fn a_torn_tail_is_repaired() {
    let sandbox = with_a_run();
    for tail in [&[0x21, 0, 0][..], &[0; 4096], b"\x40\0\0\0 and then the power went"] {
        let segment = files_in(&sandbox.path("run/kept-trace")).into_keys().next_back().unwrap();
        for file in [sandbox.path(JOURNAL), sandbox.path("run/coordinator/journal"), segment] {
            edit(&file, |bytes| bytes.extend(tail));
        }
        let summary = sandbox.lsga("run --dir run --firings 30 --json").json();
        sandbox.assert_whole("configs/ring.net", "trace", &summary);
    }
}

#[test]
fn damage_before_the_tail_is_refused() {
    for (file, offset) in [(JOURNAL, 3), (JOURNAL, 30), (JOURNAL, 700), ("run/coordinator/journal", 30)] {
        let sandbox = with_a_run();
        edit(&sandbox.path(file), |bytes| bytes[offset] ^= 0x10);
        assert_refused(&sandbox, "", 4, &format!("{file} is damaged at byte"));
    }
}

#[test]
fn a_wiped_node_is_refused() {
    let sandbox = with_a_run();
    fs::remove_dir_all(sandbox.path("run/nodes/n1")).unwrap();
    assert_refused(&sandbox, "", 4, "journal was wiped");
}

#[test]
fn a_rolled_back_node_is_refused_until_its_journal_is_put_back() {
    let sandbox = with_a_run();
    let old = fs::read(sandbox.path(JOURNAL)).unwrap();
    sandbox.lsga("run --dir run --firings 30").ok();
    let new = fs::read(sandbox.path(JOURNAL)).unwrap();
    let snapshot_end = 24 + u32::from_le_bytes(new[12..16].try_into().unwrap()) as usize;
    for earlier in [&old[..], &new[..(snapshot_end + new.len()) / 2]] {
        fs::write(sandbox.path(JOURNAL), earlier).unwrap();
        assert_refused(&sandbox, "", 4, "journal was rolled back");
    }
    fs::write(sandbox.path(JOURNAL), new).unwrap();
    sandbox.assert_whole(
        "configs/ring.net",
        "trace",
        &sandbox.lsga("run --dir run --firings 9 --json").json(),
    );
}

#[test]
fn a_wiped_coordinator_or_trace_is_refused() {
    let sandbox = Sandbox::new();
    let run = sandbox.start("run example:ring --nodes 1 --dir run --json");
    // Until a journal is compacted after an acknowledgement, it can give the start again, and nothing is lost.
    sandbox.wait_for_firings(1_000_000);
    for journal in ["run/coordinator/journal", "run/nodes/n0/journal"] {
        let inode = || fs::metadata(sandbox.path(journal)).unwrap().ino();
        for _ in 0..2 {
            let before = inode();
            wait_until("a compaction", || inode() != before);
        }
    }
    let firings = run.interrupt().json()["firings"].as_u64().unwrap();
    for (part, words) in
        [("kept-trace", "kept-trace was wiped"), ("coordinator", "coordinator/journal was wiped")]
    {
        let path = sandbox.path("run").join(part);
        fs::rename(&path, sandbox.path(part)).unwrap();
        sandbox.lsga("run --dir run --firings 9").fails(4, words);
        _ = fs::remove_dir_all(&path);
        fs::rename(sandbox.path(part), &path).unwrap();
    }
    assert_eq!(sandbox.lsga("run --dir run --firings 9 --json").json()["firings"], firings + 9);
}

#[test]
fn a_journal_of_another_plan_run_or_node_is_refused() {
    let sandbox = with_a_run();
    sandbox.lsga("run example:order --dir order").ok();
    sandbox.lsga("run example:ring --dir twin --firings 9").ok();
    for (other, words) in [
        ("order/nodes/n1", "another plan"),
        ("twin/nodes/n1", "another run"),
        ("run/nodes/n2", "another node"),
    ] {
        fs::copy(sandbox.path(other).join("journal"), sandbox.path(JOURNAL)).unwrap();
        assert_refused(&sandbox, "", 4, words);
    }
}

#[test]
fn a_newer_format_is_refused() {
    let sandbox = with_a_run();
    edit(&sandbox.path(JOURNAL), |bytes| bytes[8] = 3);
    assert_refused(&sandbox, "", 4, "format version 3");
    sandbox.write("run/run.json", &sandbox.read("run/run.json").replace("\"version\":2", "\"version\":7"));
    assert_refused(&sandbox, "", 2, "format version 7");
}

#[test]
fn what_is_fixed_at_creation_cannot_change() {
    let sandbox = with_a_run();
    assert_refused(&sandbox, "example:order", 2, "holds a run of another net");
    assert_refused(&sandbox, "--strategy prechoice", 2, "another plan");
    assert_refused(&sandbox, "--nodes 2", 2, "on 3 nodes");
    assert_refused(&sandbox, "--keep-trace none", 2, "--keep-trace all");
}

#[test]
fn a_second_process_on_one_directory_is_refused() {
    let sandbox = Sandbox::new();
    let run = sandbox.start("run example:ring --pace 20ms --dir run --trace trace --json");
    sandbox.wait_for_firings(1);
    sandbox.lsga("run --dir run").fails(4, "in use by another lsga process");
    sandbox.wait_for_firings(1);
    sandbox.assert_whole("configs/ring.net", "trace", &run.interrupt().json());
}

#[test]
fn the_disk_stays_bounded_and_what_was_not_kept_is_refused() {
    let sandbox = Sandbox::new();
    let ring = (0..1000).map(|index| format!("tr t{index} p{index} -> p{}\n", (index + 1) % 1000));
    sandbox.write("ring.net", &format!("pl p0 (1)\n{}", ring.collect::<String>()));
    sandbox.lsga("run ring.net --nodes 1 --dir run --keep-trace 64KB --firings 25000000").ok();
    // The events take 48 MB. A journal holds at most twice its backlog, which is up to 16 MiB at a node.
    let sizes = ["nodes", "coordinator", "kept-trace"]
        .map(|part| files_in(&sandbox.path("run").join(part)).values().map(Vec::len).sum::<usize>());
    assert!(sizes[0] < 33 << 20 && sizes[1] < 33 << 20 && sizes[2] < 1 << 20, "{sizes:?}");
    assert_refused(&sandbox, "--trace trace", 2, "keep the last 64KB");
    sandbox.lsga("trace --dir run").fails(2, "is gone");
    assert!(sandbox.lsga("trace --dir run --from kept").ok().stdout.contains("25000000"));
}

#[test]
#[ignore = "needs root, to mount a small file system"]
fn a_full_disk_stops_the_run_and_loses_nothing() {
    struct Mount<'a>(&'a Sandbox);
    impl Drop for Mount<'_> {
        fn drop(&mut self) {
            _ = self.0.command("umount").args(["--lazy", "run"]).status();
        }
    }
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("run")).unwrap();
    let mount = |options| {
        Ended::of(sandbox.command("mount").args(["-t", "tmpfs", "-o", options, "tmpfs", "run"])).ok()
    };
    mount("size=200k");
    let _mounted = Mount(&sandbox);
    sandbox.lsga("run example:kitchen --nodes 3 --dir run --trace trace").fails(4, "the disk is full");
    mount("remount,size=20m");
    sandbox.assert_whole(
        "configs/kitchen.net",
        "trace",
        &sandbox.lsga("run --dir run --firings 50 --json").json(),
    );
}

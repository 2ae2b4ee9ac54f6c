//! The verdicts of "On Characterising Distributability", figure by figure.

use lsga_planner::analysis::{ObstacleKind, Report, Standing, Verdict};

use crate::{checked, net};

pub const PURE_M: &str = "pl p (1)\npl q (1)\ntr t : a p ->\ntr u : b p q ->\ntr v : c q ->\n";

const BUSY_WAIT: &str = "pl p_at_t (1)\npl q_at_u (1)
    tr t : a p_at_t ->\ntr u : b p_at_u q_at_u ->\ntr v : c q_at_v ->
    tr p_out : tau p_at_t -> p_at_u\ntr p_in : tau p_at_u -> p_at_t
    tr q_out : tau q_at_u -> q_at_v\ntr q_in : tau q_at_v -> q_at_u\n";

const EXTERNALLY_DISTRIBUTED: &str = "pl p (1)\npl q (1)
    tr t : a p ->\ntr u : b p q ->\ntr v : tau q -> moved\ntr w : c moved ->\n";

pub const PRODUCER_CONSUMER: &str = "pl resting (1)\npl hungry (1)
    tr bake resting -> baked\ntr deliver baked -> resting shelf
    tr buy hungry shelf -> fed\ntr digest fed -> hungry\n";

/// Two tokens choose which of five chained transitions are ready. Each name ends in `copy`.
pub fn long_m(copy: &str, is_cyclic: bool) -> String {
    let mut text: String =
        ["odd", "even", "ab", "bc", "cde"].map(|place| format!("pl {place}# (1)\n")).concat();
    for (t, pool, links) in [
        ("a", "odd", "ab#"),
        ("b", "even", "ab# bc#"),
        ("c", "odd", "bc# cde#"),
        ("d", "even", "cde#"),
        ("e", "odd", "cde#"),
    ] {
        let returned = if is_cyclic { format!("{links} {pool}#") } else { String::new() };
        text += &format!("tr ready_{t}# {pool}# -> may_{t}#\ntr {t}# may_{t}# {links} -> {returned}\n");
    }
    text.replace('#', copy)
}

pub fn philosophers(seats: usize) -> String {
    let seat = |k: usize| {
        let held = format!("thinks{k} fork{k} fork{}", (k + 1) % seats);
        format!(
            "pl thinks{k} (1)\npl fork{k} (1)\ntr sit{k} {held} -> eats{k}\ntr rise{k} eats{k} -> {held}\n"
        )
    };
    (0..seats).map(seat).collect()
}

/// Gives each group of transitions a marked place to loop on, as the proof of Theorem 4.15 does.
fn with_control_places(text: &str, groups: &[&[&str]]) -> Report {
    let mut net = net(text);
    for group in groups {
        let control = net.add_place(format!("control of {}", group[0]), 1);
        for transition in net.transitions.iter_mut().filter(|t| group.contains(&t.id.as_str())) {
            transition.pre.push((control, 1));
            transition.post.push((control, 1));
        }
    }
    checked(&net)
}

/// Distributed, essentially distributed, externally distributed.
fn grades(report: &Report) -> [bool; 3] {
    [report.distributed, report.essentially_distributed, report.externally_distributed].map(Option::unwrap)
}

fn verdict(text: &str) -> Verdict {
    checked(&net(text)).verdict
}

#[test]
fn figure_1_the_lsga_net_of_busy_waiting_is_distributed() {
    let groups: [&[&str]; 3] = [&["t", "p_out"], &["u", "p_in", "q_out"], &["v", "q_in"]];
    assert_eq!(with_control_places(BUSY_WAIT, &groups).verdict, Verdict::Distributed);
}

#[test]
fn figure_2_is_externally_but_not_essentially_distributed() {
    let report = checked(&net(EXTERNALLY_DISTRIBUTED));
    assert_eq!((report.verdict, report.plain), (Verdict::OutsideTheorem, false));
    assert_eq!(grades(&report), [false, false, true]);
}

#[test]
fn figure_3_its_lsga_net_is_distributed() {
    assert_eq!(
        with_control_places(EXTERNALLY_DISTRIBUTED, &[&["t", "u", "v"], &["w"]]).verdict,
        Verdict::Distributed
    );
}

#[test]
fn figure_4_busy_waiting_is_essentially_distributed() {
    let report = checked(&net(BUSY_WAIT));
    assert_eq!((report.verdict, grades(&report)), (Verdict::Distributable, [false, true, true]));
    assert_eq!(report.standings, [Standing::Sequential; 3]);
}

#[test]
fn figure_5_the_pure_m_is_not_distributable_by_theorem_5_6() {
    let net = net(PURE_M);
    let report = checked(&net);
    assert_eq!((report.verdict, grades(&report)), (Verdict::NotDistributable, [false; 3]));
    assert_eq!((report.plain, report.one_safe, report.structural_conflict), (true, Some(true), Some(true)));
    let m = report.pure_m_witness().unwrap();
    assert_eq!((m.trace.len(), net.transition(m.transitions[1]).id.as_str()), (0, "u"));
}

#[test]
fn definition_4_8_grades_the_pure_m_by_which_ends_are_silent() {
    let one_silent = PURE_M.replace(": c", ": tau");
    assert_eq!(grades(&checked(&net(&one_silent))), [false, false, true]);
    assert_eq!(grades(&checked(&net(&one_silent.replace(": a", ": tau")))), [false, true, true]);
}

#[test]
fn figure_11_the_long_m_is_distributable_by_theorem_7_5() {
    for is_cyclic in [false, true] {
        let net = net(&long_m("", is_cyclic));
        let report = checked(&net);
        assert_eq!((report.verdict, report.pure_m), (Verdict::Distributable, Some(false)));
        let [obstacle] = &report.obstacles[..] else { panic!("{:?}", report.obstacles) };
        assert_eq!((obstacle.kind, obstacle.trace.len()), (ObstacleKind::LongM, 2));
        assert_eq!(report.standings[obstacle.cluster.index()], Standing::Replicable);
    }
}

#[test]
fn figure_13_hopkins_implementation_is_distributed_but_its_specification_is_not_distributable() {
    let common = "pl p (1)\npl q (1)\ntr a p ->\ntr b p q -> q\n";
    assert_eq!(verdict(&format!("{common}tr c q -> q")), Verdict::NotDistributable);
    assert_eq!(verdict(&format!("{common}pl copy (1)\ntr c copy -> copy")), Verdict::Distributed);
}

#[test]
fn figure_14_the_triangle_and_its_implementation_are_distributed() {
    assert_eq!(
        verdict("pl x (1)\npl y (1)\npl z (1)\ntr a x y ->\ntr b y z ->\ntr c z x ->"),
        Verdict::Distributed
    );
    assert_eq!(verdict("pl x (1)\ntr a x ->\ntr b x ->\ntr c x ->"), Verdict::Distributed);
}

#[test]
fn definition_4_5_a_ring_with_one_token_is_distributed() {
    assert_eq!(verdict("pl x (1)\ntr a x -> y\ntr b y -> z\ntr c z -> x"), Verdict::Distributed);
}

#[test]
fn definition_4_5_an_unbounded_producer_and_consumer_are_distributed() {
    let report = checked(&net(PRODUCER_CONSUMER));
    assert_eq!((report.verdict, report.one_safe), (Verdict::Distributed, Some(false)));
}

#[test]
fn theorem_5_6_five_philosophers_are_not_distributable() {
    assert_eq!(verdict(&philosophers(5)), Verdict::NotDistributable);
}

#[test]
fn definition_2_5_a_self_concurrent_transition_is_outside_the_structural_conflict_nets() {
    let report = checked(&net("pl x (2)\ntr a x -> y\ntr b y*2 -> x*2"));
    assert_eq!((report.verdict, report.structural_conflict), (Verdict::OutsideTheorem, Some(false)));
}

#[test]
fn corollary_7_6_does_not_cover_a_source_transition_or_a_repeated_label() {
    let report = checked(&net("tr spring ->"));
    assert_eq!((report.verdict, report.structural_conflict), (Verdict::OutsideTheorem, Some(true)));
    assert_eq!(verdict(&format!("{PURE_M}tr spring ->")), Verdict::OutsideTheorem);
    assert_eq!(verdict(&PURE_M.replace(": c", ": a")), Verdict::OutsideTheorem);
}

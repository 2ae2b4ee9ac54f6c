//! What cannot be read rightly is refused, with its line and the cause.

use std::path::Path;

use lsga_net::format::read_file;

use crate::{assert_refused, gzip, pnml, read, sample};

/// Puts `rest` on line 3, after a place `p` and a transition `t`.
fn with_nodes(rest: &str) -> String {
    pnml(&format!("<place id='p'/><transition id='t'/>\n{rest}"))
}

#[track_caller]
fn assert_change_refused(name: &str, old: &str, new: &str, words: &str) {
    let text = sample(name);
    let line = lsga_net::text::line_at(&text, text.find(old).expect(old));
    assert_refused(text.replacen(old, new, 1), Some(line), words);
}

#[test]
fn arcs_of_other_kinds() {
    assert_refused(with_nodes("<arc source='p' target='t' type='equal'/>"), Some(3), "unknown kind `equal`");
    assert_refused(with_nodes("<link source='p' target='t'/>"), Some(3), "unknown kind `link`");
    assert_refused("tr t p!1 ->", Some(1), "stopwatch");
    assert_refused(with_nodes("<arc source='p' target='t' type='timedInhibitor'/>"), Some(3), "nonstandard");
    assert_refused(with_nodes("<resetArc source='p' target='t' type='read'/>"), Some(3), "two kinds");
    assert_change_refused("kitchen.apt", "{2*ready}", "{} [inhibitor=\"oven\"]", "inhibitor");
    assert_change_refused("kitchen.ndr", "?1", "!-1", "stopwatch");
    assert_change_refused("kitchen.pflow", "<type>read</type>", "<type>variable</type>", "from a variable");
    assert_change_refused(
        "kitchen.pflow",
        "<type>read</type>",
        "<reference>dish</reference>",
        "from a variable",
    );
}

#[test]
fn unequal_priorities() {
    assert_change_refused(
        "pipe.pnml",
        r#""sell"><priority><value>1"#,
        r#""sell"><priority><value>2"#,
        "priorities",
    );
    assert_refused(
        with_nodes("<transition id='u' priority='2'/>"),
        Some(3),
        "`t` has priority 1 and `u` has 2",
    );
    assert_change_refused("kitchen.pnpro", r#"type="EXP""#, r#"type="IMM""#, "priorities");
    assert_refused("tr a ->\ntr b ->\npr a > b", Some(3), "priority");
}

#[test]
fn colours_guards_and_data() {
    assert_change_refused("pages.pnml", "grammar/ptnet", "grammar/symmetricnet", "coloured");
    assert_change_refused("tapaal.pnml", "3'dot", "2'dot", "no <structure>");
    assert_change_refused("kitchen.pnpro", r#"name="ready""#, r#"name="ready" domain="Dish""#, "coloured");
    assert_change_refused("kitchen.pnpro", "True", "#ready == 2", "guard");
    assert_refused(with_nodes("<arc source='p' target='t'><hlinscription/></arc>"), Some(3), "coloured");
    assert_refused(with_nodes("<transition id='u' guard='amount &gt; 3'/>"), Some(3), "guard");
    assert_refused(with_nodes("<place id='q'><type><text>store</text></type></place>"), Some(3), "`store`");
    assert_refused("SORT dish = [1,3];", Some(1), "coloured");
}

#[test]
fn numbers_that_are_no_counts() {
    let too_large = [(u64::MAX as u128 + 1).to_string(), ((1_u64 << 62) + 1).to_string()];
    for (number, words) in [("-1", "negative"), (&too_large[0], "too large"), (&too_large[1], "too large")] {
        assert_change_refused("pages.pnml", "12", number, words);
        assert_change_refused("pages.pnml", " 2 ", number, words);
        assert_change_refused("kitchen.net", "2K", number, words);
        assert_change_refused("kitchen.lola", "orders: 2", &format!("orders: {number}"), words);
        assert_change_refused("kitchen.apt", "2*orders", &format!("{number}*orders"), words);
        assert_change_refused("kitchen.pnpro", "2 * (N - 1)", number, words);
    }
    for number in ["1.5", "1,000", "1.000", "1 000", "two", "1e3"] {
        assert_change_refused("pages.pnml", "12", number, "not a whole number");
    }
    assert_change_refused("pages.pnml", " 2 ", "0", "at least 1");
    assert_change_refused("pipe.pnml", "Default,2", "Default,#(bin)", "not a whole number");
    assert_change_refused("pipe.pnml", "<value>3</value>", "<bound>3</bound>", "no number");
    assert_change_refused("kitchen.pnpro", r#"mult="K""#, r#"mult="unused""#, "template parameter");
    assert_refused(sample("kitchen.pnpro").replace("K + 1", "N + 1"), Some(5), "circular");
    assert_refused(with_nodes("<place id='q' capacity='1' initialMarking='2'/>"), Some(3), "capacity of 1");
}

#[test]
fn sums_past_the_limit() {
    let most = 1_u64 << 62;
    assert_eq!(read(format!("pl p ({most})")).unwrap().net.places[0].tokens, most);
    assert_refused(format!("pl p ({most})\npl p (1)"), Some(2), "too large");
    assert_refused(format!("pl p\ntr t {} ->", format!("p*{most} ").repeat(5)), Some(2), "too large");
    assert_refused("pl p (5E)", Some(1), "too large");
}

#[test]
fn broken_structure() {
    assert_refused(with_nodes("<arc source='p' target='nowhere'/>"), Some(3), "the id `nowhere`");
    assert_refused(with_nodes("<arc source='p' target='p'/>"), Some(3), "joins two places");
    assert_refused(with_nodes("<arc source='p'/>"), Some(3), "no `target`");
    assert_refused(with_nodes("<place/>"), Some(3), "no `id`");
    for node in
        ["<place id='p'/>", "<place id='t'/>", "<transition id='t'/>", "<referencePlace id='p' ref='p'/>"]
    {
        assert_refused(with_nodes(node), Some(3), "duplicate id");
    }
    assert_refused(
        with_nodes(&"<page><net><place id='inner'/></net></page>".repeat(2)),
        Some(3),
        "duplicate id",
    );
    assert_refused(with_nodes("<referencePlace id='r' ref='r'/>"), Some(3), "cycle");
    assert_refused(with_nodes("<referencePlace id='r' ref='t'/>"), Some(3), "other kind");
    assert_refused(
        with_nodes("<place id='q'><initalMarking>1</initalMarking></place>"),
        Some(3),
        "did you mean",
    );
    assert_refused(
        with_nodes("<transition id='u'><type>OR</type></transition>"),
        Some(3),
        "unknown type `OR`",
    );
    assert_refused(with_nodes("<group><place id='q'/></group>"), Some(3), "inside a <group>");
    assert_change_refused("kitchen.lola", "CONSUME orders", "CONSUME ordres", "did you mean `orders`?");
    assert_change_refused("kitchen.lola", "TRANSITION idle", "TRANSITION take", "duplicate id");
    assert_change_refused("kitchen.apt", "tidy: ", "mop: ", "no transition `mop`");
    assert_change_refused("kitchen.ndr", "e oven 7", "e owen 7", "did you mean `oven`?");
    assert_change_refused("kitchen.ndr", "e oven 7 ?1", "e take 7 1", "priority");
    assert_change_refused("kitchen.ndr", "oven 1 w", "take 1 w", "duplicate id");
    assert_change_refused("kitchen.ndr", "oven 1 w", "oven 1", "expected a line of the form");
    assert_change_refused("kitchen.ndr", "take 0 w", "take 0 x", "expected the times");
    assert_change_refused("kitchen.pflow", "<sourceId>6</sourceId>", "", "has no <sourceId>");
    assert_change_refused("kitchen.pflow", "<roles>", "<roles><place><tokens/></place>", "does not know");
}

#[test]
fn slips_in_a_typed_net() {
    assert_refused("tr a p -> q\ntr b q r\npl p (1)", Some(2), "expected `->`");
    assert_refused("tr a p -> q\nplace r", Some(2), "found `place`");
    assert_refused("tr a p → q", Some(1), "expected `->`");
    assert_refused("tr a p -> q, r", Some(1), "found `,`");
    assert_refused("tr a p -> net q", Some(1), "keyword");
    for slip in ["pl orders 5", "pl orders = 5 # many\ntr t orders ->", "pl orders [5]"] {
        assert_refused(slip, Some(1), "write `pl orders (5)`");
    }
    assert!(read("pl orders : 5").unwrap().notices[0].contains("write `pl orders (5)`"));
    assert_eq!(read("pl orders 5 -> 6").unwrap().net.transitions.len(), 2);
    assert_refused("tr {a p -> q\ntr {b} q ->", Some(1), "never closed");
}

#[test]
fn a_file_never_loads_as_an_empty_net() {
    assert_refused("", None, "empty");
    assert_refused(" \n", None, "empty");
    assert_refused("<pnml/>", None, "no net");
    assert_refused(pnml(""), None, "the net is empty");
    assert_refused("net nothing", None, "the net is empty");
    assert_refused("<bpmn><place id='p'/></bpmn>", Some(1), "not a net");
}

#[test]
fn other_tools_files_are_named() {
    assert_refused("12\n  de.renew.gui.CPNDrawing 0", Some(1), "Renew");
    assert_refused("<?xml version='1.0'?>\n<Snoopy version='2'/>", Some(2), "Snoopy");
    assert_refused("<pnml><net type='urn:x/yawl'><place id='p'/></net></pnml>", Some(1), "YAWL");
    assert_refused(".type LTS\n.states s", Some(1), "transition system");
    for (text, words) in [
        ("|0|\n|\nf 0 2 0 1 0 0 0", "GreatSPN's older .net/.def format; import it"),
        ("<workspaceElements/>", "CPN Tools"),
        ("<b:definitions xmlns:b='http://www.omg.org/spec/BPMN/20100524/MODEL'/>", "BPMN diagram; convert"),
        ("<net xmlns='http://pdv.cs.tu-berlin.de/TimeNET/schema/eDSPN'/>", "TimeNET"),
        ("<TPN name='x'/>", "Roméo"),
        ("place \"start\" init 1;", "Woflan"),
        ("spn [cell] {", "ANDL"),
        ("source clock.ndr\nsync 2", "Tina script"),
        (".model adder\n.graph", "Petrify"),
        ("{ \"places\": [] }", "JSON"),
        ("<document><chapter/></document>", "not a net"),
    ] {
        let error = lsga_net::format::read_bytes(text.as_bytes(), "model.net", None).unwrap_err();
        assert!(error.cause.contains(words) && error.line == Some(1), "{error}");
    }
}

#[test]
fn every_truncation_of_xml_and_gzip() {
    for name in ["pages.pnml", "kitchen.pnpro", "kitchen.pflow"] {
        let text = sample(name);
        for bytes in [text.trim_end().as_bytes(), &gzip(text.as_bytes())] {
            for length in 0..bytes.len() {
                assert!(read(&bytes[..length]).is_err(), "{name} cut at {length}");
            }
        }
    }
    assert_refused("<pnml>\n<net>\n<place id='p'/>", Some(3), "truncated");
    assert_refused("<pnml>\n<net>\n<place id='p", Some(3), "truncated");
}

#[test]
fn malformed_xml() {
    assert_refused(with_nodes("<place id='q'></transition>"), Some(3), "malformed");
    assert_refused(with_nodes("<place id='q' id='r'/>"), Some(3), "malformed");
    assert_refused(with_nodes("<place id='q'><name>R & D</name></place>"), Some(3), "&amp;");
    assert_refused(format!("{0}\n{0}", with_nodes("")), Some(4), "second document");
}

#[test]
fn a_missing_file_or_a_folder() {
    let error = read_file(Path::new("no/such.pnml"), None).unwrap_err();
    assert_eq!(error.to_string(), "no/such.pnml: there is no such file");
    assert!(read_file(&crate::samples(), None).unwrap_err().cause.contains("folder"));
}

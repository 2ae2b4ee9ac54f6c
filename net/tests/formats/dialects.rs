//! Each format and editor's spelling gives the net that it means.

use lsga_net::Point;
use lsga_net::format::read_bytes;

use crate::{assert_refused, net, outline, pnml, read, sample};

#[track_caller]
fn assert_sample(name: &str, expected: &[&str], notices: &[&str]) {
    let loaded = read(sample(name)).unwrap();
    assert_eq!(outline(&loaded.net), expected);
    assert_eq!(loaded.notices.len(), notices.len(), "{:?}", loaded.notices);
    for (notice, words) in loaded.notices.iter().zip(notices) {
        assert!(notice.contains(words), "{notice}");
    }
}

#[test]
fn tina() {
    let expected = [
        "orders=2003 oven=1 ready=0 done=0 spare=1",
        "take: orders*1 -> ready*2 spare*1",
        "bake [bake {hot}]: oven*1 ready*2 spare*1 -> oven*1 done*1",
        "tidy [(silent)]: done*1 ->",
    ];
    assert_sample("kitchen.net", &expected, &["read arc", "timing"]);
    let net = net(sample("kitchen.net"));
    assert_eq!((net.name.as_str(), net.places[3].name.as_deref()), ("Küche", Some("finished")));
}

#[test]
fn tina_as_people_type_it() {
    let net = net("  tr 注文:受付\tin-tray * 2->out.1 # remark\n\n\u{a0}pl in-tray ( 4 )\ntr हिंदी -> out.1");
    assert_eq!(outline(&net), ["in-tray=4 out.1=0", "注文 [受付]: in-tray*2 -> out.1*1", "हिंदी: -> out.1*1"]);
}

#[test]
fn tina_lists_may_go_on_over_lines() {
    assert_eq!(outline(&net("tr t a\nb ->\na\np2\n  c\npl b"))[1], "t: a*1 b*1 -> a*1 p2*1 c*1");
}

#[test]
fn tinas_drawing() {
    let expected = [
        "orders=2000 prêt à cuire=0 oven=1",
        "take: orders*1 -> prêt à cuire*2",
        "7 [bake {hot}]: prêt à cuire*2 oven*1 -> oven*1",
        "tidy [(silent)]: orders<3 ->",
    ];
    assert_sample("kitchen.ndr", &expected, &["read arc", "timing"]);
    let drawing = net(sample("kitchen.ndr"));
    assert_eq!((drawing.name.as_str(), drawing.places[1].name.as_deref()), ("Küche", Some("on the\ntray")));
    assert_eq!(drawing.transitions[2].position, Some(Point { x: 360.0, y: 140.0 }));
    assert!(read("p 1 2 p 0 n").unwrap().notices[0].contains("truncated"));
}

#[test]
fn tinas_notes_in_both_spellings() {
    for (net_note, drawing_note) in [("nt", "n"), ("an", "a")] {
        let typed = net(format!("tr t p -> q\n{net_note} n0 1 {{a note}}\ntr u q -> an"));
        assert_eq!(outline(&typed)[1..], ["t: p*1 -> q*1", "u: q*1 -> an*1"]);
        let drawn = net(format!("{drawing_note} 5.0 5.0 n0 1 {{a note}}\np 1 2 p 3 n\nh x"));
        assert_eq!(outline(&drawn), ["p=3"]);
    }
}

#[test]
fn pneditor_with_a_subnet() {
    let expected = ["1=3 2=1", "3 [fermer la cuisine à clé]: 2<2 1! ->", "5: 1*2 2*1 -> 2*1"];
    assert_sample("kitchen.pflow", &expected, &["data fields", "static places as `shared`: `2`", "read arc"]);
    let net = net(sample("kitchen.pflow"));
    assert_eq!((net.name.as_str(), net.places[0].name.as_deref()), ("Küche", Some("orders")));
    assert_eq!(net.places[0].position, Some(Point { x: -40.0, y: 20.0 }));
}

#[test]
fn later_petriflow_and_petrinator() {
    let process = |transition: &str, weight: &str, more: &str| {
        format!(
            "<process><place><id>p</id><title>inbox</title></place>
             <transition><id>t</id><title>sort</title>{transition}</transition>{more}
             <arc><type>regular_pt</type><sourceId>p</sourceId><destinationId>t</destinationId>
             <multiplicity>{weight}</multiplicity></arc></process>"
        )
    };
    let plain = read(process("<guard>none</guard><timed>false</timed>", "2", "")).unwrap();
    assert_eq!(outline(&plain.net)[1], "t [sort]: p*2 ->");
    assert!(plain.net.places[0].name.as_deref() == Some("inbox") && plain.notices.is_empty());

    assert_refused(process("<guard>open</guard>", "1", ""), Some(2), "the guard `open`");
    assert_refused(process("", "1", "<extends><id>base</id></extends>"), Some(2), "extends another");
    assert_refused(process("", "batch", ""), Some(3), "from a variable");
    let timed = process("<timed>true</timed>", "1", "");
    assert!(read(&timed).unwrap().notices[0].contains("ignored: timing"));
    assert!(crate::times::timed(&timed).unwrap_err().cause.contains("Petrinator's times"));
}

#[test]
fn tapaals_components_are_joined_by_their_shared_nodes() {
    let expected = [
        "Depot.idle=1 van=2 Café.idle=0",
        "Depot.work [work]: -> van*3",
        "close: Depot.idle*1 van<2 -> Café.idle*1",
        "Café.work [work]: van*1 ->",
    ];
    assert_sample("post.tapn", &expected, &[]);
    let alone = read_bytes(sample("post.tapn").as_bytes(), "input", Some("Depot")).unwrap();
    assert_eq!(outline(&alone.net), ["idle=1 van=2", "work: -> van*3", "close: idle*1 ->"]);
    assert!(alone.notices[0].contains("read alone"));
}

#[test]
fn a_net_in_a_module_counts_unless_there_is_one_outside() {
    let module = "<module><net id='m'><place id='inner'/></net><finalmarkings/></module>";
    assert_eq!(outline(&net(format!("<pnml>{module}</pnml>"))), ["inner=0"]);
    assert_eq!(outline(&net(format!("<pnml>{module}<net><place id='outer'/></net></pnml>"))), ["outer=0"]);
}

#[test]
fn lola() {
    let expected = [
        "orders=3 prêt=0 oven=1 7=0",
        "take: orders*1 -> prêt*2",
        "oven: prêt*2 oven*1 -> oven*1 7*1",
        "idle: ->",
    ];
    assert_sample("kitchen.lola", &expected, &["fairness"]);
}

#[test]
fn apt() {
    let expected = [
        "orders=3 ready=0 oven=1 7=0",
        "take: orders*1 -> ready*2",
        "bake [bake hot]: ready*2 oven*1 -> oven*1 7*1",
        "tidy [(silent)]: 7*1 ->",
    ];
    assert_sample("kitchen.apt", &expected, &[]);
}

#[test]
fn greatspn_project() {
    let expected = ["orders=4 ready=0", "take: orders*1 -> ready*2", "bake: ready*1 ->"];
    assert_sample("kitchen.pnpro", &expected, &["timing, rates"]);
    assert_eq!(net(sample("kitchen.pnpro")).transitions[0].position, Some(Point { x: 120.0, y: 40.0 }));
}

#[test]
fn pages_references_and_final_markings() {
    let take = "take [prendre & gérer la crêpe]: orders*2 -> ready*1";
    assert_sample("pages.pnml", &["orders=12 ready=0", take, "tidy [(silent)]: ready*1 ->"], &[]);
    let net = net(sample("pages.pnml"));
    assert_eq!((net.name.as_str(), net.places[0].name.as_deref()), ("Küche", Some("<orders>")));
    assert_eq!(net.transitions[0].position, Some(Point { x: 100.0, y: 40.0 }));
    assert_eq!(
        net.places[0].position,
        Some(Point { x: 20.0, y: 160.0 }),
        "the second page goes below the first"
    );
}

#[test]
fn pipe_with_a_capacity() {
    let expected = [
        "shelf=1 bin=0 shelf_free=2",
        "stock [fill up]: shelf_free*2 -> shelf*2",
        "sell: shelf*1 -> shelf_free*1",
    ];
    assert_sample("pipe.pnml", &expected, &["complement place", "timing, rates"]);
}

#[test]
fn markings_and_capacities_in_other_spellings() {
    let place = |content: &str| pnml(&format!("<place id='p'>{content}</place>"));
    let marking = |content: &str| format!("<initialMarking>{content}</initialMarking>");
    for (content, expected) in [
        ("<capacity><value>Default,3</value></capacity>".to_owned(), "p=0 p_free=3"),
        ("<toolspecific tool='x'><bound capacity='2'/></toolspecific>".to_owned(), "p=0 p_free=2"),
        ("<tokens>4</tokens>".to_owned(), "p=4"),
        (marking("<token><value>5</value></token>"), "p=5"),
        (marking("<text>[]</text>").repeat(3), "p=3"),
        (marking("0").repeat(2), "p=0"),
    ] {
        assert_eq!(outline(&net(place(&content))), [expected], "{content}");
    }
    for (content, words) in [
        (marking("1").repeat(2), "a second <initialMarking>"),
        (marking("").repeat(2), "a second <initialMarking>"),
        (marking(&"<token><value>1</value></token>".repeat(2)), "no number"),
        (marking("<text>3</text><colors><color>green</color></colors>"), "coloured net"),
        ("<valueTokens><token>7</token></valueTokens>".to_owned(), "coloured net"),
    ] {
        assert_refused(place(&content), Some(2), words);
    }
}

#[test]
fn renews_black_token_and_an_informational_arc() {
    let arcs = "<place id='p'/><place id='q'/><transition id='t'/>
        <arc source='p' target='t'><inscription><text>[]</text></inscription></arc>
        <arc source='q' target='t'><toolspecific tool='x'><informational>true</informational></toolspecific></arc>";
    assert_eq!(outline(&net(pnml(arcs)))[1], "t: p*1 q*1 -> q*1");
}

#[test]
fn woped_subprocesses_are_flattened_and_operators_kept_apart() {
    let expected = [
        "in=1 mid=0 out=0",
        "x_op_1 [choose]: in*1 -> mid*1",
        "x_op_2 [choose]: in*1 -> out*1",
        "blank: out*1 ->",
    ];
    assert_sample("woped.pnml", &expected, &[]);
}

#[test]
fn tapaal() {
    assert_sample(
        "tapaal.pnml",
        &["box=3 van=0", "load: box*2 -> van*2", "drop: van*1 -> box*5"],
        &["timing"],
    );
}

#[test]
fn yasper() {
    let expected = [
        "a=0 b=0 c=0 key=0",
        "check: b*1 key*1 -> b*1 key*1",
        "route_1 [route]: a*1 -> b*1",
        "route_2 [route]: a*1 -> c*1",
    ];
    assert_sample("yasper.pnml", &expected, &["XOR", "read arc"]);
}

#[test]
fn a_bare_net_with_prefixed_names() {
    let text =
        "<x:net xmlns:x='urn:x'><x:place id='p'><x:initialMarking>2</x:initialMarking></x:place></x:net>";
    assert_eq!(outline(&net(text)), ["p=2"]);
}

#[test]
fn a_complement_place_avoids_the_users_names_and_spares_a_loop() {
    let net = net(pnml(
        "<place id='p' capacity='1' initialMarking='1'/><place id='p_free'/><transition id='t'/>
         <arc source='p' target='t'/><arc source='t' target='p'/>",
    ));
    assert_eq!(outline(&net), ["p=1 p_free=0 p_free_2=0", "t: p*1 -> p*1"]);
}

#[test]
fn consumed_tokens_count_towards_a_read_arc() {
    assert_eq!(outline(&net("tr t p?3 p*2 p?1 -> q"))[1], "t: p*3 -> p*1 q*1");
}

#[test]
fn repeated_arcs_add_up() {
    let arcs = "<arc id='a' source='p' target='t'/><arc id='b' source='p' target='t' inscription='2'/>";
    assert_eq!(outline(&net(pnml(&format!("<place id='p'/><transition id='t'/>{arcs}"))))[1], "t: p*3 ->");
    assert_eq!(outline(&net("tr t p p*2 ->\ntr t p ->"))[1], "t: p*4 ->");
}

#[test]
fn unknown_elements_are_skipped() {
    let net = net(pnml(
        "<legend><entry colour='red'>hot</entry></legend><?editor zoom?>
         <toolspecific tool='x'><place id='ghost'/></toolspecific>
         <place id='p'><owner><text>7</text></owner></place><transition id='t'><cost>3</cost></transition>
         <arc id='a' source='p' target='t'><bend/><toolspecific tool='x'><type>spline</type></toolspecific></arc>",
    ));
    assert_eq!(outline(&net), ["p=0", "t: p*1 ->"]);
}

#[test]
fn only_a_mark_or_the_label_tau_makes_a_transition_silent() {
    let named = "<transition id='t'><name><text>tau</text></name></transition>
                 <transition id='u'><name><text/></name></transition>";
    assert_eq!(outline(&net(pnml(named)))[1..], ["t [tau]: ->", "u: ->"]);
    let loaded = read("tr a : tau ->\ntr b : {tau} ->\ntr tau ->").unwrap();
    assert_eq!(outline(&loaded.net)[1..], ["a [(silent)]: ->", "b [tau]: ->", "tau: ->"]);
    assert!(loaded.notices[0].contains("`tau` is visible"));
}

#[test]
fn one_of_several_nets_is_chosen_by_id_name_or_number() {
    let text = "<pnml><net id='hot' type='x/symmetricnet'/>
        <net id='cold'><place id='p'/><name><text>Cold store</text></name></net></pnml>";
    let chosen = |choice| read_bytes(text.as_bytes(), "input", Some(choice));
    for choice in ["cold", "Cold store", "2"] {
        assert_eq!(outline(&chosen(choice).unwrap().net), ["p=0"]);
    }
    assert!(chosen("hot").unwrap_err().cause.contains("coloured"));
    assert!(chosen("warm").unwrap_err().cause.contains("holds `hot`, `cold`"));
    assert_refused(text, None, "choose one with --net: `hot`, `cold`");
}

#[test]
fn content_beats_the_extension() {
    let loaded = read_bytes(sample("kitchen.lola").as_bytes(), "saved/kitchen.net", None).unwrap();
    assert_eq!((loaded.net.name.as_str(), loaded.net.transitions.len()), ("kitchen", 3));
}

#[test]
fn older_greatspn_files_keep_their_weights() {
    for (kind, weight) in [("kind", "mult"), ("kind", "multiplicity"), ("type", "multiplicity")] {
        let text = format!(
            "<project><gspn name='g'><nodes><place name='egg'/><place name='cake'/><transition name='bake'/></nodes>
             <edges><arc tail='egg' head='bake' {kind}='INPUT' {weight}='6'/>
             <arc tail='bake' head='cake' {kind}='OUTPUT' {weight}='4'/></edges></gspn></project>"
        );
        assert_eq!(outline(&net(text))[1], "bake: egg*6 -> cake*4");
    }
}

#[test]
fn a_transition_may_be_called_silent() {
    for (mark, is_silent) in [
        ("<silent>true</silent>", true),
        ("<silent><text>True</text></silent>", true),
        ("<toolspecific tool='x'><silent value='true'/></toolspecific>", true),
        ("<silent>false</silent>", false),
    ] {
        let read = net(pnml(&format!("<transition id='t'>{mark}</transition>")));
        assert_eq!(read.transitions[0].label.is_none(), is_silent, "{mark}");
    }
}

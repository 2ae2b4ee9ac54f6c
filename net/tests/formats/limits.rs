//! The stated limits hold, and nothing outside the file is read.

use lsga_net::format::read_file;

use crate::{assert_refused, gzip, net, outline, pnml};

#[test]
fn entities_are_not_expanded() {
    for entity in ["'5'", "SYSTEM 'count.txt'"] {
        let doctype = format!("<!DOCTYPE pnml [<!ENTITY n {entity}>]>");
        assert_eq!(outline(&net(doctype.clone() + &pnml("<place id='p'/>"))), ["p=0"]);
        let used = pnml("<place id='p'><initialMarking><text>&n;</text></initialMarking></place>");
        assert_refused(doctype.clone() + &used, Some(2), "entity");
        assert_refused(doctype + &pnml("<place id='&n;'/>"), Some(2), "entity");
    }
    let defaults = "<!DOCTYPE pnml [<!ATTLIST arc type CDATA 'inhibitor'>]>".to_owned();
    assert_refused(defaults + &pnml("<place id='p'/>"), Some(1), "default values");
}

#[test]
fn nesting() {
    let nested = |tag: &str, depth| format!("<{tag}>").repeat(depth) + &format!("</{tag}>").repeat(depth);
    assert_eq!(outline(&net(pnml(&(nested("page", 250) + "<place id='p'/>")))), ["p=0"]);
    assert_refused(pnml(&nested("page", 100_000)), Some(2), "limit of 256");
    assert_refused(
        pnml(&format!("<place id='p'>{}</place>", nested("name", 100_000))),
        Some(2),
        "limit of 256",
    );
    let brackets = format!("<project><gspn><nodes><place name='p' marking='{}'/>", "(".repeat(100_000));
    assert_refused(brackets + "</nodes></gspn></project>", Some(1), "limit of 64");
}

#[test]
fn a_long_chain_of_references() {
    let chain: String =
        (0..100_000).map(|i| format!("<referencePlace id='r{i}' ref='r{}'/>", i + 1)).collect();
    let net = net(pnml(&(chain + "<place id='r100000'/><transition id='t'/><arc source='r0' target='t'/>")));
    assert_eq!(outline(&net)[1], "t: r100000*1 ->");
}

#[test]
fn decompressed_size() {
    let bomb = gzip(&[b' '; 1 << 20]).repeat(2000);
    assert_refused(bomb, Some(1), "200 times");
}

#[test]
fn the_size_of_one_element() {
    assert_refused(pnml(&format!("<place id='{}'/>", "p".repeat(33 << 20))), Some(2), "32 MiB");
}

#[test]
fn file_size() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len((1 << 30) + 1).unwrap();
    assert!(read_file(file.path(), None).unwrap_err().cause.contains("1 GiB"));
}

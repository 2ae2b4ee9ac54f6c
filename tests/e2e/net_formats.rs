//! The flags and names by which a net or a script is read, and the refusal to write what a format lacks.

use crate::support::Sandbox;

#[test]
fn a_legacy_file_is_read_once_its_encoding_is_named() {
    let sandbox = Sandbox::new();
    std::fs::write(sandbox.path("old.ndr"), b"p 10 10 {th\xe9} 2 n\nh old\n").unwrap();
    sandbox.lsga("convert old.ndr").fails(2, "--encoding");
    sandbox.lsga("convert old.ndr --encoding latin-99").fails(2, "no encoding is called");
    assert!(
        sandbox.lsga("convert old.ndr --encoding latin1 --format net").ok().stdout.contains("pl {thé} (2)")
    );
}

#[test]
fn a_net_is_not_converted_to_a_format_that_lacks_its_arcs() {
    let sandbox = Sandbox::new();
    sandbox.write("clear.net", "pl p (3)\ntr t p** -> q");
    sandbox.write("out.net", "as it was");
    sandbox.lsga("convert clear.net -o out.net").fails(2, "no reset arcs");
    assert_eq!(sandbox.read("out.net"), "as it was");
    assert!(sandbox.lsga("convert clear.net").ok().stdout.contains(r#"<type value="reset"/>"#));
}

#[test]
fn a_fault_script_may_be_an_example() {
    let sandbox = Sandbox::new();
    let simulate =
        |flags: &str| sandbox.lsga(&format!("simulate example:order --nodes 3 --seed 1 --json {flags}"));
    let by_name = simulate("--faults example:bad-network").json();
    assert_eq!(by_name, simulate("--faults configs/faults/bad-network.toml").json());
    assert_ne!(by_name, simulate("").json());
    simulate("--faults example:partitoin").fails(2, "did you mean partition?");
    simulate("--faults example:ring").fails(2, "not a fault script");
    sandbox.lsga("check example:crash").fails(2, "not a net");
}

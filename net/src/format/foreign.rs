//! Says what a file is when it is no net that lsga reads, and how to get one from it.

use super::xml::Element;

const GREATSPN_CLASSIC: &str = "this is GreatSPN's older .net/.def format; import it into the GreatSPN \
    editor, and save it as a .PNPRO project or export it as PNML";

/// For an XML document with this root.
pub(super) fn describe_xml(root: &Element) -> Option<&'static str> {
    let mentions = |word: &str| root.attributes().any(|(_, value)| value.contains(word));
    Some(match root.name().to_ascii_lowercase().as_str() {
        "net" if mentions("TimeNET") => "this is a TimeNET model; export it from TimeNET as PNML",
        "snoopy" => "this is a native Snoopy file; export it from Snoopy as PNML",
        "workspaceelements" => {
            "this is a CPN Tools model, a coloured net whose inscriptions are ML code; lsga needs it as \
             PNML: export it if it uses no colours, and else redraw it as a symmetric net"
        }
        "definitions" if mentions("BPMN") || mentions("bpmn") => {
            "this is a BPMN diagram; convert it to a Petri net with ProM or pm4py, and export that as PNML"
        }
        "ptml" => {
            "this is a process tree; convert it to a Petri net with ProM or pm4py, and export that as PNML"
        }
        "epml" => {
            "this is an event-driven process chain; convert it to a Petri net with ProM, and export that as PNML"
        }
        "specificationset" => {
            "this is a YAWL specification; convert it to a Petri net with ProM, and export that as PNML"
        }
        "tpn" | "romeo-project" => {
            "this is a Roméo model; import it into Coloane, and export it from there as Tina's .net"
        }
        "tpn-editor" => "this is an ORIS model; lsga needs it as PNML or Tina's .net",
        "sbml" => "this is an SBML model; import it into Snoopy, and export it from there as PNML",
        "log" => {
            "this is an event log, not a net; discover a net with ProM or pm4py, and export that as PNML"
        }
        "svg" | "mxfile" | "mxgraphmodel" | "graphml" => {
            "this is a drawing, which does not say what its shapes mean; export the net from its editor as PNML"
        }
        "html" => "this is a web page, not a net; download the raw file",
        _ => return None,
    })
}

/// For a text that starts with `head`.
pub(super) fn describe_text(head: &str) -> Option<&'static str> {
    let words: Vec<&str> = head.split_whitespace().take(3).collect();
    Some(match words[..] {
        _ if head.contains("de.renew.") || head.contains("CH.ifa.draw.") => {
            "this is a native Renew drawing; export it from Renew as a P/T net in PNML"
        }
        _ if head.starts_with("version https://git-lfs") => "this is a Git LFS pointer; run `git lfs pull`",
        _ if head.starts_with("{\\rtf") => "this is rich text; save it as plain text",
        ["|0|" | "|256", ..] => GREATSPN_CLASSIC,
        ["source" | "load", file, ..] if [".net", ".ndr", ".tpn"].iter().any(|end| file.ends_with(end)) => {
            "this is a Tina script that composes nets; lsga needs the composed net as one .net file"
        }
        ["PEP", ..] => "this is a PEP net; lsga needs it as PNML or Tina's .net",
        ["P", "M", "PRE,POST"] => "this is an INA net; lsga needs it as PNML or Tina's .net",
        ["place", name, ..] if name.starts_with('"') => {
            "this is a Woflan .tpn net; import it into ProM, and export it from there as PNML"
        }
        ["pn" | "qpn" | "xpn" | "spn" | "gspn" | "xspn" | "colpn" | "colspn", name, ..]
            if name.starts_with('[') =>
        {
            "this is an ANDL net; import it into Snoopy, and export it from there as PNML"
        }
        [".model" | ".inputs" | ".outputs" | ".dummy", ..] => {
            "this is a Petrify .g file; lsga needs the net as PNML or Tina's .net"
        }
        ["digraph" | "strict", ..] => {
            "this is a Graphviz drawing, which does not say what its shapes mean; export the net as PNML"
        }
        _ if head.strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with('"')) => {
            "this is JSON, in which nets have no standard form; export the net from its editor as PNML"
        }
        _ => return None,
    })
}

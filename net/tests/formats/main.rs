//! Reading, writing and drawing nets.

mod arcs;
mod colours;
mod corpus;
mod decoding;
mod dialects;
mod drawing;
mod guards;
mod limits;
mod properties;
mod records;
mod refusals;
mod times;
mod writing;

use std::path::PathBuf;

use lsga_net::format::{self, Format, Loaded};
use lsga_net::{Bag, InputError, Net};

fn samples() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/formats/samples")
}

fn sample(name: &str) -> String {
    std::fs::read_to_string(samples().join(name)).unwrap()
}

fn read(text: impl AsRef<[u8]>) -> Result<Loaded, InputError> {
    format::read_bytes(text.as_ref(), "input", None)
}

fn net(text: impl AsRef<[u8]>) -> Net {
    read(text).unwrap().net
}

/// A PNML document whose `body` starts on line 2.
fn pnml(body: &str) -> String {
    format!("<pnml><net id='n'><page id='g'>\n{body}</page></net></pnml>")
}

fn written(net: &Net, format: Format) -> (String, Vec<String>) {
    let mut bytes = Vec::new();
    let notices = format::write(net, format, &mut bytes).unwrap();
    (String::from_utf8(bytes).unwrap(), notices)
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    std::io::Write::write_all(&mut encoder, bytes).unwrap();
    encoder.finish().unwrap()
}

/// The places with their tokens, then a line for each transition. It relies on no writer under test.
/// An inhibitor arc is `p<2`, and a reset arc `p!`.
fn outline(net: &Net) -> Vec<String> {
    let side = |bag: &Bag| bag.iter().map(|&(p, n)| format!(" {}*{n}", net.place(p).id)).collect::<String>();
    let places: Vec<_> = net.places.iter().map(|place| format!("{}={}", place.id, place.tokens)).collect();
    let transitions = net.transitions.iter().map(|t| {
        let label = t.label.as_deref().unwrap_or("(silent)");
        let label = if label == t.id { String::new() } else { format!(" [{label}]") };
        let inhibitors = t.inhibitors.iter().map(|&(p, n)| format!(" {}<{n}", net.place(p).id));
        let tests: String =
            inhibitors.chain(t.resets.iter().map(|&p| format!(" {}!", net.place(p).id))).collect();
        format!("{}{label}:{}{tests} ->{}", t.id, side(&t.pre), side(&t.post))
    });
    [places.join(" ")].into_iter().chain(transitions).collect()
}

#[track_caller]
fn assert_refused(text: impl AsRef<[u8]>, line: Option<usize>, words: &str) {
    let error = read(text).expect_err(words);
    assert!(error.cause.contains(words), "expected `{words}` in: {error}");
    assert_eq!(error.line, line, "{error}");
}

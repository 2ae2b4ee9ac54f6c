//! Text as systems and editors save it.

use lsga_net::text::{decode, line_at, open_lines, parse_toml, read_text, suggest, xml_escape};

use lsga_net::format::ReadOptions;

use crate::{assert_refused, gzip, net, pnml, sample, samples};

/// The same text in each Unicode encoding, with and without a mark, with each line end, and gzipped.
fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let mut forms = vec![gzip(text.as_bytes())];
    for (mark, line_end) in [("", "\n"), ("", "\r\n"), ("\u{feff}", "\r\n"), ("\u{feff}", "\r")] {
        let text = mark.to_owned() + &text.replace('\n', line_end);
        forms.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        forms.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
        forms.push(text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect());
        forms.push(text.chars().flat_map(|c| u32::from(c).to_be_bytes()).collect());
        forms.push(text.into_bytes());
    }
    forms
}

#[test]
fn every_sample_reads_the_same_however_it_is_saved() {
    for entry in samples().read_dir().unwrap() {
        let text = sample(entry.unwrap().file_name().to_str().unwrap());
        for bytes in saved_forms(&text) {
            assert_eq!(net(bytes), net(&text));
        }
    }
}

#[test]
fn characters_and_line_ends_may_straddle_two_reads() {
    // The line has an odd length in each encoding's units, so the reads end at every point of it.
    let text = "a𝄞é語e\n".repeat(70_000) + "last";
    let file = tempfile::NamedTempFile::new().unwrap();
    for bytes in saved_forms(&text) {
        std::fs::write(&file, bytes).unwrap();
        assert!(read_text(file.path()).unwrap() == text);
        let lines =
            open_lines(file.path()).unwrap().map(|line| line.map(|line| (line.number, line.text)).unwrap());
        assert!(lines.eq((1..).zip(text.lines().map(str::to_owned))));
    }
}

#[test]
fn declared_legacy_encodings() {
    for (label, name) in
        [("ISO-8859-1", "Größe"), ("windows-1251", "Ні"), ("Shift_JIS", "注文"), ("Cp1250", "Łódź")]
    {
        let padding = " ".repeat(100_000);
        let text = format!(
            "<?xml version='1.0' encoding='{label}'?>{padding}{}",
            pnml(&format!("<place id='{name}'/>"))
        );
        let (bytes, ..) = encoding_rs::Encoding::for_label(label.as_bytes()).unwrap().encode(&text);
        assert_eq!(net(bytes).places[0].id, name);
    }
    let pipe = b"<?pipe.petrinet.xml version='1.0' encoding='iso-8859-1'?><net><place id='\xe9'/></net>";
    assert_eq!(net(pipe).places[0].id, "é");
    assert_refused("<?xml version='1.0' encoding='EBCDIC'?><pnml/>", None, "`EBCDIC` is not supported");
}

#[test]
fn a_declaration_left_behind_when_a_file_was_saved_as_utf8() {
    for label in ["ISO-8859-1", "us-ascii", "UTF-16"] {
        let text = format!("<?xml version='1.0' encoding='{label}'?>{}", pnml("<place id='Größe'/>"));
        assert_eq!(net(text).places[0].id, "Größe");
    }
}

#[test]
fn undeclared_legacy_bytes_are_refused_at_their_line() {
    assert_refused(b"pl a\r\npl b\r\npl Gr\xf6\xdfe\r\n", Some(3), "save it as UTF-8");
    assert_refused(b"<pnml>\n<net>\n<place id='\xe9'/></net></pnml>", Some(3), "save it as UTF-8");
    assert_eq!(decode(b"a = 1\nb = '\xe9'", "run.toml").unwrap_err().line, Some(2));

    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, b"one\n\nthr\xe9e\nfour\n").unwrap();
    let lines =
        open_lines(file.path()).unwrap().map(|line| line.map(|line| line.text).map_err(|error| error.line));
    assert_eq!(lines.collect::<Vec<_>>(), [Ok("one".to_owned()), Ok(String::new()), Err(Some(3))]);
}

#[test]
fn an_endless_line_is_refused() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "x".repeat(17 << 20)).unwrap();
    assert!(open_lines(file.path()).unwrap().next().unwrap().unwrap_err().cause.contains("16 MiB"));
}

#[test]
fn toml_errors_have_a_line_and_a_suggestion() {
    #[derive(Debug, PartialEq, serde::Deserialize)]
    #[serde(rename_all = "lowercase")]
    enum Fault {
        Crash,
        Partition,
    }
    #[derive(Debug, PartialEq, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Settings {
        retries: u32,
        fault: Fault,
    }
    let parse = |text| parse_toml::<Settings>(text, "run.toml");
    assert_eq!(parse("retries = 2\nfault = 'crash'"), Ok(Settings { retries: 2, fault: Fault::Crash }));
    for (text, ending) in [
        ("fault = 'crash'\nretires = 2", "did you mean `retries`?"),
        ("retries = 2\nfault = 'partiton'", "did you mean `partition`?"),
        ("retries = 2\nfault = “crash”", "needs straight ones"),
    ] {
        let error = parse(text).unwrap_err();
        assert!(error.line == Some(2) && error.cause.ends_with(ending), "{error}");
    }
}

#[test]
fn small_text_tools() {
    assert_eq!([0, 1, 2, 99].map(|offset| line_at("a\nb\nc", offset)), [1, 1, 2, 3]);
    assert_eq!(suggest("Timeuot", ["time", "timeout"]), Some("timeout"));
    assert_eq!(suggest("colour", ["time", "timeout"]), None);
    assert_eq!(xml_escape("<a b=\"'\">&\n\u{1}"), "&lt;a b=&quot;&#39;&quot;&gt;&amp;&#10;\u{fffd}");
}

#[test]
fn a_nets_encoding_can_be_named() {
    let place = |bytes: &[u8], name: &str| {
        let options = ReadOptions { encoding: Some(name.parse().unwrap()), ..ReadOptions::default() };
        options.read_bytes(bytes, "input").map(|loaded| loaded.net.places[0].id.clone())
    };
    assert_refused(b"pl caf\xe9", Some(1), "--encoding latin1");
    assert_eq!(place(b"pl caf\xe9", "Latin-1").unwrap(), "café");
    assert_eq!(place(&crate::gzip(b"pl \x93\xfa"), "cp932").unwrap(), "日");
    assert_eq!(
        place(b"<?xml version='1.0' encoding='UTF-8'?><net><place id='\xe8'/></net>", "cp1250").unwrap(),
        "č"
    );
    assert_eq!(place("\u{feff}pl café".as_bytes(), "latin1").unwrap(), "café", "a byte-order mark wins");
    assert!(
        place(b"pl a\npl \x93", "shift_jis")
            .unwrap_err()
            .to_string()
            .starts_with("input:2: this line is not Shift_JIS")
    );
    assert!("klingon".parse::<lsga_net::text::Encoding>().is_err());
    assert!(!lsga_net::text::decode(b"caf\xe9", "run.toml").unwrap_err().cause.contains("--encoding"));
}

//! Files of cases, as people save them.

use lsga_net::InputError;
use lsga_net::records::{self, Record};

fn read_as(file: &str, bytes: impl AsRef<[u8]>, key_field: Option<&str>) -> Result<Vec<Record>, InputError> {
    let mut all = Vec::new();
    records::read_bytes(bytes.as_ref(), file, key_field, |record| {
        all.push(record);
        Ok(())
    })?;
    Ok(all)
}

#[track_caller]
fn objects(bytes: impl AsRef<[u8]>, key_field: Option<&str>) -> Vec<String> {
    read_as("input", bytes, key_field).unwrap().into_iter().map(|record| record.json).collect()
}

#[test]
fn one_table_reads_the_same_however_it_was_saved() {
    let expected = [r#"{"id":"007","name":"Zoë"}"#, r#"{"id":"8","name":""}"#];
    for text in [
        "id,name\n007,Zoë\n8,",
        "\u{feff}id;name\r\n007;Zoë\r\n8;\r\n\u{1a}",
        "id\tname\r007\tZoë\r8\t\r",
        "sep=:\nid:name\n007:Zoë\n8:\n",
        "\n\"id\";\"name\"\n\n\"007\";\"Zoë\"\n;\n\"8\";\"\"\n\n",
        "id, name\n007, \"Zoë\"\n8, \n",
        "id,name,,\n007,Zoë,,\n8,,,,,\n",
        "Orders\nid,name\n007,Zoë\n8,\n",
        "Orders,\n,\nid,name\n007,Zoë\n8,\n",
        "Orders, March\n\nid;name\n007;Zoë\n8;\n",
        "[\n  {\n    \"id\": \"007\",\n    \"name\": \"Zoë\"\n  },\n  {\"id\": \"8\", \"name\": \"\"}\n]\n",
        "{\"id\":\"007\",\"name\":\"Zoë\"}\n\n\u{feff}{\"id\":\"8\",\"name\":\"\"}",
    ] {
        assert_eq!(objects(text, None), expected, "{text}");
        let wide: Vec<_> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(objects(wide, Some("id")), expected, "{text}");
    }
}

#[test]
fn values_keys_and_lines_are_as_written() {
    let text = "[{\"k\": 18446744073709551617, \"x\": [1.10, 1e400]},\n\n{\"k\": \"a\\u0020\\\" b\"},\n{\"k\": true}]";
    let records = read_as("input.csv", text, Some("k")).unwrap();
    assert_eq!(records[0].json, r#"{"k":18446744073709551617,"x":[1.10,1e400]}"#);
    assert_eq!(records[1].json, r#"{"k":"a\u0020\" b"}"#);
    let keys: Vec<_> = records.iter().map(|record| (record.line, &*record.key)).collect();
    assert_eq!(keys, [(1, "18446744073709551617"), (3, "a \" b"), (4, "true")]);

    let records = read_as("input.csv", "[a],b\n\"x,\n\"\"y\"\"\", 5\" disk \n\n=1+1,\\\n", None).unwrap();
    assert_eq!(records[0].json, r#"{"[a]":"x,\n\"y\"","b":" 5\" disk "}"#);
    assert_eq!(records[1], Record { line: 5, key: "2".into(), json: r#"{"[a]":"=1+1","b":"\\"}"#.into() });
}

#[test]
fn delimiters_within_cells_stay_text() {
    assert_eq!(objects("a;b\n1,5;2,5\n", None), [r#"{"a":"1,5","b":"2,5"}"#]);
    assert_eq!(
        objects("note\nx;y\n\"p, q\"\nz\n", None),
        [r#"{"note":"x;y"}"#, r#"{"note":"p, q"}"#, r#"{"note":"z"}"#]
    );
    assert_eq!(objects("Files\n\nfile\na.txt\n", Some("file")), [r#"{"file":"a.txt"}"#]);
    assert_eq!(objects("# Exported today\n# By hand\nfile\na.txt\n", None), [r#"{"file":"a.txt"}"#]);
    for empty in ["[]", "id,name\n"] {
        assert_eq!(objects(empty, None), [""; 0]);
    }
}

#[test]
fn what_cannot_be_read_for_sure_is_refused_with_its_line() {
    for (text, key_field, line, words) in [
        ("a,b\n1,2\n3\n", None, 3, "only 1 of the 2"),
        ("a;b\n1;2\n3;4;5\n", None, 3, "has 3 cells"),
        ("a,b\n1,\"2\n3,4\n", None, 2, "never closed"),
        ("a,b\n1,\"2\n3,\"4\"\n", None, 2, "on line 3"),
        (" \n", None, 1, "empty"),
        ("a,b\nx,1\ny,2\nTotal,3\n", None, 4, "like a total"),
        ("```csv\nid\n1\n```\n", None, 1, "Markdown"),
        ("a,a\n1,2\n", None, 2, "repeats the name `a`"),
        ("a,,c\n1,2,3\n", None, 2, "column 2 has data"),
        ("a,b\n1,2\na,b\n", None, 3, "repeats the header"),
        ("name\nDoe, Jane\nRoe, Rick\n", None, 2, "if that line is a title"),
        ("price\n1,5\n2,5\n", None, 2, "if that line is a title"),
        ("Names\n\nname\nAda\n", None, 1, "a title or the header"),
        ("a;b,c\n1;2,3\n", None, 1, "`sep=;`"),
        ("1,2\n3,4\n", None, 1, "add a header"),
        ("a.txt\nb.txt\n", None, 1, "add a header"),
        ("order_id,b\n1,2\n", Some("OrderId"), 1, "did you mean `order_id`?"),
        ("id,b\n1,2\n ,3\n", Some("id"), 3, "is empty"),
        ("{\"id\":1}\n{\"Id\":2}", Some("id"), 2, "did you mean `Id`?"),
        ("{\"id\":null}", Some("id"), 1, "null"),
        ("{\"id\":[1]}", Some("id"), 1, "an array"),
        ("{\"id\":1,\"i\\u0064\":2}", None, 1, "twice"),
        ("{}\n{\"id\":1\n{}\n", None, 2, "not valid JSON"),
        ("[{\n\"a\":1,\n\"b\":NaN}]", None, 3, "not valid JSON"),
        ("[{},\n3]", None, 2, "not a JSON object"),
        ("[{},\n]", None, 2, "no comma after the last"),
        ("[{},\n{}", None, 1, "never closed"),
        ("[{}]\n[{}]", None, 2, "after the end"),
        ("// orders\n{\"a\":1}\n", None, 1, "JSON starts on line 2"),
        ("<?xml version=\"1.0\"?>\n<a/>\n", None, 1, "XML"),
    ] {
        let error = read_as("input", text, key_field).unwrap_err();
        assert!(error.line == Some(line) && error.cause.contains(words), "{text}: {error}");
    }
    let message = |file, bytes: &[u8]| read_as(file, bytes, None).unwrap_err().to_string();
    assert!(message("a.csv", b"name\nZo\xeb\n").starts_with("a.csv:2: this line is not UTF-8"));
    assert!(message("a.csv", b"PK\x03\x04\x14\0").contains("spreadsheet"));
    assert!(message("a.jsonl", b"\"x\"\n\"y\"\n").contains("not a JSON object"));
}

#[test]
fn an_error_from_the_caller_gets_the_records_line() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("cases.csv");
    std::fs::write(&path, "id\n\n1\n2\n3\n").unwrap();
    let take = |record: Record| if record.key == "2" { Err("taken".to_owned()) } else { Ok(()) };
    assert_eq!(
        records::read(&path, Some("id"), take),
        Err(InputError::new(path.display(), Some(4), "taken"))
    );
}

#[test]
fn whatever_is_read_from_random_text_is_json_lines_with_the_same_keys() {
    let pieces =
        ["id", "é", "1", ",", ",", ";", "\t", "\n", "\n", "\"", " ", "{", "}", "[", "]", "sep=", "\\"];
    let mut compared = 0;
    for seed in 0..20_000 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let text: String = (0..rng.usize(..14)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
        let key_field = (seed % 2 == 0).then_some("id");
        for record in read_as("input.csv", &text, key_field).unwrap_or_default() {
            let again = read_as("input", &record.json, key_field).unwrap();
            assert_eq!(again[0].json, record.json, "seed {seed}");
            assert!(key_field.is_none() || again[0].key == record.key, "seed {seed}");
            compared += 1;
        }
    }
    assert!(compared > 500, "{compared}");
}

#![no_main]

use lsga_net::records::{Record, read_bytes};

fn read(bytes: &[u8], file: &str, key_field: Option<&str>) -> Option<Vec<Record>> {
    let mut records = Vec::new();
    let take = |record| {
        records.push(record);
        Ok(())
    };
    read_bytes(bytes, file, key_field, take).ok()?;
    Some(records)
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for (file, key_field) in [("input", None), ("input.csv", Some("id"))] {
        let Some(records) = read(bytes, file, key_field) else { continue };
        assert!(records.is_sorted_by_key(|record| record.line));
        // Whatever was read is JSON Lines, with the same keys and data.
        let lines: String = records.iter().map(|record| format!("{}\n", record.json)).collect();
        let again = read(lines.as_bytes(), "input.jsonl", key_field).unwrap_or_default();
        let expected = records.into_iter().zip(1..).map(|(record, line)| Record { line, ..record });
        assert_eq!(again, expected.collect::<Vec<_>>());
    }
});

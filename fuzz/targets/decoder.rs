#![no_main]

use lsga_net::text::decode;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(text) = decode(bytes, "input") {
        assert!(!text.contains(['\r', '\0']) && !text.starts_with('\u{feff}'));
        let wide: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect();
        assert_eq!(decode(&wide, "input"), Ok(text));
    }
});

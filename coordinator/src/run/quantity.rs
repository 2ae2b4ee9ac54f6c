//! Durations and sizes, as flags and files spell them.

use std::time::Duration;

/// Keeps sums of times far from overflow.
const LONGEST: Duration = Duration::from_secs(10 * 365 * 86_400);

/// Reads "250ms", "1.5s" or "1m 30s".
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    match humantime::parse_duration(text.trim()) {
        Ok(duration) if duration <= LONGEST => Ok(duration),
        Ok(_) => Err(format!("{text:?} is longer than ten years")),
        Err(_) => Err(format!("{text:?} is not a duration; write it like \"250ms\", \"5s\" or \"2m\"")),
    }
}

/// Reads what one unit of a net's times stands for.
pub fn parse_time_unit(text: &str) -> Result<Duration, String> {
    match parse_duration(text)? {
        Duration::ZERO => {
            Err("a unit of time must be above zero; without the flag, times are ignored".into())
        }
        unit => Ok(unit),
    }
}

/// Reads a size such as `64MB`.
pub fn parse_bytes(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let scale = match unit.trim().to_ascii_lowercase().as_str() {
        "b" => Some(1.0),
        "k" | "kb" => Some(1e3),
        "m" | "mb" => Some(1e6),
        "g" | "gb" => Some(1e9),
        "t" | "tb" => Some(1e12),
        "kib" => Some(1024f64),
        "mib" => Some(1024f64.powi(2)),
        "gib" => Some(1024f64.powi(3)),
        "tib" => Some(1024f64.powi(4)),
        _ => None,
    };
    match (number.trim().parse::<f64>(), scale) {
        (Ok(number), Some(scale)) if number > 0.0 => Ok((number * scale) as usize),
        _ => Err("expected a size above zero with its unit, as in 500MB or 2GB".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::parse_bytes;

    #[test]
    fn sizes_need_a_unit_and_a_positive_number() {
        assert_eq!(parse_bytes("2GB"), Ok(2_000_000_000));
        assert_eq!(parse_bytes("1.5 MiB"), Ok(3 << 19));
        for bad in ["", "2", "GB", "-1GB", "0MB", "2 parsecs", "NaN"] {
            assert!(parse_bytes(bad).is_err(), "{bad}");
        }
    }
}

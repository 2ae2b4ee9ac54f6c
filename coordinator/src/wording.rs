//! Small pieces of text for people.

use std::borrow::Borrow;

use lsga_net::text::printable;

/// "a, b, c and 7 more", each printable.
pub(crate) fn some_of(items: impl IntoIterator<Item = impl Borrow<str>>, most: usize) -> String {
    let mut items = items.into_iter();
    let shown: Vec<String> =
        items.by_ref().take(most).map(|item| printable(item.borrow()).into_owned()).collect();
    match items.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// "1 node", "12,000 firings".
pub(crate) fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

pub(crate) fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// "20 µs", "1.25 ms", "300 s": three significant digits at most.
pub(crate) fn seconds(seconds: f64) -> String {
    let (number, unit) = match seconds {
        ..0.000_999_5 => (seconds * 1e6, "µs"),
        ..0.9995 => (seconds * 1e3, "ms"),
        _ => (seconds, "s"),
    };
    format!("{} {unit}", rate(number))
}

/// "0.25", "12.5", "12,000": three significant digits at least.
pub(crate) fn rate(number: f64) -> String {
    let decimals = match number {
        ..1.0 => 3,
        ..10.0 => 2,
        ..100.0 => 1,
        _ => return grouped(number.round() as u64),
    };
    format!("{number:.decimals$}").trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// "p, q (3)".
pub(crate) fn marking<'a>(tokens: impl IntoIterator<Item = (&'a String, &'a u64)>, most: usize) -> String {
    let place = |(id, &tokens): (&String, &u64)| match tokens {
        1 => id.clone(),
        _ => format!("{id} ({tokens})"),
    };
    Some(some_of(tokens.into_iter().map(place), most))
        .filter(|text| !text.is_empty())
        .unwrap_or("no tokens".into())
}

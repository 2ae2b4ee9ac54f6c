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

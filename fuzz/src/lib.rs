//! What the fuzz targets ask of a reader.

use std::time::Duration;

use lsga_net::format::{self, Format, ReadOptions};
use lsga_net::{Net, Timing, Transition};

/// Any input is refused or read, and a net that was read comes back the same from every writer that takes it.
pub fn read_and_write(bytes: &[u8], file: &str) {
    let timed = ReadOptions { time_unit: Some(Duration::from_millis(250)), ..ReadOptions::default() };
    if let Ok(loaded) = timed.read_bytes(bytes, file) {
        assert!(loaded.net.transitions.iter().filter_map(|transition| transition.timing).all(is_sound));
    }
    let loaded =
        format::read_bytes(bytes, file, None).or_else(|_| format::read_bytes(bytes, file, Some("1")));
    let Ok(loaded) = loaded else { return };
    for format in [Format::Pnml, Format::Tina, Format::Lola] {
        if format.check(&loaded.net).is_err() {
            continue;
        }
        let mut written = Vec::new();
        let notices = format::write(&loaded.net, format, &mut written).expect("memory takes any write");
        let again = format::read_bytes(&written, "written", None).expect("what was written can be read").net;
        assert_eq!(again.initial_marking(), loaded.net.initial_marking());
        assert_eq!(again.transitions.len(), loaded.net.transitions.len());
        assert!(again.transitions.iter().zip(&loaded.net.transitions).all(|(a, b)| have_same_arcs(a, b)));
        if notices.is_empty() {
            assert_eq!(names(&again), names(&loaded.net));
        }
    }
}

fn have_same_arcs(a: &Transition, b: &Transition) -> bool {
    a.pre == b.pre && a.post == b.post && a.inhibitors == b.inhibitors && a.resets == b.resets
}

fn is_sound(timing: Timing) -> bool {
    match timing {
        Timing::Uniform { earliest, latest } => 0.0 <= earliest && earliest <= latest && latest.is_finite(),
        Timing::Exponential { rate, servers } => rate > 0.0 && rate.is_finite() && servers != Some(0),
        Timing::Immediate { weight, .. } => weight > 0.0 && weight.is_finite(),
    }
}

fn names(net: &Net) -> Vec<(&str, Option<&str>)> {
    let places = net.places.iter().map(|place| (place.id.as_str(), None));
    places.chain(net.transitions.iter().map(|t| (t.id.as_str(), t.label.as_deref()))).collect()
}

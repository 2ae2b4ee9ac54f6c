//! What the fuzz targets ask of a reader.

use lsga_net::Net;
use lsga_net::format::{self, Format};

/// Any input is refused or read, and a net that was read comes back the same from every writer.
pub fn read_and_write(bytes: &[u8], file: &str) {
    let Ok(loaded) = format::read_bytes(bytes, file, Some("1")) else { return };
    for format in [Format::Pnml, Format::Tina, Format::Lola] {
        let mut written = Vec::new();
        let notices = format::write(&loaded.net, format, &mut written).expect("memory takes any write");
        let again = format::read_bytes(&written, "written", None).expect("what was written can be read").net;
        assert_eq!(again.initial_marking(), loaded.net.initial_marking());
        assert_eq!(again.transitions.len(), loaded.net.transitions.len());
        assert!(
            again
                .transitions
                .iter()
                .zip(&loaded.net.transitions)
                .all(|(a, b)| a.pre == b.pre && a.post == b.post)
        );
        if notices.is_empty() {
            assert_eq!(names(&again), names(&loaded.net));
        }
    }
}

fn names(net: &Net) -> Vec<(&str, Option<&str>)> {
    let places = net.places.iter().map(|place| (place.id.as_str(), None));
    places.chain(net.transitions.iter().map(|t| (t.id.as_str(), t.label.as_deref()))).collect()
}

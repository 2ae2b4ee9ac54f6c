//! Seeded random nets come back from each format, and damaged files never panic.

use fastrand::Rng;
use lsga_net::format::{Format, MAX_TOKENS};
use lsga_net::{Bag, Net, PlaceId};

use crate::{outline, read, sample, samples, written};

const PLAIN: &[&str] = &["a", "B", "_", "7", "é", "語"];
const AWKWARD: &[&str] = &[
    "a", "語", "tau", "pl", "tr", "net", "page", "arc0", "PLACE", "_2", "{", "}", "\\", "<", "&amp;", "\"",
    "'", "#", "/*", "->", "*2", ";", "a b", "a\nb", "a\tb",
];

/// Names the seed when a check panics.
struct Seed(u64);

impl Drop for Seed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("failing seed: {}", self.0);
        }
    }
}

pub fn for_seeds(count: u64, check: impl Fn(&mut Rng)) {
    for seed in (0..count).map(Seed) {
        check(&mut Rng::with_seed(seed.0));
    }
}

fn random_net(rng: &mut Rng, pieces: &[&str]) -> Net {
    let name = |rng: &mut Rng| (0..rng.usize(1..4)).map(|_| *rng.choice(pieces).unwrap()).collect::<String>();
    let number = |rng: &mut Rng| rng.choice([0, 1, 1, 2, 1000, MAX_TOKENS / 4]).unwrap();
    let mut net = Net::default();
    for _ in 0..rng.usize(1..8) {
        let id = name(rng);
        if net.places.iter().all(|place| place.id != id) {
            net.add_place(id, number(rng));
        }
    }
    let places = net.places.len();
    let side = |rng: &mut Rng| -> Bag {
        (0..rng.usize(..4)).map(|_| (PlaceId::new(rng.usize(..places)), number(rng))).collect()
    };
    for _ in 0..rng.usize(..8) {
        let id = name(rng);
        let label = [None, Some(id.clone()), Some(name(rng))][rng.usize(..3)].clone();
        if net.transitions.iter().all(|transition| transition.id != id) {
            net.add_transition(id, label, side(rng), side(rng));
        }
    }
    net
}

/// Adds inhibitor arcs, and reset arcs if they are wanted.
fn with_tests(rng: &mut Rng, mut net: Net, has_resets: bool) -> Net {
    for place in net.place_ids() {
        for transition in &mut net.transitions {
            match rng.u8(..8) {
                0 => transition.inhibitors.push((place, rng.u64(1..4))),
                1 if has_resets => transition.resets.push(place),
                _ => {}
            }
        }
    }
    net
}

fn without_labels(mut net: Net) -> Net {
    net.transitions.iter_mut().for_each(|transition| transition.label = Some(transition.id.clone()));
    net
}

#[track_caller]
fn assert_reads_as(text: &str, expected: &Net) {
    assert_eq!(read(text).map(|loaded| outline(&loaded.net)), Ok(outline(expected)), "{text}");
}

/// Gives the places the ids that they have in `text`.
fn with_place_ids_of(text: &str, mut net: Net) -> Net {
    net.places.iter_mut().zip(crate::net(text).places).for_each(|(place, read)| place.id = read.id);
    net
}

#[test]
fn tina_holds_any_net() {
    for_seeds(1000, |rng| {
        let net = random_net(rng, AWKWARD);
        let net = with_tests(rng, net, false);
        assert_reads_as(&written(&net, Format::Tina).0, &net);
    });
}

#[test]
fn a_drawing_may_spell_any_name_and_curve_any_edge() {
    let braced = |kind: &str, name: &str| {
        format!("{{{kind}{}}}", name.replace('\\', r"\\").replace('{', r"\{").replace('}', r"\}"))
    };
    for_seeds(500, |rng| {
        let net = random_net(rng, AWKWARD);
        let mut net = with_tests(rng, net, false);
        let mut text = String::new();
        for place in &net.places {
            text += &format!("p 1.5 2 {} {} nw\n", braced("p", &place.id), place.tokens);
        }
        for t in &net.transitions {
            let id = braced("t", &t.id);
            let label = t.label.as_ref().map_or("tau".to_owned(), |label| braced("", label));
            text += &format!("t 3 4 {id} e 0 w n {label} s\n");
            for (side, sign, is_input) in
                [(&t.pre, "", true), (&t.inhibitors, "?-", true), (&t.post, "", false)]
            {
                for &(place, weight) in side {
                    let place = braced("p", &net.place(place).id);
                    let [source, target] = if is_input { [&place, &id] } else { [&id, &place] };
                    let curve = rng.choice(["", "0.5 60"]).unwrap();
                    text += &format!("e {source} {curve} {target} {curve} {sign}{weight} n\n");
                }
            }
        }
        net.places.iter_mut().for_each(|place| place.id.insert(0, 'p'));
        net.transitions.iter_mut().for_each(|transition| transition.id.insert(0, 't'));
        assert_reads_as(&text, &net);
    });
}

#[test]
fn pnml_holds_any_net_under_valid_ids_and_says_when_it_renames_a_node() {
    let is_valid = |id: &str| {
        id.starts_with(|c: char| c.is_alphabetic() || c == '_')
            && id.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c))
    };
    for_seeds(1000, |rng| {
        let net = random_net(rng, AWKWARD);
        let mut net = with_tests(rng, net, true);
        let (text, notices) = written(&net, Format::Pnml);
        let again = crate::net(&text);
        let mut renamed = false;
        for (place, read) in net.places.iter().zip(&again.places) {
            let can_stay = is_valid(&place.id) && net.transitions.iter().all(|t| t.id != place.id);
            assert!(is_valid(&read.id), "{}", read.id);
            assert_eq!(read.id == place.id, can_stay);
            assert_eq!(read.name.as_ref().unwrap_or(&read.id), &place.id);
            renamed |= !can_stay;
        }
        for (transition, read) in net.transitions.iter_mut().zip(again.transitions) {
            assert!(is_valid(&read.id), "{}", read.id);
            assert_eq!(read.id == transition.id, is_valid(&transition.id));
            renamed |= read.id != transition.id;
            transition.id = read.id;
        }
        assert_eq!(notices.len(), usize::from(renamed));
        assert_reads_as(&text, &with_place_ids_of(&text, net));
    });
}

#[test]
fn lola_holds_any_structure() {
    for_seeds(1000, |rng| {
        let net = without_labels(random_net(rng, PLAIN));
        assert_reads_as(&written(&net, Format::Lola).0, &net);

        let mut net = random_net(rng, AWKWARD);
        let text = written(&net, Format::Lola).0;
        net.transitions.iter_mut().zip(crate::net(&text).transitions).for_each(|(t, read)| t.id = read.id);
        assert_reads_as(&text, &without_labels(with_place_ids_of(&text, net)));
    });
}

#[test]
fn apt_sections_may_come_in_any_order() {
    for_seeds(1000, |rng| {
        let net = random_net(rng, PLAIN);
        let entry =
            |p: PlaceId, n: u64| format!("{}*{id}, {} * {id}", n / 2, n - n / 2, id = net.place(p).id);
        let set = |bag: &Bag| bag.iter().map(|&(p, n)| entry(p, n)).collect::<Vec<_>>().join(",");
        let marking = net.place_ids().zip(net.initial_marking()).collect();
        let mut sections = vec![".places".to_owned(), ".transitions".to_owned(), ".type LPN".to_owned()];
        net.places.iter().for_each(|place| sections[0] += &format!(" {}", place.id));
        for t in &net.transitions {
            sections[1] += &format!(" {}[label=\"{}\"]", t.id, t.label.as_deref().unwrap_or("tau"));
            sections.push(format!(".flows {}: {{{}}} -> {{{}}}", t.id, set(&t.pre), set(&t.post)));
        }
        sections.push(format!(".initial_marking {{{}}}", set(&marking)));
        rng.shuffle(&mut sections);
        assert_reads_as(&sections.join(rng.choice(["\n", " ", " /* . */ ", " // .\n"]).unwrap()), &net);
    });
}

#[test]
fn pnpro_evaluates_any_spelling_of_a_count() {
    for_seeds(1000, |rng| {
        let net = without_labels(random_net(rng, PLAIN));
        let mut spell = |n: u64| match rng.usize(..3) {
            0 => n.to_string(),
            1 => format!("{} + Two * {}", n % 2, n / 2),
            _ => format!("-(Two - {n}) - -2"),
        };
        let mut nodes = String::new();
        let mut arcs = String::new();
        for place in &net.places {
            nodes += &format!("<place name='{}' marking='{}'/>", place.id, spell(place.tokens));
        }
        for t in &net.transitions {
            nodes += &format!("<transition name='{}' type='IMM'/>", t.id);
            for (side, kind, [near, far]) in
                [(&t.pre, "INPUT", ["head", "tail"]), (&t.post, "OUTPUT", ["tail", "head"])]
            {
                for &(place, weight) in side {
                    let place = &net.place(place).id;
                    let weight = spell(weight);
                    arcs +=
                        &format!("<arc kind='{kind}' {near}='{}' {far}='{place}' mult='{weight}'/>", t.id);
                }
            }
        }
        nodes += "<constant name='Two' value='1+1'/>";
        assert_reads_as(
            &format!("<project><gspn><nodes>{nodes}</nodes><edges>{arcs}</edges></gspn></project>"),
            &net,
        );
    });
}

#[test]
fn a_damaged_file_gives_a_sound_net_or_an_error_within_the_file() {
    for entry in samples().read_dir().unwrap() {
        let original = sample(entry.unwrap().file_name().to_str().unwrap()).into_bytes();
        for_seeds(2000, |rng| {
            let mut bytes = original.clone();
            for _ in 0..rng.usize(1..4) {
                let at = rng.usize(..bytes.len());
                let from = rng.usize(..original.len());
                let piece = original[from..].iter().copied().take(rng.usize(..12));
                bytes.splice(at..bytes.len().min(at + rng.usize(..12)), piece);
            }
            match if rng.bool() { read(&bytes) } else { crate::times::timed(&bytes) } {
                Ok(mut loaded) => {
                    // Tina holds any name, but no reset arc.
                    loaded.net.transitions.iter_mut().for_each(|transition| transition.resets.clear());
                    assert_reads_as(&written(&loaded.net, Format::Tina).0, &loaded.net);
                }
                Err(error) => {
                    assert!(error.line <= Some(bytes.split(|&byte| byte == b'\n').count()), "{error}")
                }
            }
        });
    }
}

//! SHA-256 digests of behaviour and ids. Stored runs depend on this encoding, which `docs/planning.md` gives.

use lsga_net::{Bag, Net, Timing, Transition};
use sha2::{Digest, Sha256};

use super::{Plan, Role};

/// Covers ids, labels, tokens, arcs and times in their order, but not positions, captions or the net's name.
pub fn net_digest(net: &Net) -> [u8; 32] {
    let mut encoder = Encoder::new("lsga net 1");
    encoder.net(net);
    encoder.0.finalize().into()
}

impl Plan {
    /// Covers all that a run depends on, but not the strategy's name or the reasons for the decisions.
    pub fn digest(&self) -> [u8; 32] {
        let mut encoder = Encoder::new("lsga plan 1");
        encoder.net(&self.source);
        encoder.net(&self.net);
        encoder.list(&self.roles, |encoder, role| match *role {
            Role::Fires(transition) => encoder.numbers([0, transition.0.into()]),
            Role::Protocol => encoder.numbers([1]),
            Role::Pass { consumer } => encoder.numbers([2, consumer.0.into()]),
        });
        encoder.list(&self.components, |encoder, component| encoder.text(&component.name));
        for components in [&self.component_of_transition, &self.component_of_place] {
            encoder.list(components, |encoder, component| encoder.numbers([component.0.into()]));
        }
        encoder.list(&self.decodings, |encoder, sums| encoder.list(sums, Encoder::bag));
        encoder.0.finalize().into()
    }
}

struct Encoder(Sha256);

impl Encoder {
    fn new(domain: &str) -> Self {
        let mut encoder = Self(Sha256::new());
        encoder.text(domain);
        encoder
    }

    fn numbers<const N: usize>(&mut self, numbers: [u64; N]) {
        numbers.iter().for_each(|number| self.0.update(number.to_le_bytes()));
    }

    fn text(&mut self, text: &str) {
        self.numbers([text.len() as u64]);
        self.0.update(text);
    }

    fn list<T>(&mut self, items: &[T], mut item: impl FnMut(&mut Self, &T)) {
        self.numbers([items.len() as u64]);
        items.iter().for_each(|each| item(self, each));
    }

    fn bag(&mut self, bag: &Bag) {
        self.list(bag, |encoder, &(place, weight)| encoder.numbers([place.0.into(), weight]));
    }

    fn net(&mut self, net: &Net) {
        self.list(&net.places, |encoder, place| {
            encoder.text(&place.id);
            encoder.numbers([place.tokens]);
        });
        self.list(&net.transitions, |encoder, transition| {
            encoder.text(&transition.id);
            encoder.list(transition.label.as_slice(), |encoder, label| encoder.text(label));
            encoder.bag(&transition.pre);
            encoder.bag(&transition.post);
        });
        if !net.is_place_transition() || net.transitions.iter().any(|t| t.timing.is_some()) {
            self.text("extended");
            self.list(&net.transitions, Self::extensions);
        }
    }

    fn extensions(&mut self, transition: &Transition) {
        self.bag(&transition.inhibitors);
        self.list(&transition.resets, |encoder, place| encoder.numbers([place.0.into()]));
        // Single precision, since reading JSON may change the last bit of a double.
        let real = |number: f64| u64::from((number as f32).to_bits());
        match transition.timing {
            None => self.numbers([0]),
            Some(Timing::Uniform { earliest, latest }) => self.numbers([1, real(earliest), real(latest)]),
            Some(Timing::Exponential { rate, servers }) => {
                self.numbers([2, real(rate), servers.unwrap_or(0).into()]);
            }
            Some(Timing::Immediate { weight, priority }) => self.numbers([3, real(weight), priority.into()]),
        }
    }
}

//! Reversible transitions, and their expansion into ordinary ones (the paper's Table 1).

use lsga_net::{Bag, PlaceId};

use super::builder::{Builder, ones};
use super::{ComponentId, Role};

/// A silent transition whose firing can be taken back.
pub(super) struct Reversible<'a> {
    pub name: String,
    pub location: ComponentId,
    /// Preplaces that get their tokens back when it is undone.
    pub early: Bag,
    /// The preplace that gets its token back when it is reset.
    pub late: PlaceId,
    /// Postplaces whose tokens it takes back.
    pub far: Vec<Far>,
    /// The names of its undo interfaces.
    pub interfaces: Vec<&'a str>,
}

#[derive(Clone)]
pub(super) struct Far {
    pub name: String,
    pub place: PlaceId,
    pub location: ComponentId,
}

/// The places through which one interface has the transition undone, then reset.
#[derive(Clone, Copy)]
pub(super) struct Interface {
    pub undo: PlaceId,
    pub reset: PlaceId,
    pub ack: PlaceId,
}

pub(super) struct Expansion {
    /// Marked from the firing until the undoing begins.
    pub fired: PlaceId,
    /// In the order of [`Reversible::interfaces`].
    pub interfaces: Vec<Interface>,
}

/// The arcs of an expansion with so many early places, far places and interfaces.
pub(super) fn arc_count(early: u64, far: u64, interfaces: u64) -> u64 {
    2 * early + 5 * far + 3 + interfaces * (far + 11)
}

impl Reversible<'_> {
    pub fn expand(self, builder: &mut Builder) -> Expansion {
        let Self { name: t, location, early, late, far, interfaces } = self;
        let fired = builder.place(format!("fired({t})"), 0);
        let pre = early.iter().copied().chain([(late, 1)]);
        let post = ones(far.iter().map(|far| &far.place).chain([&fired]));
        builder.step(format!("{t}.fire"), Role::Protocol, location, pre, post);

        let mut takes = Vec::new();
        let mut tooks = Vec::new();
        for Far { name: f, place, location } in &far {
            let take = builder.place(format!("take({f},{t})"), 0);
            let took = builder.place(format!("took({f},{t})"), 0);
            builder.step(
                format!("{t}.undo({f})"),
                Role::Protocol,
                *location,
                ones([&take, place]),
                [(took, 1)],
            );
            takes.push(take);
            tooks.push(took);
        }

        let undoing = builder.component(format!("{t}.undo"));
        let gathering = builder.component(format!("{t}.undone"));
        let undone = builder.place(format!("rho({t})"), 0);
        let post = early.into_iter().chain([(undone, 1)]);
        builder.step(format!("{t}.undone"), Role::Protocol, gathering, ones(&tooks), post);

        let interfaces = interfaces.into_iter().map(|u| {
            let [undo, reset, ack, keep] =
                ["undo", "reset", "ack", "rho"].map(|kind| builder.place(format!("{kind}({u},{t})"), 0));
            let mut step = |kind: &str, pre: &[PlaceId], post: &[PlaceId]| {
                builder.step(format!("{t}.{kind}({u})"), Role::Protocol, undoing, ones(pre), ones(post));
            };
            step("undo", &[undo, fired], &[&takes[..], &[keep]].concat());
            step("reset", &[reset, keep, undone], &[late, ack]);
            step("elide", &[undo, reset], &[ack]);
            Interface { undo, reset, ack }
        });
        Expansion { fired, interfaces: interfaces.collect() }
    }
}

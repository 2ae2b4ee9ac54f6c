//! A drawing of what stands in a net's way.

use lsga_net::Net;
use lsga_net::draw::Figure;

use super::report::Report;

impl Report {
    /// Gives `draw` the net with its pure M, or else its first obstacle, highlighted at the marking that shows it.
    pub fn with_figure<T>(&self, net: &Net, draw: impl FnOnce(&Figure) -> T) -> T {
        let Some(obstacle) = self.pure_m_witness().or(self.obstacles.first()) else {
            return draw(&Figure::new(net));
        };
        let mut marking: Vec<u128> = net.places.iter().map(|place| place.tokens.into()).collect();
        for &t in &obstacle.trace {
            net.transition(t).fire(&mut marking).expect("a witness has been replayed");
        }
        let marking: Vec<_> =
            marking.into_iter().map(|tokens| tokens.try_into().unwrap_or(u64::MAX)).collect();
        draw(&Figure {
            highlighted_places: obstacle.places.clone(),
            highlighted_transitions: obstacle.transitions.clone(),
            marking: Some(&marking),
            ..Figure::new(net)
        })
    }
}

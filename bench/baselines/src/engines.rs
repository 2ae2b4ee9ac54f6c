//! One token round a ring, in other Rust engines. Neither keeps a journal.

use std::time::Duration;

use libpetri::{
    CompiledNet, Marking, NoopEventStore, PetriNet, Place, PrecompiledNet, PrecompiledNetExecutor, Token,
    Transition, fork, one, out_place,
};

use crate::{Outcome, rate};

const FIRINGS_PER_ROUND: u64 = 10_000;

pub fn pns(size: usize, time: Duration) -> Outcome<f64> {
    let mut net = pns::Net::new();
    let places: Vec<_> = (0..size).map(|_| net.add_place()).collect();
    for index in 0..size {
        net.add_connected_transition(&[places[index]], &[places[(index + 1) % size]]);
    }
    net.add_initial_tokens(places[0], 1);
    let mut state = pns::State::new(&net);
    rate(time, FIRINGS_PER_ROUND, || {
        for _ in 0..FIRINGS_PER_ROUND {
            let enabled = state.fireable().next().ok_or("the ring is dead")?;
            assert!(state.try_fire(&net, enabled));
        }
        Ok(())
    })
}

/// Its executor runs until nothing can fire, so each lap burns one token of fuel.
pub fn libpetri(size: usize, time: Duration) -> Outcome<f64> {
    let places: Vec<_> = (0..size).map(|index| Place::<i32>::new(format!("p{index}"))).collect();
    let (fuel, laps) = (Place::<i32>::new("fuel"), (20 * FIRINGS_PER_ROUND).div_ceil(size as u64));
    let mut net = PetriNet::builder("ring");
    for index in 0..size {
        let step = Transition::builder(format!("t{index}")).input(one(&places[index]));
        let step = step.output(out_place(&places[(index + 1) % size]));
        let step = match index {
            0 => step.input(one(&fuel)).action(libpetri::produce("p1".into(), 0)),
            _ => step.action(fork()),
        };
        net = net.transition(step.build());
    }
    let program = PrecompiledNet::from_compiled(CompiledNet::compile(&net.build()));
    rate(time, laps * size as u64, || {
        let mut marking = Marking::new();
        marking.add(&places[0], Token::at(0, 0));
        (0..laps).for_each(|_| marking.add(&fuel, Token::at(0, 0)));
        let mut executor = PrecompiledNetExecutor::<NoopEventStore>::new(&program, marking);
        let end = executor.run_sync();
        assert_eq!((end.count("fuel"), end.count("p0")), (0, 1));
        Ok(())
    })
}

//! Yasper's XOR transition, which takes from one of its inputs and gives to one of its outputs.

use crate::format::builder::{Builder, Flow};
use crate::format::error::{ParseError, Quoted, Result, some_of};
use crate::net::{TransitionId, bag};

const MAX_WAYS: usize = 1024;

/// Replaces each by a transition for each of its ways to fire.
pub fn expand(choices: &[TransitionId], builder: &mut Builder) -> Result<()> {
    let mut expanded = Vec::new();
    for &choice in choices {
        let line = builder.transition_line(choice);
        let original = builder.net.transition(choice).clone();
        let id = Quoted(&original.id);
        let [inputs, outputs] = [&original.pre, &original.post].map(|side| bag(side.iter().copied()));
        match inputs.len().saturating_mul(outputs.len()) {
            0 => {
                return Err(ParseError::at(
                    line,
                    format!("the XOR transition {id} lacks an input or an output"),
                ));
            }
            1 => continue,
            2..=MAX_WAYS => {}
            _ => {
                let cause = format!("the XOR transition {id} has more than {MAX_WAYS} ways to fire");
                return Err(ParseError::at(line, cause));
            }
        }
        let mut tests = builder.arcs(choice);
        tests.retain(|(flow, ..)| !matches!(flow, Flow::Consume | Flow::Produce));
        let ways = inputs.iter().flat_map(|input| outputs.iter().map(move |output| (input, output)));
        for (number, (input, output)) in (1..).zip(ways) {
            let way =
                builder.new_transition(&builder.unused_id(&format!("{}_{number}", original.id)), line)?;
            builder.transition_mut(way).label.clone_from(&original.label);
            builder.transition_mut(way).position = original.position;
            builder.transition_mut(way).timing = original.timing;
            builder.add_arc(way, Flow::Consume, input.0, input.1, line)?;
            builder.add_arc(way, Flow::Produce, output.0, output.1, line)?;
            tests
                .iter()
                .try_for_each(|&(flow, place, weight)| builder.add_arc(way, flow, place, weight, line))?;
        }
        builder.drop_transition(choice);
        expanded.push(original.id);
    }
    if !expanded.is_empty() {
        let ids = some_of(expanded.iter().map(String::as_str), 3);
        builder
            .notices
            .push(format!("each XOR became a transition for each pair of an input and an output: {ids}"));
    }
    Ok(())
}

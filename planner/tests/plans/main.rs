//! Plans, their placement, and the proofs that they keep the behaviour.

mod constructions;
mod drawing;
mod equivalence;
mod generate;
mod nets;
mod outages;
mod passing;
mod placement;
mod plan_file;
mod properties;
mod restrictions;
mod spreading;
mod tested;

//! The compact form of firings, shared by journals, reports and the kept trace.
//!
//! A batch is a clock (8 bytes), a length (4 bytes) and that many bytes of LEB128 numbers. All steps of
//! a batch share its clock: nothing leaves a node in mid-batch, so sorting whole batches is enough.

use crate::case::CaseId;
use crate::codec::Malformed;
use crate::program::{CasePlace, LocalPlace, LocalTransition, Tokens};
use crate::{Clock, Serial};

const HEADER_BYTES: usize = 12;
const LONGEST_NUMBER: usize = 10;

/// Format 1 has no number this high at the start of a step, so the later kinds of step begin with these.
const ABORT: u64 = 1 << 33;
const CASE: u64 = ABORT + 1;
const REMOVE: u64 = ABORT + 2;
const GAP: u64 = ABORT + 3;
const COUNT: u64 = ABORT + 4;
const RESET: u64 = ABORT + 5;

/// One change to a node's tokens.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step<'a> {
    /// Takes and posts its tokens at once.
    Fire(LocalTransition),
    /// An action takes its tokens.
    Start(LocalTransition),
    /// An action posts its tokens. This is when it counts as a firing.
    Finish {
        /// What fires.
        transition: LocalTransition,
        /// Which of its actions ends.
        serial: Serial,
        /// The clock of its start.
        started: Clock,
    },
    /// An action ends without firing, and its tokens go back.
    Abort(LocalTransition),
    /// The next step is for this case.
    Case {
        /// Its number.
        id: CaseId,
        /// Its key.
        key: &'a str,
    },
    /// A cancellation removes tokens of a case, and their refund goes back.
    Remove {
        /// Where they lay.
        place: CasePlace,
        /// How many they were.
        count: Tokens,
    },
    /// The firing before this step has emptied a place. Counts of firings alone do not say of how many tokens.
    Reset {
        /// The place of its reset arc.
        place: LocalPlace,
        /// The tokens that were left there once it had taken its inputs.
        count: Tokens,
    },
    /// Begins a batch that stands for many. The rest of it is counts, removals and resets, in no order.
    Gap {
        /// The clock of the last of them.
        until: Clock,
        /// The latest case that had a step in them.
        last_case: CaseId,
    },
    /// In a gap, all the firings of one transition.
    Count {
        /// The transition.
        transition: LocalTransition,
        /// How often it fired.
        count: u64,
    },
}

impl<'a> Step<'a> {
    /// Appends its compact form.
    pub fn write(self, out: &mut Vec<u8>) {
        match self {
            Self::Fire(transition) => write_number(u64::from(transition.0) << 1, out),
            Self::Start(transition) => {
                write_number(u64::from(transition.0) << 1 | 1, out);
                write_number(0, out);
            }
            Self::Finish { transition, serial, started } => {
                write_number(u64::from(transition.0) << 1 | 1, out);
                write_number(serial.0 + 1, out);
                write_number(started.0, out);
            }
            Self::Abort(transition) => {
                write_number(ABORT, out);
                write_number(transition.0.into(), out);
            }
            Self::Case { id, key } => {
                write_number(CASE, out);
                write_number(id.0, out);
                write_number(key.len() as u64, out);
                out.extend_from_slice(key.as_bytes());
            }
            Self::Remove { place, count } => {
                write_number(REMOVE, out);
                write_number(place.0.into(), out);
                write_number(count, out);
            }
            Self::Reset { place, count } => {
                write_number(RESET, out);
                write_number(place.0.into(), out);
                write_number(count, out);
            }
            Self::Gap { until, last_case } => {
                write_number(GAP, out);
                write_number(until.0, out);
                write_number(last_case.0, out);
            }
            Self::Count { transition, count } => {
                write_number(COUNT, out);
                write_number(transition.0.into(), out);
                write_number(count, out);
            }
        }
    }

    #[inline(always)]
    fn read(bytes: &mut &'a [u8]) -> Option<Self> {
        let code = read_number(bytes)?;
        let Ok(transition) = u32::try_from(code >> 1).map(LocalTransition) else {
            let (step, rest) = Self::read_later_kind(code, bytes)?;
            *bytes = rest;
            return Some(step);
        };
        if code & 1 == 0 {
            return Some(Self::Fire(transition));
        }
        Some(match read_number(bytes)?.checked_sub(1) {
            None => Self::Start(transition),
            Some(serial) => {
                Self::Finish { transition, serial: Serial(serial), started: Clock(read_number(bytes)?) }
            }
        })
    }

    /// Out of line, and with the bytes by value, so that the loops over plain firings keep their registers.
    #[cold]
    fn read_later_kind(code: u64, mut bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let first = read_number(&mut bytes)?;
        let step = match code {
            ABORT => Self::Abort(LocalTransition(first.try_into().ok()?)),
            CASE => {
                let length = read_number(&mut bytes)?.try_into().ok()?;
                Self::Case { id: CaseId(first), key: str::from_utf8(bytes.split_off(..length)?).ok()? }
            }
            REMOVE => {
                Self::Remove { place: CasePlace(first.try_into().ok()?), count: read_number(&mut bytes)? }
            }
            RESET => {
                Self::Reset { place: LocalPlace(first.try_into().ok()?), count: read_number(&mut bytes)? }
            }
            GAP => Self::Gap { until: Clock(first), last_case: CaseId(read_number(&mut bytes)?) },
            COUNT => Self::Count {
                transition: LocalTransition(first.try_into().ok()?),
                count: read_number(&mut bytes)?,
            },
            _ => return None,
        };
        Some((step, bytes))
    }
}

/// A [`Step::Fire`] that is encoded beforehand, so that writing it takes one store and no branch.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ReadyStep {
    bytes: [u8; Self::ROOM],
    len: u8,
}

impl ReadyStep {
    pub const ROOM: usize = 8;

    pub fn fire(transition: LocalTransition) -> Self {
        let mut encoded = Vec::new();
        let mut bytes = [0; Self::ROOM];
        Step::Fire(transition).write(&mut encoded);
        bytes[..encoded.len()].copy_from_slice(&encoded);
        Self { bytes, len: encoded.len() as u8 }
    }

    /// Returns how many of the bytes that it wrote count.
    #[inline(always)]
    pub fn write(&self, out: &mut [u8]) -> usize {
        out[..Self::ROOM].copy_from_slice(&self.bytes);
        self.len.into()
    }
}

fn write_number(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline(always)]
fn read_number(bytes: &mut &[u8]) -> Option<u64> {
    // Nearly every number takes one or two bytes.
    let (number, rest) = match **bytes {
        [low @ ..0x80, ref rest @ ..] => (low.into(), rest),
        [low, high @ ..0x80, ref rest @ ..] => (u64::from(low & 0x7f) | u64::from(high) << 7, rest),
        _ => {
            let (digits, rest) =
                bytes.split_at(bytes.iter().take(LONGEST_NUMBER).position(|&byte| byte < 0x80)? + 1);
            (digits.iter().rfold(0, |number, &byte| number << 7 | u64::from(byte & 0x7f)), rest)
        }
    };
    *bytes = rest;
    Some(number)
}

/// The steps of one batch. It ends at the first that is malformed, which [`Steps::finish`] reports.
#[derive(Debug, Clone)]
pub struct Steps<'a>(pub &'a [u8]);

impl Steps<'_> {
    /// Fails if the steps ended at bytes that could not be read.
    pub fn finish(self) -> Result<(), Malformed> {
        if self.0.is_empty() { Ok(()) } else { Err(Malformed::new("a step is cut short or too long")) }
    }
}

impl<'a> Iterator for Steps<'a> {
    type Item = Step<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Step<'a>> {
        let mut rest = self.0;
        let step = Step::read(&mut rest)?;
        self.0 = rest;
        Some(step)
    }
}

/// The steps that one journal record holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Batch<'a> {
    /// They all have this clock.
    pub clock: Clock,
    /// In their compact form, which [`Steps`] reads.
    pub steps: &'a [u8],
}

impl<'a> Batch<'a> {
    /// Appends its compact form.
    pub fn write(self, out: &mut Vec<u8>) {
        let length = u32::try_from(self.steps.len()).expect("a batch has a bounded number of steps");
        out.extend_from_slice(&self.clock.0.to_le_bytes());
        out.extend_from_slice(&length.to_le_bytes());
        out.extend_from_slice(self.steps);
    }

    /// Takes the first batch off `bytes`, unless they are empty or cut short.
    pub fn read(bytes: &mut &'a [u8]) -> Option<Self> {
        let (clock, rest) = bytes.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let (steps, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        *bytes = rest;
        Some(Self { clock: Clock(u64::from_le_bytes(*clock)), steps })
    }

    /// If it is a gap, the clock of the last batch that it stands for, and the latest case in it.
    pub fn gap(self) -> Option<(Clock, CaseId)> {
        match Steps(self.steps).next()? {
            Step::Gap { until, last_case } => Some((until.max(self.clock), last_case)),
            _ => None,
        }
    }

    /// Its own clock, unless it is a gap.
    pub fn last_clock(self) -> Clock {
        self.gap().map_or(self.clock, |(until, _)| until)
    }

    /// With its header.
    pub fn encoded_len(self) -> usize {
        HEADER_BYTES + self.steps.len()
    }
}

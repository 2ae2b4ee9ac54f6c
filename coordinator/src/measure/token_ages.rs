//! When each token was made. A firing takes a place's oldest tokens, and a case only its own.

use std::collections::{HashMap, VecDeque};

use lsga_net::{Net, PlaceId, Tokens, Transition};
use lsga_node::WallTime;
use lsga_planner::cases::CaseNet;

/// A place that fills without bound forgets the times of its oldest tokens.
const MOST_GROUPS: usize = 1 << 16;

/// The tokens of one place, oldest first.
#[derive(Debug, Default)]
struct Queue {
    /// Tokens whose time is not known. They are older than the rest.
    undated: Tokens,
    groups: VecDeque<(WallTime, Tokens)>,
}

impl Queue {
    fn give(&mut self, time: WallTime, tokens: Tokens) {
        if self.groups.len() == MOST_GROUPS
            && let Some((_, oldest)) = self.groups.pop_front()
        {
            self.undated = self.undated.saturating_add(oldest);
        }
        match self.groups.back_mut() {
            Some((latest, count)) if *latest == time => *count = count.saturating_add(tokens),
            _ => self.groups.push_back((time, tokens)),
        }
    }

    /// Returns the time of the youngest token taken, if that is known.
    fn take(&mut self, tokens: Tokens) -> Option<WallTime> {
        let mut wanted = tokens.saturating_sub(self.undated);
        self.undated = self.undated.saturating_sub(tokens);
        let mut youngest = None;
        while wanted > 0 {
            let (time, count) = self.groups.front_mut()?;
            let taken = wanted.min(*count);
            youngest = Some(*time);
            wanted -= taken;
            *count -= taken;
            if *count == 0 {
                self.groups.pop_front();
            }
        }
        youngest
    }
}

#[derive(Debug)]
pub(super) struct TokenAges {
    /// By place. One that nothing consumes has none.
    plain: Vec<Option<Queue>>,
    by_case: HashMap<String, HashMap<PlaceId, Queue>>,
}

impl TokenAges {
    /// The tokens that are there have no time.
    pub fn new(net: &Net, marking: &[Tokens]) -> Self {
        let mut plain: Vec<Option<Queue>> = net.places.iter().map(|_| None).collect();
        for &(place, _) in net.transitions.iter().flat_map(|transition| &transition.pre) {
            plain[place.index()] = Some(Queue { undated: marking[place.index()], ..Queue::default() });
        }
        Self { plain, by_case: HashMap::new() }
    }

    /// Moves the tokens of a firing, and returns when the last of those that it took was made.
    pub fn fire(
        &mut self,
        transition: &Transition,
        case: Option<(&str, &CaseNet)>,
        time: WallTime,
    ) -> Option<WallTime> {
        let mut own = case.and_then(|(key, _)| self.by_case.remove_entry(key));
        let is_own = |place| case.is_some_and(|(_, cases)| !cases.is_shared(place));
        let mut youngest = None;
        let mut are_own_dated = true;
        for &(place, weight) in &transition.pre {
            let queue = match &mut own {
                Some((_, queues)) if is_own(place) => queues.get_mut(&place),
                None if is_own(place) => None,
                _ => self.plain[place.index()].as_mut(),
            };
            let made = queue.and_then(|queue| queue.take(weight));
            are_own_dated &= made.is_some() || !is_own(place);
            youngest = youngest.max(made);
        }
        for place in &transition.resets {
            if let Some(queue) = &mut self.plain[place.index()] {
                *queue = Queue::default();
            }
        }
        for &(place, weight) in &transition.post {
            match (&mut self.plain[place.index()], case) {
                (None, _) => {}
                (Some(_), Some((key, _))) if is_own(place) => {
                    let (_, queues) = own.get_or_insert_with(|| (key.to_owned(), HashMap::new()));
                    queues.entry(place).or_default().give(time, weight);
                }
                (Some(queue), _) => queue.give(time, weight),
            }
        }
        self.by_case.extend(own.filter(|(_, queues)| queues.values().any(|queue| !queue.groups.is_empty())));
        // A case's first tokens are made when it is submitted, which may be after any other.
        if are_own_dated { youngest } else { None }
    }

    /// The case is being cancelled, and gives these shared tokens back.
    pub fn cancel(&mut self, key: &str, returned: &[(PlaceId, Tokens)], time: WallTime) {
        self.by_case.remove(key);
        for &(place, tokens) in returned {
            if let Some(queue) = &mut self.plain[place.index()] {
                queue.give(time, tokens);
            }
        }
    }
}

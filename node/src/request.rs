//! Requests to fire a manual action, and the memory that lets one be repeated safely.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::case::{CaseId, CaseKey, Data};

/// How many requests each member remembers.
pub const REMEMBERED_REQUESTS: usize = 10_000;

/// Names a request. It is a digest of the caller's id, or else random.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RequestId(pub [u8; 16]);

/// Asks one node to fire a manual action. It answers once, and never fires twice for one id.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Request {
    /// The same each time that the request is repeated.
    pub id: RequestId,
    /// The action's label.
    pub label: String,
    /// The case to fire for. Without one, it is the case that has waited longest.
    pub case: Option<CaseId>,
    /// Fields to set on the case's data.
    pub data: Option<Data>,
    /// How long to wait for missing tokens.
    pub token_wait: Duration,
    /// How long to wait for a busy component, while the tokens are there.
    pub turn_wait: Duration,
}

/// A node's answer to a [`Request`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Answer {
    /// The request that is answered.
    pub id: RequestId,
    /// What became of it.
    pub verdict: Verdict,
}

/// What a node did with a [`Request`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Verdict {
    /// It has fired here, now or earlier, for this case if any.
    Fired(Option<CaseKey>),
    /// It has not, and will not unless the node is asked again.
    Declined,
}

/// What is known of the latest [`REMEMBERED_REQUESTS`] requests.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(from = "Vec<(RequestId, T)>", into = "Vec<(RequestId, T)>")]
pub struct RecentRequests<T: Clone> {
    oldest_first: VecDeque<RequestId>,
    facts: HashMap<RequestId, T>,
}

impl<T: Clone> RecentRequests<T> {
    /// What was last inserted for `id`, unless it is forgotten.
    pub fn get(&self, id: RequestId) -> Option<&T> {
        self.facts.get(&id)
    }

    /// Remembers `fact`, and forgets the oldest request if there are too many.
    pub fn insert(&mut self, id: RequestId, fact: T) {
        if self.facts.insert(id, fact).is_none() {
            self.oldest_first.push_back(id);
        }
        if self.oldest_first.len() > REMEMBERED_REQUESTS
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.facts.remove(&oldest);
        }
    }
}

impl<T: Clone> Default for RecentRequests<T> {
    fn default() -> Self {
        Self { oldest_first: VecDeque::new(), facts: HashMap::new() }
    }
}

impl<T: Clone> From<Vec<(RequestId, T)>> for RecentRequests<T> {
    fn from(list: Vec<(RequestId, T)>) -> Self {
        let mut recent = Self::default();
        for (id, fact) in list {
            recent.insert(id, fact);
        }
        recent
    }
}

impl<T: Clone> From<RecentRequests<T>> for Vec<(RequestId, T)> {
    fn from(mut recent: RecentRequests<T>) -> Self {
        recent.oldest_first.iter().filter_map(|id| recent.facts.remove_entry(id)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec;

    #[test]
    fn only_the_oldest_request_is_forgotten_also_after_a_restart() {
        let id = |number: usize| RequestId((number as u128).to_le_bytes());
        let mut recent = RecentRequests::default();
        (0..REMEMBERED_REQUESTS).for_each(|number| recent.insert(id(number), number));
        let mut recent: RecentRequests<usize> = codec::decode(&codec::encode(&recent)).unwrap();
        recent.insert(id(1), 7);
        assert_eq!(recent.get(id(0)), Some(&0));
        recent.insert(id(REMEMBERED_REQUESTS), 0);
        assert_eq!([recent.get(id(0)), recent.get(id(1))], [None, Some(&7)]);
    }
}

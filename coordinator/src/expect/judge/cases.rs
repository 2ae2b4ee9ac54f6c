//! The cases that have begun and not ended, for `cases_end_within`.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use lsga_node::WallTime;

use crate::expect::Expectations;
use crate::expect::file::Kind;
use crate::wording::seconds;

#[derive(Debug, Clone)]
pub(super) struct LateCase {
    key: Arc<str>,
    pub began: WallTime,
    took: Option<Duration>,
}

impl LateCase {
    pub fn describe(&self, is_stuck: bool) -> String {
        match self.took {
            Some(took) => format!("the case {:?} took {}", self.key, seconds(took.as_secs_f64())),
            None if is_stuck => format!("the case {:?} cannot end", self.key),
            None => format!("the case {:?} had not ended by then", self.key),
        }
    }
}

#[derive(Debug)]
pub(super) struct OpenCases {
    began: HashMap<Arc<str>, WallTime>,
    by_age: BTreeSet<(WallTime, Arc<str>)>,
    /// For each limit that is expected, the oldest case that has ended later than that.
    ended_late: BTreeMap<Duration, Option<LateCase>>,
    /// Of the cases that have ended.
    pub longest: Option<Duration>,
}

impl OpenCases {
    pub fn new(expectations: &Expectations) -> Self {
        let limits = expectations.list.iter().filter_map(|expectation| match expectation.kind {
            Kind::CasesEndWithin(limit) => Some((limit, None)),
            _ => None,
        });
        Self { began: HashMap::new(), by_age: BTreeSet::new(), ended_late: limits.collect(), longest: None }
    }

    /// A coordinator that crashes may begin a case twice, and the first time counts.
    pub fn begin(&mut self, key: &str, time: WallTime) {
        if !self.ended_late.is_empty() && !self.began.contains_key(key) {
            let key: Arc<str> = key.into();
            self.began.insert(key.clone(), time);
            self.by_age.insert((time, key));
        }
    }

    pub fn end(&mut self, key: &str, time: WallTime) {
        let Some((key, began)) = self.began.remove_entry(key) else { return };
        self.by_age.remove(&(began, key.clone()));
        let took = time.since(began);
        self.longest = self.longest.max(Some(took));
        for (_, oldest) in self.ended_late.range_mut(..took) {
            if oldest.as_ref().is_none_or(|oldest| began < oldest.began) {
                *oldest = Some(LateCase { key: key.clone(), began, took: Some(took) });
            }
        }
    }

    pub fn forget_open(&mut self) {
        self.began.clear();
        self.by_age.clear();
    }

    pub fn open_count(&self) -> u64 {
        self.began.len() as u64
    }

    /// The oldest case that was overdue before `time`. With `any_ended`, one that ended late counts whenever it
    /// was due.
    pub fn first_late(&self, limit: Duration, time: WallTime, any_ended: bool) -> Option<LateCase> {
        let is_overdue = |began: WallTime| began + limit < time;
        let ended = self.ended_late.get(&limit)?.as_ref().filter(|case| any_ended || is_overdue(case.began));
        let open = self.by_age.first().filter(|(began, _)| is_overdue(*began));
        let open = open.map(|(began, key)| LateCase { key: key.clone(), began: *began, took: None });
        ended.cloned().into_iter().chain(open).min_by_key(|case| case.began)
    }
}

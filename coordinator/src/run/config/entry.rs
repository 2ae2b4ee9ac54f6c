//! One `[actions.LABEL]` table.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use lsga_net::InputError;
use lsga_node::spec::{Action, PostVersion, Work};
use serde::Deserialize;
use toml::Spanned;
use ureq::http::{HeaderName, HeaderValue, Uri};

use crate::run::toml_file::Time;
use crate::run::{TomlFile, parse_duration};

const MOST_CONCURRENCY: u32 = 4096;

#[derive(Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Entry {
    command: Option<Spanned<toml::Value>>,
    worker: Option<Spanned<toml::Value>>,
    processes: Option<Spanned<u32>>,
    directory: Option<PathBuf>,
    post: Option<Spanned<String>>,
    #[serde(default)]
    headers: BTreeMap<Spanned<String>, String>,
    delay: Option<Time>,
    function: Option<bool>,
    manual: Option<bool>,
    concurrency: Option<Spanned<u32>>,
    timeout: Option<Time>,
    retries: Option<u32>,
    backoff: Option<Time>,
    pub when: Option<Spanned<String>>,
    after: Option<Spanned<Time>>,
    pub on_failure: Option<Spanned<String>>,
    takes: Option<Spanned<String>>,
}

impl Entry {
    /// Its keys that version 1 did not have, and where they are.
    pub fn new_keys(&self) -> impl Iterator<Item = (&'static str, Range<usize>)> {
        let spans = [
            ("worker", self.worker.as_ref().map(Spanned::span)),
            ("processes", self.processes.as_ref().map(Spanned::span)),
            ("when", self.when.as_ref().map(Spanned::span)),
            ("after", self.after.as_ref().map(Spanned::span)),
            ("on_failure", self.on_failure.as_ref().map(Spanned::span)),
        ];
        spans.into_iter().filter_map(|(key, span)| Some((key, span?)))
    }

    /// Checks all that can be checked without the net.
    pub fn action(
        &self,
        label: &Spanned<String>,
        post_version: PostVersion,
        source: TomlFile<'_>,
    ) -> Result<Action, InputError> {
        let refuse =
            |span, cause: &str| Err(source.error(span, format!("action {:?} {cause}", label.get_ref())));
        if *self == Self::default() {
            let cause =
                "needs a `command`, `worker`, `post`, `delay`, `function`, `manual`, `when` or `after`";
            return refuse(label.span(), cause);
        }
        if self.directory.is_some() && self.command.is_none() && self.worker.is_none() {
            return refuse(label.span(), "has a `directory` but no `command` or `worker`");
        }
        if !self.headers.is_empty() && self.post.is_none() {
            return refuse(label.span(), "has `headers` but no `post`");
        }
        if let (Some(processes), None) = (&self.processes, &self.worker) {
            return refuse(processes.span(), "has `processes` but no `worker`");
        }
        let mut works = self.works(post_version, source)?;
        if works.len() > 1 {
            let cause = "may have only one of `command`, `worker`, `post`, `delay` and `function`";
            return refuse(label.span(), cause);
        }
        if let (Some(takes), None | Some(Work::Delay(_))) = (&self.takes, works.first()) {
            return refuse(
                takes.span(),
                "has `takes`, which stands in for work that a simulation does not run; use `delay`",
            );
        }
        let usual = Action::default();
        Ok(Action {
            work: works.pop(),
            manual: self.manual == Some(true),
            concurrency: count("concurrency", self.concurrency.as_ref(), source)?
                .unwrap_or(usual.concurrency),
            timeout: self.timeout.map(|time| time.0),
            retries: self.retries.unwrap_or(usual.retries),
            backoff: self.backoff.map_or(usual.backoff, |time| time.0),
            when: self.when.clone().map(Spanned::into_inner),
            after: self.after.as_ref().map(|time| time.get_ref().0).filter(|after| !after.is_zero()),
            on_failure: self.on_failure.clone().map(Spanned::into_inner),
            takes: self.takes.as_ref().map(|takes| time_range(takes, source)).transpose()?,
        })
    }

    fn works(&self, post_version: PostVersion, source: TomlFile<'_>) -> Result<Vec<Work>, InputError> {
        let mut works = Vec::new();
        if let Some(words) = &self.command {
            let arguments = arguments("command", words, source)?;
            works.push(Work::Command { arguments, directory: self.directory.clone() });
        }
        if let Some(words) = &self.worker {
            let arguments = arguments("worker", words, source)?;
            let processes = count("processes", self.processes.as_ref(), source)?;
            works.push(Work::Worker { arguments, directory: self.directory.clone(), processes });
        }
        if let Some(url) = &self.post {
            works.push(post(url.clone(), self.headers.clone(), post_version, source)?);
        }
        works.extend(self.delay.map(|time| Work::Delay(time.0)));
        if self.function == Some(true) {
            works.push(Work::Function);
        }
        Ok(works)
    }
}

fn count(key: &str, number: Option<&Spanned<u32>>, source: TomlFile<'_>) -> Result<Option<u32>, InputError> {
    let Some(number) = number else { return Ok(None) };
    if !(1..=MOST_CONCURRENCY).contains(number.get_ref()) {
        return Err(source.error(number.span(), format!("`{key}` must be from 1 to {MOST_CONCURRENCY}")));
    }
    Ok(Some(*number.get_ref()))
}

/// "200ms", or "100ms..300ms".
fn time_range(text: &Spanned<String>, source: TomlFile<'_>) -> Result<[Duration; 2], InputError> {
    let (least, most) = text.get_ref().split_once("..").unwrap_or((text.get_ref(), text.get_ref()));
    let parse = |time| parse_duration(time).map_err(|cause| source.error(text.span(), cause));
    let range = [parse(least)?, parse(most)?];
    if !range.is_sorted() {
        return Err(source.error(text.span(), "the shorter time comes first, as in \"100ms..300ms\""));
    }
    Ok(range)
}

fn arguments(
    key: &str,
    words: &Spanned<toml::Value>,
    source: TomlFile<'_>,
) -> Result<Vec<String>, InputError> {
    match words.get_ref().clone().try_into::<Vec<String>>() {
        Ok(arguments) if arguments.first().is_some_and(|program| !program.is_empty()) => Ok(arguments),
        _ => {
            let form = r#"a list of the program and its arguments, like ["./pack.sh", "--fast"]"#;
            Err(source.error(words.span(), format!("`{key}` is {form}; no shell splits it")))
        }
    }
}

fn post(
    url: Spanned<String>,
    headers: BTreeMap<Spanned<String>, String>,
    version: PostVersion,
    source: TomlFile<'_>,
) -> Result<Work, InputError> {
    let is_web = |uri: Uri| matches!(uri.scheme_str(), Some("http" | "https")) && uri.host().is_some();
    if !url.get_ref().parse().is_ok_and(is_web) {
        return Err(source.error(url.span(), "`post` must be an http:// or https:// URL"));
    }
    for (name, value) in &headers {
        if HeaderName::try_from(name.get_ref()).is_err() || HeaderValue::try_from(value).is_err() {
            return Err(source.error(name.span(), format!("{:?} is not a valid HTTP header", name.get_ref())));
        }
    }
    let headers = headers.into_iter().map(|(name, value)| (name.into_inner(), value)).collect();
    Ok(Work::Post { url: url.into_inner(), headers, version })
}

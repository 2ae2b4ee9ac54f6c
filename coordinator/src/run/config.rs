//! The run configuration, which binds labels to work. It is the only source of commands.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use lsga_net::{InputError, Net, text};
use lsga_node::spec::{Action, Actions, PostVersion, Work};
use serde::Deserialize;
use toml::Spanned;
use ureq::http::{HeaderName, HeaderValue, Uri};

use crate::run::toml_file::Time;
use crate::run::{TomlFile, unknown};

const VERSION: u32 = 2;
const MOST_CONCURRENCY: u32 = 4096;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    version: Option<u32>,
    pace: Option<Time>,
    #[serde(default)]
    actions: BTreeMap<Spanned<String>, Entry>,
}

#[derive(Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    command: Option<Spanned<toml::Value>>,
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
}

/// Reads a configuration for `net`, leaving its paths as they are written.
pub fn read(path: &Path, net: &Net) -> Result<Actions, InputError> {
    parse(&text::read_text(path)?, &path.display().to_string(), net)
}

/// Gives the labels that this program binds in Rust their functions, unless they have other work.
pub fn bind_functions(actions: &mut Actions, net: &Net, functions: &[&str]) {
    let labels = net.transitions.iter().filter_map(|transition| transition.label.as_deref());
    for label in labels.filter(|label| functions.contains(label)) {
        actions.by_label.entry(label.to_owned()).or_default().work.get_or_insert(Work::Function);
    }
}

/// Like [`read`], for text that errors call `name`.
pub fn parse(text: &str, name: &str, net: &Net) -> Result<Actions, InputError> {
    let source = TomlFile { name, text };
    let file: File = source.parse(VERSION)?;
    let labels: BTreeSet<&str> =
        net.transitions.iter().filter_map(|transition| transition.label.as_deref()).collect();
    let post_version = if file.version >= Some(2) { PostVersion::V2 } else { PostVersion::V1 };
    let mut by_label = BTreeMap::new();
    for (label, entry) in file.actions {
        if !labels.contains(label.get_ref().as_str()) {
            let cause = unknown("visible transition labelled", label.get_ref(), labels.iter().copied());
            return Err(source.error(label.span(), cause));
        }
        by_label.insert(label.get_ref().clone(), action(entry, &label, post_version, source)?);
    }
    Ok(Actions { by_label, pace: file.pace.map(|time| time.0).filter(|pace| !pace.is_zero()), cases: None })
}

fn action(
    entry: Entry,
    label: &Spanned<String>,
    post_version: PostVersion,
    source: TomlFile<'_>,
) -> Result<Action, InputError> {
    let refuse =
        |cause: &str| Err(source.error(label.span(), format!("action {:?} {cause}", label.get_ref())));
    if entry == Entry::default() {
        return refuse("needs a `command`, `post`, `delay`, `function` or `manual`");
    }
    if entry.directory.is_some() && entry.command.is_none() {
        return refuse("has a `directory` but no `command`");
    }
    if !entry.headers.is_empty() && entry.post.is_none() {
        return refuse("has `headers` but no `post`");
    }
    let works = [
        entry.command.map(|words| command(&words, entry.directory, source)).transpose()?,
        entry.post.map(|url| post(url, entry.headers, post_version, source)).transpose()?,
        entry.delay.map(|time| Work::Delay(time.0)),
        (entry.function == Some(true)).then_some(Work::Function),
    ];
    let mut works = works.into_iter().flatten();
    let work = works.next();
    if works.next().is_some() {
        return refuse("may have only one of `command`, `post`, `delay` and `function`");
    }
    if let Some(number) = &entry.concurrency
        && !(1..=MOST_CONCURRENCY).contains(number.get_ref())
    {
        return Err(
            source.error(number.span(), format!("`concurrency` must be from 1 to {MOST_CONCURRENCY}"))
        );
    }
    let usual = Action::default();
    Ok(Action {
        work,
        manual: entry.manual == Some(true),
        concurrency: entry.concurrency.map_or(usual.concurrency, Spanned::into_inner),
        timeout: entry.timeout.map(|time| time.0),
        retries: entry.retries.unwrap_or(usual.retries),
        backoff: entry.backoff.map_or(usual.backoff, |time| time.0),
        ..usual
    })
}

fn command(
    words: &Spanned<toml::Value>,
    directory: Option<PathBuf>,
    source: TomlFile<'_>,
) -> Result<Work, InputError> {
    match words.get_ref().clone().try_into::<Vec<String>>() {
        Ok(arguments) if arguments.first().is_some_and(|program| !program.is_empty()) => {
            Ok(Work::Command { arguments, directory })
        }
        _ => Err(source.error(
            words.span(),
            "`command` is a list of the program and its arguments, like [\"./pack.sh\", \"--fast\"]; no shell splits it",
        )),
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

/// Makes paths absolute, so that a run resumes from any directory. Commands run in `present`. A relative
/// program is looked for in `home` first, and a relative `directory` is always taken from there.
pub fn anchor(actions: &mut Actions, home: &Path, present: &Path) -> std::io::Result<()> {
    let here = std::env::current_dir()?;
    let home = here.join(home);
    let present = std::path::absolute(here.join(present))?;
    for action in actions.by_label.values_mut() {
        let Some(Work::Command { arguments, directory }) = &mut action.work else { continue };
        *directory =
            Some(directory.as_ref().map_or_else(|| present.clone(), |directory| home.join(directory)));
        if let Some(program) = arguments.first_mut().filter(|program| program.contains('/'))
            && let Some(beside) = home.join(&program).to_str().filter(|path| Path::new(path).is_file())
        {
            *program = std::path::absolute(beside)?.to_string_lossy().into_owned();
        }
    }
    Ok(())
}

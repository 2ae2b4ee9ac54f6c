//! The times and priorities of transitions, in each editor's spelling.

use std::time::Duration;

use super::labels::{content, is_among, is_true, label, property, tool_data};
use crate::Timing;
use crate::format::builder::{Builder, Ignored};
use crate::format::constants::Constants;
use crate::format::error::{ParseError, Quoted, Result};
use crate::format::number::count;
use crate::format::xml::Element;
use crate::net::TransitionId;

pub const TIMED_TYPES: [&str; 4] = ["timed", "stochastic", "exponential", "deterministic"];

/// pm4py shares ProM's annotation but not the meaning of its parameters. Only this order tells them apart.
const PM4PY_KEYS: [&str; 4] = ["distributionType", "distributionParameters", "priority", "invisible"];
const PROM_NOTICE: &str = "distributions were read as ProM means them: \
    EXPONENTIAL has its mean, and UNIFORM its two bounds";
const PM4PY_NOTICE: &str = "distributions were read as pm4py means them: \
    EXPONENTIAL has its rate, and UNIFORM its start and width";

const PROM_UNITS: [(&str, Duration); 6] = [
    ("nanoseconds", Duration::from_nanos(1)),
    ("milliseconds", Duration::from_millis(1)),
    ("seconds", Duration::from_secs(1)),
    ("minutes", Duration::from_secs(60)),
    ("hours", Duration::from_secs(3600)),
    ("days", Duration::from_secs(86_400)),
];

/// What the transitions of one net say about time.
#[derive(Default)]
pub struct Times {
    /// PIPE's rate parameters.
    pub constants: Constants,
    without_priority: Option<TransitionId>,
    raised_priority_line: Option<usize>,
    /// Of the first of TAPAAL's fixed delays.
    tie_weight: Option<f64>,
}

impl Times {
    pub fn add_transition(
        &mut self,
        id: TransitionId,
        element: &Element,
        builder: &mut Builder,
    ) -> Result<()> {
        if !builder.has_time_unit() {
            note_ignored(element, builder);
            return self.check_priority(id, element, builder);
        }
        let owner = format!("transition {}", Quoted(element.required("id")?));
        let mut reader = Reader { element, owner, constants: &mut self.constants, notice: None };
        let timing = reader.timing()?;
        if let Some(notice) = reader.notice
            && !builder.notices.iter().any(|known| known == notice)
        {
            builder.notices.push(notice.to_owned());
        }
        if let Some(timing) = timing {
            builder.set_timing(id, timing, element.line)?;
        }
        if matches!(timing, Some(Timing::Uniform { .. })) {
            self.check_tie_weight(element)?;
        }
        match timing {
            // An exponential time ties with no other, so its priority decides nothing.
            Some(Timing::Immediate { .. } | Timing::Exponential { .. }) => Ok(()),
            _ => self.check_priority(id, element, builder),
        }
    }

    /// TAPAAL settles a tie between fixed delays by their weights, and lsga evenly.
    fn check_tie_weight(&mut self, element: &Element) -> Result<()> {
        if element.attribute("distribution") != Some("constant") {
            return Ok(());
        }
        let weight = element.attribute("weight").and_then(|text| text.parse().ok()).unwrap_or(1.0);
        if *self.tie_weight.get_or_insert(weight) == weight {
            return Ok(());
        }
        let id = Quoted(element.required("id")?);
        let what = format!("transition {id} has a fixed delay whose weight differs from another's");
        Err(ParseError::untimeable(element.line, what))
    }

    fn check_priority(&mut self, id: TransitionId, element: &Element, builder: &mut Builder) -> Result<()> {
        let Some((text, line)) = priority(element) else {
            self.without_priority.get_or_insert(id);
            return Ok(());
        };
        let priority =
            count(text, line, format_args!("the priority of {}", Quoted(element.required("id")?)))?;
        let is_timed = is_true(label(element, "timed"))
            || property(element, "distributionType").is_some_and(|(kind, _)| kind != "IMMEDIATE");
        // Priority 0 on a timed transition only says again that it is timed.
        if is_timed && priority == 0 {
            return Ok(());
        }
        if priority > 1 {
            self.raised_priority_line = Some(line);
        }
        builder.set_priority(id, priority, line)
    }

    pub fn finish(&self, builder: &mut Builder) -> Result<()> {
        match (self.without_priority, self.raised_priority_line) {
            (Some(transition), Some(line)) => builder.set_priority(transition, 1, line),
            _ => Ok(()),
        }
    }
}

/// Checks what ProM says of a stochastic net as a whole.
pub fn check_net_annotation(annotation: &Element, builder: &mut Builder) -> Result<()> {
    let Some(unit) = builder.time_unit() else { return Ok(()) };
    for entry in &annotation.children {
        let text = entry.text();
        match entry.attribute("key") {
            Some("executionPolicy") if !text.to_ascii_lowercase().contains("enabling") => {
                let what =
                    format!("the execution policy is {}, and not a race with enabling memory", Quoted(text));
                return Err(ParseError::untimeable(entry.line, what));
            }
            Some("timeUnit")
                if PROM_UNITS.iter().any(|&(name, own)| is_among(text, &[name]) && own != unit) =>
            {
                builder.notices.push(format!("the file counts time in {text}, which --time-unit overrides"));
            }
            _ => {}
        }
    }
    Ok(())
}

fn priority(transition: &Element) -> Option<(&str, usize)> {
    label(transition, "priority")
        .or_else(|| property(transition, "priority"))
        .or_else(|| tool_data(transition).find_map(|data| label(data, "priority")))
}

/// WoPeD's and Yasper's time that a task lasts, during which its tokens are gone.
fn service_time(transition: &Element) -> Option<&Element> {
    tool_data(transition).find(|data| {
        data.child("processingTime").is_some() || label(data, "time").is_some_and(|(time, _)| time != "0")
    })
}

/// What some tool says of time in its own data, at any depth.
fn foreign_time(transition: &Element) -> Option<&Element> {
    fn find(data: &Element) -> Option<&Element> {
        let is_time = |name| label(data, name).is_some_and(|(text, _)| text != "0");
        let has_time = ["distribution", "rate", "delay"].into_iter().any(is_time)
            || data.child("distribution").is_some_and(|kind| kind.attributes().next().is_some());
        if has_time { Some(data) } else { data.children.iter().find_map(find) }
    }
    tool_data(transition).find_map(find)
}

fn timed_type(transition: &Element) -> Option<(&str, usize)> {
    label(transition, "type").filter(|(kind, _)| is_among(kind, &TIMED_TYPES))
}

fn note_ignored(transition: &Element, builder: &mut Builder) {
    let has = |name| transition.child(name).is_some() || label(transition, name).is_some();
    if has("rate") || has("distribution") || property(transition, "distributionType").is_some() {
        builder.ignore(Ignored::Rates);
    }
    if has("delay")
        || is_true(label(transition, "timed"))
        || is_true(label(transition, "urgent"))
        || timed_type(transition).is_some()
        || service_time(transition).is_some()
        || foreign_time(transition).is_some()
    {
        builder.ignore(Ignored::Timing);
    }
}

fn fixed(time: f64) -> Timing {
    Timing::Uniform { earliest: time, latest: time }
}

/// Reads one transition's timing, in the file's unit.
struct Reader<'a> {
    element: &'a Element,
    owner: String,
    constants: &'a mut Constants,
    notice: Option<&'static str>,
}

impl Reader<'_> {
    fn timing(&mut self) -> Result<Option<Timing>> {
        let element = self.element;
        if let Some(data) = service_time(element) {
            let what = format!("{} has a service time, during which it holds its tokens", self.owner);
            return Err(ParseError::untimeable(data.line, what));
        }
        if let Some((kind, line)) = property(element, "distributionType") {
            return self.stochastic_annotation(kind, line).map(Some);
        }
        if let Some(interval) = element.child("delay").and_then(|delay| delay.child("interval")) {
            return self.interval(interval);
        }
        if is_true(label(element, "urgent")) {
            return self.immediate(label(element, "weight")).map(Some);
        }
        if let Some((kind, line)) = label(element, "distribution") {
            return self.tapaal_distribution(kind, line).map(Some);
        }
        let is = |name, word| label(element, name).is_some_and(|(text, _)| is_among(text, &[word]));
        if is("timed", "false") || is("type", "immediate") {
            // PIPE keeps an immediate transition's weight in its rate.
            return self.immediate(label(element, "weight").or_else(|| label(element, "rate"))).map(Some);
        }
        let is_random = is("type", "exponential") || is("type", "stochastic");
        match (label(element, "rate"), label(element, "delay")) {
            (Some(rate), None) if !is("type", "deterministic") => self.exponential(rate).map(Some),
            (None, Some(delay)) if !is_random => Ok(Some(fixed(self.real(delay, "delay")?))),
            (None, None) if let Some(data) = foreign_time(element) => {
                let what = format!("{} has a time in a spelling that lsga does not know", self.owner);
                Err(ParseError::untimeable(data.line, what))
            }
            (None, None) if !self.claims_a_time() => Ok(None),
            _ => {
                let what =
                    format!("{} is timed, but gives neither just a rate nor just a fixed delay", self.owner);
                Err(ParseError::untimeable(element.line, what))
            }
        }
    }

    fn claims_a_time(&self) -> bool {
        let has_parts = |name| self.element.child(name).is_some_and(|label| !label.children.is_empty());
        is_true(label(self.element, "timed"))
            || timed_type(self.element).is_some()
            || has_parts("delay")
            || has_parts("rate")
    }

    fn real(&mut self, (text, line): (&str, usize), what: &str) -> Result<f64> {
        self.constants.real(text, line, format_args!("the {what} of {}", self.owner))
    }

    fn small_count(&mut self, (text, line): (&str, usize), what: &str) -> Result<u32> {
        self.constants.small_count(text, line, format_args!("the {what} of {}", self.owner))
    }

    fn immediate(&mut self, weight: Option<(&str, usize)>) -> Result<Timing> {
        let one = ("1", self.element.line);
        let priority = self.small_count(priority(self.element).unwrap_or(one), "priority")?;
        Ok(match weight.unwrap_or(one) {
            // In TAPAAL, that wins against every finite weight.
            ("Infinity", _) => Timing::Immediate { weight: 1.0, priority: priority.saturating_add(1) },
            weight => Timing::Immediate { weight: self.real(weight, "weight")?, priority },
        })
    }

    fn exponential(&mut self, rate: (&str, usize)) -> Result<Timing> {
        let servers = match label(self.element, "servers") {
            _ if is_true(label(self.element, "infiniteServer")) => None,
            Some(servers) => Some(self.small_count(servers, "number of servers")?),
            None => Some(1),
        };
        Ok(Timing::Exponential { rate: self.real(rate, "rate")?, servers })
    }

    /// Tina's PNML has its intervals in MathML.
    fn interval(&mut self, interval: &Element) -> Result<Option<Timing>> {
        let [low, high] = &interval.children[..] else {
            return Err(ParseError::at(
                interval.line,
                format!("the interval of {} needs two bounds", self.owner),
            ));
        };
        let earliest = self.real((content(low), low.line), "earliest time")?;
        if high.is("infinity") || content(high).starts_with("inf") {
            return Ok((earliest != 0.0).then_some(fixed(earliest)));
        }
        let latest = self.real((content(high), high.line), "latest time")?;
        Ok(Some(Timing::Uniform { earliest, latest }))
    }

    fn tapaal_distribution(&mut self, kind: &str, line: usize) -> Result<Timing> {
        let element = self.element;
        let mut parameter = |name| self.real((element.required(name)?, line), "distribution's parameter");
        match kind {
            "constant" => match parameter("value")? {
                0.0 => self.immediate(label(element, "weight")),
                time => Ok(fixed(time)),
            },
            "uniform" => Ok(Timing::Uniform { earliest: parameter("a")?, latest: parameter("b")? }),
            "exponential" => Ok(Timing::Exponential { rate: parameter("rate")?, servers: Some(1) }),
            _ => Err(ParseError::distribution(line, &self.owner, kind)),
        }
    }

    /// The `StochasticPetriNet` annotation of ProM and pm4py.
    fn stochastic_annotation(&mut self, kind: &str, line: usize) -> Result<Timing> {
        let element = self.element;
        let known = kind.to_ascii_uppercase();
        let needed = match known.as_str() {
            "IMMEDIATE" => return self.immediate(property(element, "weight")),
            "DETERMINISTIC" | "EXPONENTIAL" => 1,
            "UNIFORM" => 2,
            _ => return Err(ParseError::distribution(line, &self.owner, kind)),
        };
        let (list, line) = property(element, "distributionParameters").unwrap_or(("", line));
        let parameters =
            list.split_terminator(';').map(|text| self.real((text, line), "distribution's parameter"));
        let parameters = parameters.collect::<Result<Vec<f64>>>()?;
        if parameters.len() != needed {
            let cause = format!(
                "the {known} distribution of {} has {} parameters, and needs {needed}",
                self.owner,
                parameters.len()
            );
            return Err(ParseError::at(line, cause));
        }
        let first = parameters[0];
        if known == "DETERMINISTIC" {
            return Ok(fixed(first));
        }
        let entries = tool_data(element).flat_map(|data| &data.children);
        let is_pm4py =
            entries.filter_map(|entry| entry.attribute("key")).take(PM4PY_KEYS.len()).eq(PM4PY_KEYS);
        self.notice = Some(if is_pm4py { PM4PY_NOTICE } else { PROM_NOTICE });
        Ok(match parameters.get(1) {
            Some(width) if is_pm4py => Timing::Uniform { earliest: first, latest: first + width },
            Some(&latest) => Timing::Uniform { earliest: first, latest },
            None => {
                Timing::Exponential { rate: if is_pm4py { first } else { 1.0 / first }, servers: Some(1) }
            }
        })
    }
}

//! With a time unit, each format's times become seconds, or are refused by name.

use std::time::Duration;

use lsga_net::format::{Loaded, ReadOptions};
use lsga_net::{InputError, Timing};

use crate::{pnml, read, sample};

/// One unit is two seconds, so that a time doubles and a rate halves.
pub fn timed(text: impl AsRef<[u8]>) -> Result<Loaded, InputError> {
    let options = ReadOptions { time_unit: Some(Duration::from_secs(2)), ..ReadOptions::default() };
    options.read_bytes(text.as_ref(), "input")
}

fn timings(text: impl AsRef<[u8]>) -> Vec<Option<Timing>> {
    timed(text).unwrap().net.transitions.iter().map(|transition| transition.timing).collect()
}

fn uniform(earliest: f64, latest: f64) -> Option<Timing> {
    Some(Timing::Uniform { earliest, latest })
}

fn exponential(rate: f64, servers: Option<u32>) -> Option<Timing> {
    Some(Timing::Exponential { rate, servers })
}

fn immediate(weight: f64, priority: u32) -> Option<Timing> {
    Some(Timing::Immediate { weight, priority })
}

/// A net with one transition, on line 2, which has these attributes and this content.
fn one(attributes: &str, content: &str) -> String {
    pnml(&format!(
        "<definition id='mu' expression='1/4'/><transition id='t' {attributes}>{content}</transition>
         <place id='p'/><arc source='p' target='t'/>"
    ))
}

fn annotated(properties: &[(&str, &str)]) -> String {
    let entries: String =
        properties.iter().map(|(key, text)| format!("<property key='{key}'>{text}</property>")).collect();
    one("", &format!("<toolspecific tool='StochasticPetriNet'>{entries}</toolspecific>"))
}

fn greatspn(attributes: &str) -> String {
    format!(
        "<project><gspn><nodes><place name='p'/><constant name='mu' value='2.5E-1'/>
         <transition name='t' {attributes}/></nodes><edges><arc tail='p' head='t' kind='INPUT'/></edges></gspn></project>"
    )
}

#[test]
fn tinas_intervals() {
    let text =
        "tr a [2,5] ->\ntr b ]3,w[ ->\ntr c [0,w[ ->\ntr d [0,0] ->\ntr e ->\ntr f [1,9] ->\ntr f [4,w[";
    let expected = [uniform(4.0, 10.0), uniform(6.0, 6.0), None, uniform(0.0, 0.0), None, uniform(8.0, 18.0)];
    assert_eq!(timings(text), expected);
    assert_eq!(timings("tr t ]1,2] ->\ntr t [2,3[ ->"), [uniform(4.0, 4.0)]);
    assert_eq!(timings(sample("kitchen.ndr")), [None, uniform(2.0, 10.0), uniform(6.0, 6.0)]);
    let mathml =
        |high| one("", &format!("<delay><interval closure='closed'><cn>1</cn>{high}</interval></delay>"));
    assert_eq!(timings(mathml("<cn>3</cn>")), [uniform(2.0, 6.0)]);
    assert_eq!(timings(mathml("<ci>infty</ci>")), [uniform(2.0, 2.0)]);
}

#[test]
fn pipe_and_tapaal() {
    let pipe = |timed, rate, more| {
        one("", &format!("<timed><value>{timed}</value></timed><rate><value>{rate}</value></rate>{more}"))
    };
    let infinite = "<infiniteServer><value>true</value></infiniteServer>";
    for (text, expected) in [
        (pipe(true, "3.0", ""), exponential(1.5, Some(1))),
        (pipe(true, "2 * mu", infinite), exponential(0.25, None)),
        (pipe(false, "0.5", "<priority><value>4</value></priority>"), immediate(0.5, 4)),
        (one("rate='1' servers='3'", ""), exponential(0.5, Some(3))),
        (one("delay='1.5'", ""), uniform(3.0, 3.0)),
        (one("distribution='uniform' a='1' b='2'", ""), uniform(2.0, 4.0)),
        (one("distribution='exponential' rate='4'", ""), exponential(2.0, Some(1))),
        (one("distribution='constant' value='0.0' weight='3' priority='0'", ""), immediate(3.0, 0)),
        (one("urgent='true'", ""), immediate(1.0, 1)),
    ] {
        assert_eq!(timings(&text), [expected], "{text}");
    }
}

#[test]
fn greatspn_with_its_defaults() {
    for (attributes, expected) in [
        ("type='EXP'", exponential(0.5, None)),
        ("type='EXP' delay='4*mu' nservers='2'", exponential(0.5, Some(2))),
        ("type='IMM'", immediate(1.0, 1)),
        ("type='IMM' weight='mu' priority='3'", immediate(0.25, 3)),
        ("type='GEN' delay='I[mu]'", uniform(0.5, 0.5)),
        ("type='GEN' delay='Uniform[1, 2.5]'", uniform(2.0, 5.0)),
    ] {
        assert_eq!(timings(greatspn(attributes)), [expected], "{attributes}");
    }
    let source =
        greatspn("type='EXP'").replace("tail='p' head='t' kind='INPUT'", "tail='t' head='p' kind='OUTPUT'");
    assert_eq!(timings(source), [exponential(0.5, Some(1))]);
}

#[test]
fn prom_and_pm4py_mean_different_things_by_the_same_parameters() {
    for (kind, parameters, by_prom, by_pm4py) in [
        ("EXPONENTIAL", "4", exponential(0.125, Some(1)), exponential(2.0, Some(1))),
        ("UNIFORM", "3;4", uniform(6.0, 8.0), uniform(6.0, 14.0)),
    ] {
        let kind = ("distributionType", kind);
        let parameters = ("distributionParameters", parameters);
        let prom = timed(annotated(&[("priority", "0"), kind, parameters])).unwrap();
        assert_eq!(prom.net.transitions[0].timing, by_prom);
        assert!(prom.notices[0].contains("as ProM means"));
        let pm4py = timed(annotated(&[kind, parameters, ("priority", "0"), ("invisible", "false")])).unwrap();
        assert_eq!(pm4py.net.transitions[0].timing, by_pm4py);
        assert!(pm4py.notices[0].contains("as pm4py means"));
    }
    let fixed = annotated(&[("distributionType", "DETERMINISTIC"), ("distributionParameters", "10")]);
    assert_eq!(timings(fixed), [uniform(20.0, 20.0)]);
    let choice = annotated(&[("distributionType", "IMMEDIATE"), ("weight", "0.7"), ("priority", "2")]);
    assert_eq!(timings(choice), [immediate(0.7, 2)]);
}

fn weighted_delay(id: &str, weight: u32) -> String {
    format!("<transition id='{id}' distribution='constant' value='1' weight='{weight}'/>")
}

#[test]
fn weights_in_other_spellings() {
    let attributes =
        "<toolspecific tool='StochasticPetriNet' distributionType='IMMEDIATE' weight='2.5' priority='3'/>";
    assert_eq!(timings(one("", attributes)), [immediate(2.5, 3)]);
    assert_eq!(timings(one("urgent='true' priority='0' weight='Infinity'", "")), [immediate(1.0, 1)]);
    assert_eq!(
        timings(pnml(&[weighted_delay("t", 9), weighted_delay("u", 9)].concat())),
        [uniform(2.0, 2.0); 2]
    );
}

#[test]
fn what_cannot_be_honoured_is_refused_only_with_a_unit() {
    let policy = "<toolspecific tool='StochasticPetriNet'><property key='executionPolicy'>global preselection</property>";
    for (text, line, words) in [
        (one("rate='#(p)*2'", ""), 2, "depends on the marking"),
        (one("rate='0'", ""), 2, "above 0"),
        (one("rate='1/0'", ""), 2, "finite"),
        (one("delay='-1'", ""), 2, "negative"),
        (one("rate='1' servers='0'", ""), 2, "0 servers"),
        (one("timed='true'", ""), 2, "neither"),
        (one("distribution='normal'", ""), 2, "`normal`"),
        (one("", "<toolspecific tool='WoPeD'><time>5</time></toolspecific>"), 2, "service time"),
        (
            one("", "<toolspecific tool='x'><mode><distribution name='Det'/></mode></toolspecific>"),
            2,
            "spelling",
        ),
        (one("", "<toolspecific tool='x'><rate>2</rate></toolspecific>"), 2, "spelling"),
        (pnml(&[weighted_delay("t", 1), weighted_delay("u", 9)].concat()), 2, "weight differs"),
        (annotated(&[("distributionType", "LOGNORMAL")]), 2, "`LOGNORMAL`"),
        (annotated(&[("distributionType", "UNIFORM"), ("distributionParameters", "1")]), 2, "needs 2"),
        (pnml(&format!("{policy}</toolspecific><place id='p'/>")), 2, "global preselection"),
        (greatspn("type='EXP' delay='#p'"), 2, "depends on the marking"),
        (greatspn("type='GEN' delay='Erlang[1, 4]'"), 2, "`Erlang[1, 4]`"),
        (greatspn("type='GEN' delay='I[1] + I[2]'"), 2, "distribution"),
        (sample("tapaal.pnml"), 6, "token ages"),
        (sample("tapaal.pnml").replace("&lt;= 4", "&lt; inf"), 10, "token ages"),
        ("tr t [5,2] ->".to_owned(), 1, "empty"),
        ("tr t ]2,2] ->".to_owned(), 1, "empty"),
        ("tr t ]2,3] ->\ntr t [1,2] ->".to_owned(), 2, "empty"),
    ] {
        let error = timed(&text).expect_err(&text);
        assert!(error.cause.contains(words) && error.line == Some(line), "{error} in {text}");
        assert!(read(&text).unwrap().net.transitions.iter().all(|transition| transition.timing.is_none()));
    }
}

#[test]
fn unequal_priorities_need_a_unit_and_immediate_transitions() {
    let text = sample("kitchen.pnpro").replace(r#"type="EXP""#, r#"type="IMM""#);
    assert!(read(&text).unwrap_err().cause.contains("--time-unit"));
    assert_eq!(timings(text), [immediate(1.0, 2), immediate(1.0, 1)]);
    let fixed =
        pnml("<transition id='t' delay='1' priority='1'/><transition id='u' delay='1' priority='2'/>");
    assert!(timed(fixed).unwrap_err().cause.contains("unequal priorities"));
}

#[test]
fn notices_say_whether_times_count() {
    assert!(read("tr t [1,2] ->").unwrap().notices[0].ends_with("--time-unit"));
    assert!(timed("tr t [1,2] ->").unwrap().notices.is_empty());
    for text in
        ["tr t [0,w[ ->".to_owned(), sample("kitchen.apt"), sample("post.tapn"), one("timed='false'", "")]
    {
        assert!(timed(&text).unwrap().notices[0].contains("the file has no times"), "{text}");
    }
}

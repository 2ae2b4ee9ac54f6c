//! XES, for process mining. A run is one case, and silent transitions leave no event, as in any log.

use std::io::{self, Write};

use lsga_net::text::xml_escape;

use super::format::{Entry, Export, ExportError};

const HEAD: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<log xes.version="1.0" xmlns="http://www.xes-standard.org/">
  <extension name="Concept" prefix="concept" uri="http://www.xes-standard.org/concept.xesext"/>
  <extension name="Time" prefix="time" uri="http://www.xes-standard.org/time.xesext"/>
  <extension name="Organizational" prefix="org" uri="http://www.xes-standard.org/org.xesext"/>
  <extension name="Lifecycle" prefix="lifecycle" uri="http://www.xes-standard.org/lifecycle.xesext"/>
  <trace>
    <string key="concept:name" value="run"/>
"#;

pub struct Xes;

impl Export for Xes {
    type Origin = ();

    fn begin(&mut self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(HEAD.as_bytes())
    }

    fn entry(
        &mut self,
        Entry { record, is_shown, .. }: Entry<'_, ()>,
        out: &mut dyn Write,
    ) -> Result<(), ExportError> {
        if !is_shown || record.silent && !record.protocol {
            return Ok(());
        }
        let (_, ended) = record.span().map_err(ExportError::Record)?;
        let [name, node, transition] = [record.name(), &record.node, &record.transition].map(xml_escape);
        Ok(write!(
            out,
            r#"    <event>
      <string key="concept:name" value="{name}"/>
      <date key="time:timestamp" value="{}"/>
      <string key="org:resource" value="{node}"/>
      <string key="lifecycle:transition" value="complete"/>
      <string key="transition" value="{transition}"/>
    </event>
"#,
            format!("{ended:.6}").replace('Z', "+00:00")
        )?)
    }

    fn end(&mut self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(b"  </trace>\n</log>\n")
    }
}

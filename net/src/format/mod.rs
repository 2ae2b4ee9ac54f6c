//! Nets in files. A file is read rightly, or refused with its line and the cause.

mod apt;
mod builder;
mod choice;
mod constants;
mod error;
mod foreign;
mod lola;
mod names;
mod number;
mod pneditor;
mod pnml;
mod pnpro;
mod recognise;
mod scanner;
mod tina;
mod unfold;
mod xml;

use std::io;
use std::path::Path;
use std::time::Duration;

pub use number::MAX_TOKENS;
pub(crate) use scanner::is_word_char;

use crate::text::{self, Decoder, Encoding, printable};
use crate::{InputError, Net};

use scanner::Scanner;
use xml::Xml;

/// The label by which a text format makes a transition silent.
const SILENT: &str = "tau";

/// The formats that a net can be written in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// PNML, in the P/T grammar of 2009.
    Pnml,
    /// Tina's `.net`.
    Tina,
    /// LoLA's text format, which has no labels.
    Lola,
}

impl Format {
    /// Refuses a net that has an arc of a kind that this format lacks.
    pub fn check(self, net: &Net) -> Result<(), UnwritableArc> {
        let (format, has_inhibitors) = match self {
            Self::Pnml => return Ok(()),
            Self::Tina => ("Tina's .net", true),
            Self::Lola => ("LoLA", false),
        };
        for transition in &net.transitions {
            let (kind, place) = match (transition.resets.first(), transition.inhibitors.first()) {
                (Some(&place), _) => ("reset", place),
                (None, Some(&(place, _))) if !has_inhibitors => ("inhibitor", place),
                _ => continue,
            };
            let place = printable(&net.place(place).id).into_owned();
            let transition = printable(&transition.id).into_owned();
            return Err(UnwritableArc { format, kind, place, transition });
        }
        Ok(())
    }
}

/// An arc that a format cannot hold. PNML holds them all.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "{format} has no {kind} arcs, and the net has one from `{place}` to `{transition}`; write it as PNML"
)]
pub struct UnwritableArc {
    format: &'static str,
    kind: &'static str,
    place: String,
    transition: String,
}

/// A net that was read from a file.
#[derive(Debug, Clone, PartialEq)]
pub struct Loaded {
    /// The net, with its colours unfolded, and its read arcs and capacities given their P/T meaning.
    pub net: Net,
    /// What was translated or ignored, for the user to see. Names in them are not yet printable.
    pub notices: Vec<String>,
}

/// How to read a net.
#[derive(Debug, Clone, Copy, Default)]
pub struct ReadOptions<'a> {
    /// Which of several nets in the file: its id, name or number.
    pub net: Option<&'a str>,
    /// Drops guards with a notice. Otherwise a net that has one is refused.
    pub ignore_guards: bool,
    /// How long one unit of the file's time lasts. With it, transitions get their [`Timing`](crate::Timing),
    /// and times that cannot be honoured are refused. Without it, times are dropped with a notice.
    pub time_unit: Option<Duration>,
    /// The file's encoding, unless it starts with a byte-order mark. Otherwise it is what the file declares, or UTF-8.
    pub encoding: Option<Encoding>,
}

impl ReadOptions<'_> {
    /// Reads a net in any format. `-` is standard input.
    pub fn read_file(self, path: &Path) -> Result<Loaded, InputError> {
        read(text::open_source(path, text::MAX_FILE_BYTES)?, &text::display_name(path), self)
    }

    /// Like [`Self::read_file`], for a file's content. `file` names it in errors.
    pub fn read_bytes(self, bytes: &[u8], file: &str) -> Result<Loaded, InputError> {
        read(Box::new(bytes), file, self)
    }
}

/// [`ReadOptions::read_file`], with no option but the choice of a net.
pub fn read_file(path: &Path, net: Option<&str>) -> Result<Loaded, InputError> {
    ReadOptions { net, ..ReadOptions::default() }.read_file(path)
}

/// [`ReadOptions::read_bytes`], with no option but the choice of a net.
pub fn read_bytes(bytes: &[u8], file: &str, net: Option<&str>) -> Result<Loaded, InputError> {
    ReadOptions { net, ..ReadOptions::default() }.read_bytes(bytes, file)
}

/// Writes a net, and returns notices of the ids and labels that the format could not hold.
/// If [`Format::check`] refuses the net, nothing is written.
pub fn write(net: &Net, format: Format, out: &mut dyn io::Write) -> io::Result<Vec<String>> {
    format.check(net).map_err(|error| io::Error::new(io::ErrorKind::InvalidInput, error))?;
    match format {
        Format::Pnml => pnml::write(net, out),
        Format::Tina => tina::write(net, out),
        Format::Lola => lola::write(net, out),
    }
}

/// Like [`write()`] as PNML, without the notices.
pub fn write_pnml(net: &Net, out: &mut dyn io::Write) -> io::Result<()> {
    write(net, Format::Pnml, out).map(drop)
}

fn read(source: text::Source, file: &str, options: ReadOptions) -> Result<Loaded, InputError> {
    let mut decoder = Decoder::whole_as(source, file, text::Choice::Offered(options.encoding))?;
    let is_xml = match decoder.skip_blanks() {
        Ok("") => return Err(InputError::new(file, None, "the file is empty")),
        Ok(start) => start.starts_with('<'),
        Err(error) => return Err(text::read_failure(file, Some(decoder.line()), &error)),
    };

    let result = if is_xml {
        recognise::read_xml(Xml::new(decoder), options)
    } else {
        let first_line = decoder.line();
        let text = text::read_all(decoder, file)?;
        recognise::read_text(Scanner::new(&text, first_line), file, options)
    };
    let mut loaded = result.map_err(|error| InputError::new(file, error.line, error.cause))?;
    // WoPeD gives every net the id `noID`.
    if matches!(loaded.net.name.as_str(), "" | "noID") {
        let file_name = Path::new(file).file_name().unwrap_or_default().to_string_lossy();
        loaded.net.name = file_name.split('.').next().unwrap_or_default().to_owned();
    }
    Ok(loaded)
}

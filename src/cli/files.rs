//! The arguments that name a net, and where output goes.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use lsga_net::Net;
use lsga_net::format::ReadOptions;
use lsga_net::text::{Encoding, printable};

use super::exit::{Exit, Failure};

#[derive(Debug, clap::Args)]
pub struct NetArgs {
    /// The net: a PNML, Tina, LoLA, APT, GreatSPN, TAPAAL or PNEditor file, gzipped or not, - for standard input, or example:NAME
    #[arg(id = "net_file", value_name = "NET")]
    pub path: PathBuf,
    /// Which net to read from a file that holds several: its id, name or number
    #[arg(id = "net_choice", long = "net", value_name = "NAME")]
    pub choice: Option<String>,
    #[command(flatten)]
    pub reading: ReadArgs,
}

impl NetArgs {
    pub fn load(&self) -> Result<Net, Failure> {
        self.load_timed(None)
    }

    /// Keeps the file's times if there is a unit for them.
    pub fn load_timed(&self, time_unit: Option<Duration>) -> Result<Net, Failure> {
        self.reading.load_timed(&self.path, self.choice.as_deref(), time_unit)
    }
}

/// The flags that apply wherever a net is read.
#[derive(Debug, clap::Args)]
pub struct ReadArgs {
    /// Read a net that has guards as if it had none, which keeps its control flow alone
    #[arg(long)]
    ignore_guards: bool,
    /// The net file's text encoding, such as latin1 or shift_jis [default: what it declares, or UTF-8]
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,
}

impl ReadArgs {
    /// Reads a net, and tells the user of whatever was translated or ignored.
    pub fn load(&self, path: &Path, choice: Option<&str>) -> Result<Net, Failure> {
        self.load_timed(path, choice, None)
    }

    /// Like [`Self::load`], but keeps the file's times if there is a unit for them.
    pub fn load_timed(
        &self,
        path: &Path,
        choice: Option<&str>,
        time_unit: Option<Duration>,
    ) -> Result<Net, Failure> {
        let options = ReadOptions {
            net: choice,
            ignore_guards: self.ignore_guards,
            time_unit,
            encoding: self.encoding,
        };
        let loaded = match super::examples::net_named_by(path)? {
            Some((file, text)) => options.read_bytes(text.as_bytes(), file)?,
            None => options.read_file(path)?,
        };
        print_notices(&loaded.notices);
        Ok(loaded.net)
    }
}

pub fn print_notices(notices: &[String]) {
    for notice in notices {
        // A closed standard error is no reason to stop.
        _ = writeln!(io::stderr(), "note: {}", printable(notice));
    }
}

/// Prints an answer for people, or as one JSON object.
pub fn print_answer(answer: &(impl std::fmt::Display + serde::Serialize), json: bool) -> Result<(), Failure> {
    write_output(None, |out| match json {
        true => {
            serde_json::to_writer(&mut *out, answer).map_err(io::Error::from).and_then(|()| writeln!(out))
        }
        false => write!(out, "{answer}"),
    })
}

/// Writes to a file, or to standard output if there is none or it is `-`.
pub fn write_output(
    path: Option<&Path>,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Failure> {
    let Some(path) = path.filter(|&path| path != Path::new("-")) else {
        return Ok(write_buffered(io::stdout().lock(), write)?);
    };
    write_file(path, write).map_err(|error| {
        Failure::new(Exit::BadInput, format!("cannot write {}: {error}", printable(&path.to_string_lossy())))
    })
}

fn write_buffered(sink: impl Write, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(64 << 10, sink);
    write(&mut out)?;
    out.flush()
}

/// Writes beside the file and then renames, so that a failure leaves the old content.
fn write_file(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let existing = fs::metadata(path).ok();
    // A device or a pipe must not be replaced, nor a file behind `/dev/stdout`.
    if existing.as_ref().is_some_and(|old| !old.is_file() || path.starts_with("/dev") && path.is_symlink()) {
        return write_buffered(File::options().append(true).open(path)?, write);
    }
    if existing.is_some() {
        // Renaming would get round the file's own permissions.
        File::options().append(true).open(path)?;
    }
    let target = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let draft = target.with_file_name(format!(".lsga-{}.tmp", std::process::id()));
    let file = File::create_new(&draft)?;
    existing
        .map_or(Ok(()), |old| file.set_permissions(old.permissions()))
        .and_then(|()| write_buffered(file, write))
        .and_then(|()| fs::rename(&draft, &target))
        .inspect_err(|_| _ = fs::remove_file(&draft))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_replaced_whole_or_not_at_all() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("net.pnml");
        write_output(Some(&path), |out| write!(out, "first")).unwrap();
        write_output(Some(&path), |out| write!(out, "old")).unwrap();

        let fail_halfway = |out: &mut dyn Write| write!(out, "new").and(Err(io::Error::other("disk full")));
        let failure = write_output(Some(&path), fail_halfway).unwrap_err();
        assert!(failure.message.ends_with("net.pnml: disk full"), "{}", failure.message);
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}

//! The files of `configs/`, inside the binary, so that an installed `lsga` has them too.

use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use lsga_net::text::{self, printable, suggest};

use super::exit::{Exit, Failure, Outcome};

/// The path of a net or a fault script may be this, and the name of an example.
const PREFIX: &str = "example:";
const FAULTS: &str = "faults/";

macro_rules! embedded {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../configs/", $name)))),*]
    };
}

const FILES: &[(&str, &str)] = embedded![
    "order.net",
    "ring.net",
    "pipeline.net",
    "kitchen.net",
    "philosophers.net",
    "files/files.net",
    "files/run.toml",
    "files/step.sh",
    "files/files.csv",
    "orders/orders.net",
    "orders/run.toml",
    "orders/step.sh",
    "orders/price.py",
    "orders/orders.csv",
    "release/release.net",
    "release/run.toml",
    "release/step.sh",
    "cluster.toml",
    "hosts.toml",
    "faults/crash.toml",
    "faults/partition.toml",
    "faults/bad-network.toml",
];

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Print this example
    name: Option<String>,
    /// Write every example into this directory
    #[arg(short, long, value_name = "DIR", conflicts_with = "name")]
    output: Option<PathBuf>,
}

/// A net or a fault script goes by its name alone.
fn short_name(file: &str) -> &str {
    let script = || file.strip_prefix(FAULTS)?.strip_suffix(".toml");
    file.strip_suffix(".net").or_else(script).unwrap_or(file)
}

fn find(name: &str) -> Result<(&'static str, &'static str), Failure> {
    FILES.iter().copied().find(|&(file, _)| name == file || name == short_name(file)).ok_or_else(|| {
        let near = suggest(name, FILES.iter().map(|(file, _)| short_name(file)));
        let hint = near.map_or("`lsga examples` lists them".into(), |near| format!("did you mean {near}?"));
        Failure::new(Exit::BadInput, format!("there is no example named {}; {hint}", printable(name)))
    })
}

/// The file name and text of the example that `path` names, if it names one.
fn named_by(path: &Path) -> Result<Option<(&'static str, &'static str)>, Failure> {
    match path.to_str().and_then(|path| path.strip_prefix(PREFIX)) {
        Some(name) if !path.exists() => find(name).map(Some),
        _ => Ok(None),
    }
}

fn wrong_kind(file: &str, kind: &str) -> Failure {
    let message = format!("the example {} is not {kind}; `lsga examples` lists them", short_name(file));
    Failure::new(Exit::BadInput, message)
}

/// The file name and text of the example net that `path` names, if it names one.
pub fn net_named_by(path: &Path) -> Result<Option<(&'static str, &'static str)>, Failure> {
    match named_by(path)? {
        Some((file, _)) if !file.ends_with(".net") => Err(wrong_kind(file, "a net")),
        example => Ok(example),
    }
}

/// The text of a fault script, from the examples or else from a file.
pub fn read_fault_script(path: &Path) -> Result<String, Failure> {
    match named_by(path)? {
        Some((file, text)) if file.starts_with(FAULTS) => Ok(text.to_owned()),
        Some((file, _)) => Err(wrong_kind(file, "a fault script")),
        None => Ok(text::read_text(path)?),
    }
}

pub fn run(args: Args) -> Outcome {
    let mut out = std::io::stdout().lock();
    if let Some(name) = args.name {
        out.write_all(find(name.strip_prefix(PREFIX).unwrap_or(&name))?.1.as_bytes())?;
    } else if let Some(directory) = args.output {
        write_all(&directory)?;
        writeln!(out, "Wrote {} files to {}.", FILES.len(), directory.display())?;
    } else {
        for (file, text) in FILES {
            // CSV has no comments.
            let comment = text
                .lines()
                .find_map(|line| line.strip_prefix("# "))
                .unwrap_or("Cases for the net beside it");
            writeln!(
                out,
                "{:26}{}",
                short_name(file),
                comment.split(". ").next().unwrap_or_default().trim_end_matches('.')
            )?;
        }
        writeln!(
            out,
            "\nRun a net with `lsga run {PREFIX}NAME`, and add faults with `--faults {PREFIX}NAME`.\n\
             Print a file with `lsga examples NAME`, or get all with -o DIR."
        )?;
    }
    Ok(Exit::Yes)
}

fn write_all(directory: &Path) -> Result<(), Failure> {
    let failure = |path: &Path, cause: &dyn std::fmt::Display| {
        Failure::new(Exit::BadInput, format!("cannot write {}: {cause}", path.display()))
    };
    if let Some(path) =
        FILES.iter().map(|(file, _)| directory.join(file)).find(|path| path.symlink_metadata().is_ok())
    {
        return Err(failure(&path, &"it exists already"));
    }
    for (file, text) in FILES {
        let path = directory.join(file);
        let mode = if text.starts_with("#!") { 0o777 } else { 0o666 };
        std::fs::create_dir_all(path.parent().unwrap_or(directory))
            .and_then(|()| std::fs::File::options().write(true).create_new(true).mode(mode).open(&path))
            .and_then(|mut file| file.write_all(text.as_bytes()))
            .map_err(|error| failure(&path, &error))?;
    }
    Ok(())
}

//! Checks, before any work is done, that a command's outputs destroy nothing and are rightly named.

use std::ffi::OsStr;
use std::fs::{self, File, Metadata};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};

use lsga_net::text::printable;

use super::exit::{Exit, Failure};

/// The file that marks a run's directory.
const RUN_FILE: &str = "run.json";
/// What a run keeps in its directory. Any other name there is the user's to use.
const RUN_ENTRIES: [&str; 10] = [
    RUN_FILE,
    "run-plan.json",
    "nodes",
    "coordinator",
    "kept-trace",
    "control.json",
    "token",
    "cases.sqlite",
    "cases.sqlite-wal",
    "cases.sqlite-shm",
];
/// Every output is text, so no flag can make it one of these.
const BINARY_EXTENSIONS: [&str; 22] = [
    "png", "jpg", "jpeg", "gif", "bmp", "tif", "tiff", "webp", "pdf", "ps", "eps", "svgz", "gz", "bz2", "xz",
    "zst", "zip", "xls", "xlsx", "ods", "docx", "parquet",
];
/// Linux gives up on a chain of symbolic links at this length.
const MAX_LINKS: usize = 40;

/// Refuses an output that is one of the inputs, another output, or a file of a run, by any spelling or
/// link. It also refuses one whose extension promises a binary format.
///
/// Pass every path that the command reads or writes, with `None` for a flag that was not given.
/// `run_directory` need not exist yet. Devices and pipes hold nothing to destroy, and pass.
pub fn protect(
    inputs: &[Option<&Path>],
    outputs: &[Option<&Path>],
    run_directory: Option<&Path>,
) -> Result<(), Failure> {
    let inputs: Vec<_> = inputs.iter().flatten().filter_map(|&path| Identity::of_input(path)).collect();
    if Identity::of_stream(io::stdout().as_fd()).is_some_and(|stdout| inputs.contains(&stdout)) {
        return Err(Failure::new(Exit::BadInput, "standard output is redirected to one of the inputs"));
    }
    let mut earlier = Vec::new();
    for &output in outputs.iter().flatten().filter(|&&path| path != Path::new("-")) {
        let Some(identity) = Identity::of(output) else { continue };
        if inputs.contains(&identity) {
            return Err(refusal(output, "is an input, and would be overwritten"));
        }
        if earlier.contains(&identity) {
            return Err(refusal(output, "is named for two outputs, and one would be overwritten"));
        }
        if belongs_to_run(output, &identity, run_directory) {
            return Err(refusal(output, "is among a run's own files, which would be overwritten"));
        }
        if let Some(extension) = extension(output).filter(|found| BINARY_EXTENSIONS.contains(&found.as_str()))
        {
            let cause = format!("has the extension .{extension}, a format that lsga cannot write");
            return Err(refusal(output, &cause));
        }
        earlier.push(identity);
    }
    Ok(())
}

/// For an output of JSON Lines that is written only after a long run: refuses now what would fail then.
pub fn check_json_lines(output: &Path) -> Result<(), Failure> {
    if extension(output).is_some_and(|found| ["csv", "tsv", "xml", "html"].contains(&found.as_str())) {
        return Err(refusal(output, "would hold JSON Lines, so name it like results.jsonl"));
    }
    check_writable(output)
}

/// The same for an HTML page.
pub fn check_page(output: &Path) -> Result<(), Failure> {
    if output == Path::new("-") || extension(output).is_some_and(|found| found != "html" && found != "htm") {
        return Err(refusal(output, "would hold an HTML page, so name a file like report.html"));
    }
    check_writable(output)
}

/// The same for any other text.
pub fn check_writable(output: &Path) -> Result<(), Failure> {
    if output == Path::new("-") || output.exists() && !output.is_file() && !output.is_dir() {
        return Ok(());
    }
    let is_writable = |path: &Path| rustix::fs::access(path, rustix::fs::Access::WRITE_OK).is_ok();
    let target = resolve(output);
    let has_folder = target.parent().is_some_and(|folder| folder.is_dir() && is_writable(folder));
    if !has_folder || target.is_dir() || target.exists() && !is_writable(&target) {
        return Err(refusal(
            output,
            "cannot be written: it needs to be a file, in a folder that exists and is yours",
        ));
    }
    Ok(())
}

/// The format that an output's extension names, or `None` if it has no extension.
pub fn format_by_extension<F: clap::ValueEnum>(output: &Path) -> Result<Option<F>, Failure> {
    let Some(extension) = extension(output) else { return Ok(None) };
    F::from_str(&extension, true).map(Some).map_err(|_| unknown_format::<F>(output))
}

/// The refusal of an output whose name does not say which of the formats `F` it is to have.
pub fn unknown_format<F: clap::ValueEnum>(output: &Path) -> Failure {
    let values = F::value_variants().iter().filter_map(F::to_possible_value);
    let names: Vec<_> = values.map(|value| value.get_name().to_owned()).collect();
    let output = output.to_string_lossy();
    let message = format!(
        "the extension of {} names no format; give --format, with one of: {}",
        printable(&output),
        names.join(", ")
    );
    Failure::new(Exit::BadInput, message)
}

fn extension(path: &Path) -> Option<String> {
    Some(path.extension()?.to_string_lossy().to_lowercase())
}

fn refusal(output: &Path, cause: &str) -> Failure {
    Failure::new(Exit::BadInput, format!("{} {cause}", printable(&output.to_string_lossy())))
}

/// What all the names of one regular file have in common.
#[derive(Debug, PartialEq)]
enum Identity {
    Existing {
        device: u64,
        inode: u64,
    },
    /// Where the file would be made.
    Future(PathBuf),
}

impl Identity {
    fn of(path: &Path) -> Option<Self> {
        // A path through a directory that the command is yet to make can still lead to an existing file.
        match fs::metadata(path).or_else(|_| fs::metadata(resolve(path))) {
            Ok(metadata) => Self::of_metadata(&metadata),
            Err(_) => Some(Self::Future(resolve(path))),
        }
    }

    /// A missing input is left for its reader to report.
    fn of_input(path: &Path) -> Option<Self> {
        if path == Path::new("-") {
            return Self::of_stream(io::stdin().as_fd());
        }
        Self::of_metadata(&fs::metadata(path).ok()?)
    }

    fn of_stream(stream: BorrowedFd<'_>) -> Option<Self> {
        let file = File::from(stream.try_clone_to_owned().ok()?);
        Self::of_metadata(&file.metadata().ok()?)
    }

    fn of_metadata(metadata: &Metadata) -> Option<Self> {
        metadata.is_file().then(|| Self::Existing { device: metadata.dev(), inode: metadata.ino() })
    }
}

/// Like `canonicalize`, for a path whose end, or whose link's target, need not exist.
fn resolve(path: &Path) -> PathBuf {
    let mut resolved = std::env::current_dir().unwrap_or_default();
    let mut links_left = MAX_LINKS;
    follow(&mut resolved, path, &mut links_left);
    resolved
}

fn follow(resolved: &mut PathBuf, path: &Path, links_left: &mut usize) {
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir => _ = resolved.pop(),
            _ => resolved.push(component),
        }
        if *links_left > 0
            && let Ok(target) = resolved.read_link()
        {
            *links_left -= 1;
            resolved.pop();
            follow(resolved, &target, links_left);
        }
    }
}

/// Any run's directory counts, since a command may find its run without being told where it is.
fn belongs_to_run(output: &Path, identity: &Identity, run_directory: Option<&Path>) -> bool {
    let run_directory = run_directory.map(resolve);
    let holds_run = |directory: &Path| {
        Some(directory) == run_directory.as_deref()
            || (directory.join(RUN_FILE).is_file() && directory.join("run-plan.json").is_file())
    };
    let is_run_entry =
        |path: &Path| path.file_name().is_some_and(is_run_entry_name) && path.parent().is_some_and(holds_run);
    if resolve(output).ancestors().any(is_run_entry) {
        return true;
    }
    run_directory.is_some_and(|run| RUN_ENTRIES.iter().any(|entry| holds_link(&run.join(entry), identity)))
}

/// A file is replaced by way of a draft, whose name ends in `.new`.
fn is_run_entry_name(name: &OsStr) -> bool {
    name.to_str().is_some_and(|name| RUN_ENTRIES.contains(&name.strip_suffix(".new").unwrap_or(name)))
}

/// Whether this path, or any beneath it, is a link to the file.
fn holds_link(path: &Path, file: &Identity) -> bool {
    if !path.symlink_metadata().is_ok_and(|metadata| metadata.is_dir()) {
        return Identity::of(path).as_ref() == Some(file);
    }
    path.read_dir().is_ok_and(|entries| entries.flatten().any(|entry| holds_link(&entry.path(), file)))
}

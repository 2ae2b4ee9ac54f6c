//! Takes a run's state to another run: `lsga export`, and `--from`.
//!
//! The file names places and transitions by their ids, so it depends on no plan and no placement. On the way
//! in, its plain tokens become the net's initial marking before the net is planned. The rest is cut into a
//! part for each member, from which that member writes its first journal.

mod export;
mod file;
mod import;
mod matching;
mod parts;

pub(crate) use export::export;
pub use file::ExportFile;
pub use import::Import;
pub use parts::{IMPORT_FILE, Parts, import_node};
pub(crate) use parts::{PartFile, read_part};

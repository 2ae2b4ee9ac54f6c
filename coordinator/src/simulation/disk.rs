//! A virtual file that can tear a write and lose power.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;

use lsga_node::journal::Disk;

#[derive(Debug)]
struct Medium {
    name: String,
    bytes: Option<Vec<u8>>,
    synced: usize,
    /// The process is to die in the middle of a write.
    fails_soon: bool,
    died: bool,
    rng: fastrand::Rng,
}

/// Clones share one file, so that it outlives the process.
#[derive(Debug, Clone)]
pub struct VirtualDisk(Rc<RefCell<Medium>>);

impl Medium {
    fn die(&mut self) -> io::Result<()> {
        self.died = true;
        Err(io::Error::other("the process was killed"))
    }
}

impl VirtualDisk {
    pub fn new(name: &str, rng: fastrand::Rng) -> Self {
        let name = format!("the journal of {name}");
        Self(Rc::new(RefCell::new(Medium {
            name,
            bytes: None,
            synced: 0,
            fails_soon: false,
            died: false,
            rng,
        })))
    }

    pub fn fail_soon(&self) {
        self.0.borrow_mut().fails_soon = true;
    }

    pub fn has_died(&self) -> bool {
        self.0.borrow().died
    }

    /// With a power loss, some of what was not synced is gone, and the last of the rest may be noise.
    pub fn crash(&self, power_loss: bool) {
        let medium = &mut *self.0.borrow_mut();
        medium.fails_soon = false;
        medium.died = false;
        if !power_loss {
            return;
        }
        let Some(bytes) = &mut medium.bytes else { return };
        bytes.truncate(medium.rng.usize(medium.synced..=bytes.len()));
        let noise_from = medium.rng.usize(medium.synced..=bytes.len());
        match medium.rng.u8(..3) {
            0 => bytes[noise_from..].fill(0),
            1 => medium.rng.fill(&mut bytes[noise_from..]),
            _ => {}
        }
        medium.synced = bytes.len();
    }
}

impl Disk for VirtualDisk {
    fn name(&self) -> String {
        self.0.borrow().name.clone()
    }

    fn read(&mut self) -> io::Result<Option<Vec<u8>>> {
        Ok(self.0.borrow().bytes.clone())
    }

    fn append(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let medium = &mut *self.0.borrow_mut();
        let is_torn = medium.fails_soon && medium.rng.bool();
        let written = if is_torn { medium.rng.usize(..=bytes.len()) } else { bytes.len() };
        let file = medium.bytes.as_mut().filter(|file| file.len() as u64 == offset);
        file.ok_or_else(|| io::Error::other("a write is not at the file's end"))?
            .extend_from_slice(&bytes[..written]);
        if is_torn { medium.die() } else { Ok(()) }
    }

    fn sync(&mut self) -> io::Result<()> {
        let medium = &mut *self.0.borrow_mut();
        if medium.fails_soon {
            return medium.die();
        }
        medium.synced = medium.bytes.as_ref().map_or(0, Vec::len);
        Ok(())
    }

    fn truncate(&mut self, length: u64) -> io::Result<()> {
        let medium = &mut *self.0.borrow_mut();
        if medium.died {
            return medium.die();
        }
        if let Some(file) = &mut medium.bytes {
            file.truncate(length as usize);
        }
        medium.synced = medium.synced.min(length as usize);
        Ok(())
    }

    fn replace(&mut self, bytes: &[u8], sync: bool) -> io::Result<()> {
        let medium = &mut *self.0.borrow_mut();
        if !medium.fails_soon || medium.rng.bool() {
            medium.bytes = Some(bytes.to_vec());
            medium.synced = if sync { bytes.len() } else { 0 };
        }
        if medium.fails_soon { medium.die() } else { Ok(()) }
    }
}

//! An alarm for the short times of a timed net, which tokio's timers would round up to a millisecond.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::task::{Context, Waker};
use std::thread::{self, Thread};
use std::time::Instant;

/// When to wake which task.
type Setting = Mutex<Option<(Instant, Waker)>>;

/// A thread that sleeps until the time that was last asked for. It ends when this is dropped.
pub(super) struct PreciseAlarm {
    /// Dropped before `sleeper`, which then finds it gone.
    setting: Arc<Setting>,
    sleeper: Sleeper,
}

struct Sleeper(Thread);

impl Drop for Sleeper {
    fn drop(&mut self) {
        self.0.unpark();
    }
}

impl PreciseAlarm {
    pub fn start() -> io::Result<Self> {
        let setting = Arc::<Setting>::default();
        let watched = Arc::downgrade(&setting);
        let handle = thread::Builder::new().name("alarm".into()).spawn(move || keep_watch(&watched))?;
        Ok(Self { setting, sleeper: Sleeper(handle.thread().clone()) })
    }

    /// Whether `due` has come. If not, the task is woken when it does.
    pub fn poll_due(&self, due: Instant, cx: &Context<'_>) -> bool {
        if Instant::now() >= due {
            return true;
        }
        let earlier = lock(&self.setting).replace((due, cx.waker().clone()));
        // A thread that wakes too early only goes back to sleep.
        if earlier.is_none_or(|(earlier, _)| due < earlier) {
            self.sleeper.0.unpark();
        }
        false
    }
}

fn lock(setting: &Setting) -> MutexGuard<'_, Option<(Instant, Waker)>> {
    setting.lock().unwrap_or_else(PoisonError::into_inner)
}

fn keep_watch(watched: &Weak<Setting>) {
    while let Some(setting) = watched.upgrade() {
        let now = Instant::now();
        let mut guard = lock(&setting);
        let rung = guard.take_if(|(due, _)| *due <= now);
        let wait = guard.as_ref().map(|(due, _)| *due - now);
        drop(guard);
        drop(setting);
        if let Some((_, task)) = rung {
            task.wake();
        }
        match wait {
            Some(wait) => thread::park_timeout(wait),
            None => thread::park(),
        }
    }
}

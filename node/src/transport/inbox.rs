//! What waits for a mesh's attention. Its owner's task reads every stream itself, so that a token wakes no
//! task but the one that fires with it, and this says which streams are worth a look.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Wake, Waker};

use super::connect::Established;
use crate::NodeId;

pub(super) enum Input {
    Established(Box<Established>),
    Readable(NodeId),
    /// The peer has fallen silent, or answers again.
    Silence(NodeId),
}

#[derive(Default)]
struct Queue {
    inputs: VecDeque<Input>,
    waker: Option<Waker>,
}

/// It is bounded: a link is in it about once, and a dialler makes one connection at a time.
#[derive(Clone, Default)]
pub(super) struct Inbox(Arc<Mutex<Queue>>);

impl Inbox {
    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn push(&self, input: Input) {
        let mut queue = self.queue();
        queue.inputs.push_back(input);
        queue.waker.take().into_iter().for_each(Waker::wake);
    }

    pub fn poll_pop(&self, cx: &mut Context<'_>) -> Poll<Input> {
        let mut queue = self.queue();
        let input = queue.inputs.pop_front();
        queue.waker = input.is_none().then(|| cx.waker().clone());
        input.map_or(Poll::Pending, Poll::Ready)
    }

    /// Waking it pushes that `input` about `peer`.
    pub fn waker_for(&self, peer: NodeId, input: fn(NodeId) -> Input) -> Waker {
        Arc::new(PeerWaker { inbox: self.clone(), peer, input }).into()
    }
}

struct PeerWaker {
    inbox: Inbox,
    peer: NodeId,
    input: fn(NodeId) -> Input,
}

impl Wake for PeerWaker {
    fn wake(self: Arc<Self>) {
        self.inbox.push((self.input)(self.peer));
    }
}

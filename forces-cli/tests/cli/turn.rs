//! Lets a test that depends on timers have the machine to itself.

use std::sync::{Condvar, Mutex};
use std::thread::{self, ThreadId};

struct Turns {
    /// How many turns are held, of either kind.
    held: usize,
    /// The thread whose test runs alone.
    alone: Option<ThreadId>,
}

static TURNS: Mutex<Turns> = Mutex::new(Turns { held: 0, alone: None });
static ENDED: Condvar = Condvar::new();

/// The right to load the machine. Every lab holds one.
///
/// This is no `RwLock`, which could deadlock a test that makes its second lab while another waits to be alone.
pub struct Turn(());

impl Turn {
    /// Waits until no other thread's test runs alone.
    pub fn shared() -> Self {
        let this = thread::current().id();
        let is_taken = |turns: &mut Turns| turns.alone.is_some_and(|owner| owner != this);
        ENDED.wait_while(TURNS.lock().unwrap(), is_taken).unwrap().held += 1;
        Self(())
    }

    /// Waits until no lab is left, and keeps other threads from making one. Take it before any lab.
    pub fn alone() -> Self {
        let mut turns = ENDED.wait_while(TURNS.lock().unwrap(), |turns| turns.held > 0).unwrap();
        *turns = Turns { held: 1, alone: Some(thread::current().id()) };
        Self(())
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut turns = TURNS.lock().unwrap();
        turns.held -= 1;
        if turns.held == 0 {
            turns.alone = None;
            ENDED.notify_all();
        }
    }
}

//! The proxy of the model: it makes one deploy meet a fault, and has a person edit a file in the middle of it.

use std::io::Write;
use std::ops::Range;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Mutex;

use fastrand::Rng;
use plugindex_testing::succeed;

/// What the proxy does to a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Fault {
    /// The request is answered with this status, and never reaches the server.
    Refused(u16),
    /// The request reaches the server, and is answered with 504.
    AnswerLost,
    /// The deploy is killed, and the request never reaches the server.
    KilledBefore,
    /// The request reaches the server, and the deploy is killed before it has the answer.
    KilledAfter,
}

/// A line that a person adds to a file on the server, if that exists, just before the request with this number.
#[derive(Debug, Clone)]
pub(super) struct Edit {
    pub(super) request: usize,
    pub(super) file: PathBuf,
    pub(super) line: String,
}

/// What the proxy does to one deploy.
#[derive(Debug, Default)]
pub(super) struct Trap {
    /// The fault, and the numbers of the requests that meet it.
    pub(super) fault: Option<(Fault, Range<usize>)>,
    pub(super) edits: Vec<Edit>,
    /// The lines of the edits that have been made.
    pub(super) written: Vec<String>,
    /// How many requests have come so far.
    pub(super) requests: usize,
    /// The process to kill.
    pub(super) victim: Option<u32>,
}

impl Fault {
    pub(super) fn choose(random: &mut Rng) -> Self {
        match random.usize(..3) {
            0 => Self::Refused(random.choice([400, 403, 404, 500, 502, 503]).unwrap()),
            1 => Self::AnswerLost,
            _ if random.bool() => Self::KilledBefore,
            _ => Self::KilledAfter,
        }
    }
}

/// Handles one request at the proxy: forwards it, or applies the trap's fault if the request's number is in its range.
pub(super) fn handle_request(
    trap: &Mutex<Trap>,
    forward: &dyn Fn() -> (u16, String),
) -> (u16, String) {
    let fault = {
        let trap = &mut *trap.lock().unwrap();
        trap.requests += 1;
        for edit in trap.edits.iter().filter(|edit| edit.request == trap.requests) {
            if let Ok(mut file) = std::fs::File::options().append(true).open(&edit.file) {
                file.write_all(edit.line.as_bytes()).unwrap();
                trap.written.push(edit.line.clone());
            }
        }
        trap.fault.clone().filter(|(_, numbers)| numbers.contains(&trap.requests))
    };
    let Some((fault, _)) = fault else { return forward() };
    if matches!(fault, Fault::AnswerLost | Fault::KilledAfter) {
        forward();
    }
    if let Some(victim) = trap.lock().unwrap().victim.take() {
        succeed(Command::new("kill").args(["-KILL", &victim.to_string()]));
    }
    (if let Fault::Refused(status) = fault { status } else { 504 }, "from the proxy".to_owned())
}

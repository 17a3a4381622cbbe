//! Our own server, as a child process.

use std::io::{BufRead, BufReader};

use plugindex_testing::Visitor;

use super::{Daemon, Sandbox, text};

/// A running `plugindex serve`, and a client for it. Dropping it kills the server.
pub(crate) struct Serving {
    visitor: Visitor,
    #[cfg_attr(not(unix), allow(dead_code, reason = "only a test of signals looks at it"))]
    pub(crate) process: Daemon,
}

impl Sandbox {
    /// Starts `plugindex serve` on a free port, and waits until it listens. Its standard error goes to `serve.log`.
    pub(crate) fn serve(&self, arguments: &str) -> Serving {
        let log = std::fs::File::create(self.path("serve.log")).unwrap();
        let mut process = Daemon(
            self.command(&format!("serve --listen 127.0.0.1:0 {arguments}"))
                .stderr(log)
                .spawn()
                .unwrap(),
        );
        let line =
            BufReader::new(process.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        let started: serde_json::Value = serde_json::from_str(&line).unwrap();
        assert_eq!(started["status"], "ok", "{line}");
        Serving { visitor: Visitor { url: text(&started["result"]["url"]).to_owned() }, process }
    }
}

impl std::ops::Deref for Serving {
    type Target = Visitor;

    fn deref(&self) -> &Visitor {
        &self.visitor
    }
}

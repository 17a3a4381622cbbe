//! The user's own git, with its configuration and credentials.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use plugindex_base::text::redact;
use plugindex_internal::text::without_queries;

use crate::Error;

/// A hook that calls us has these set for its own repository.
const REPOSITORY_VARIABLES: [&str; 5] =
    ["GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE", "GIT_COMMON_DIR", "GIT_OBJECT_DIRECTORY"];

const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// The name of a clone in our cache.
pub(super) const CLONE_NAME: &str = "plugindex-clone.git";

fn is_own_clone(repository: &Path) -> bool {
    repository.ends_with(CLONE_NAME)
}

/// Text less the passwords and queries of its URLs.
pub(super) fn shown(text: &str) -> String {
    without_queries(&redact(text))
}

/// The top of the work tree that a folder is in, if it is in one.
pub(super) fn work_tree(folder: &Path) -> Option<PathBuf> {
    folder.canonicalize().ok()?.ancestors().find(|it| it.join(".git").exists()).map(Path::to_owned)
}

fn failure(arguments: &[&str], reason: &str) -> Error {
    let action = arguments.iter().find(|word| !word.contains(['=', '.']) && !word.starts_with('-'));
    Error::Git {
        action: action.copied().unwrap_or_default().to_owned(),
        reason: shown(reason.trim()),
    }
}

fn start(repository: &Path, arguments: &[&str]) -> Result<Child, Error> {
    let mut command = Command::new("git");
    REPOSITORY_VARIABLES.iter().for_each(|variable| _ = command.env_remove(variable));
    let repository = fs_err::canonicalize(repository)?;
    if is_own_clone(&repository) {
        // Named outright, for those whose git is set not to discover bare repositories.
        command
            .env_remove("GIT_QUARANTINE_PATH")
            .env_remove("GIT_ALTERNATE_OBJECT_DIRECTORIES")
            .env("GIT_DIR", ".");
        // Some of its messages about a clone are matched, and they are translated.
        command.env("LC_ALL", "C").env_remove("LANGUAGE");
    } else {
        // Discovered, so that git checks who owns it, but never above the nearest one.
        let top = work_tree(&repository).unwrap_or_else(|| repository.clone());
        command.env("GIT_CEILING_DIRECTORIES", top.parent().unwrap_or(&top));
    }
    command.arg("-C").arg(repository).args(arguments).env("GIT_TERMINAL_PROMPT", "0");
    let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    child.map_err(|error| failure(arguments, &error.to_string()))
}

/// Runs a command that reports its progress, and ends it once it has been silent for too long.
pub(super) fn run_watched(
    repository: &Path,
    arguments: &[&str],
    timeout: Duration,
) -> Result<(), Error> {
    let mut child = start(repository, arguments)?;
    drop(child.stdin.take());
    let (sender, receiver) = mpsc::channel();
    let pieces =
        child.stderr.take().into_iter().flat_map(|stderr| BufReader::new(stderr).split(b'\r'));
    std::thread::Builder::new()
        .spawn(move || pieces.map_while(Result::ok).try_for_each(|it| sender.send(it)))?;
    let (mut said, mut heard_at) = (String::new(), Instant::now());
    // A connection that ssh keeps for later may hold the pipe open, so it is git's own end that counts.
    let status = loop {
        if let Ok(piece) = receiver.recv_timeout(POLL_INTERVAL) {
            (said, heard_at) = (String::from_utf8_lossy(&piece).into_owned(), Instant::now());
        } else if let Some(status) = child.try_wait()? {
            break status;
        } else if heard_at.elapsed() > timeout {
            child.kill().and_then(|()| child.wait())?;
            return Err(failure(
                arguments,
                &format!("it was silent for {timeout:?}, which is --timeout"),
            ));
        }
    };
    if status.success() {
        return Ok(());
    }
    let last = receiver.recv_timeout(Duration::from_secs(1)).unwrap_or_default();
    Err(failure(arguments, &(said + &String::from_utf8_lossy(&last))))
}

/// Runs git in a repository or work tree, and returns its standard output.
pub(super) fn run(repository: &Path, arguments: &[&str], input: &[u8]) -> Result<Vec<u8>, Error> {
    let mut child = start(repository, arguments)?;
    let stdin = child.stdin.take();
    let output = std::thread::scope(|scope| {
        // git answers while it reads, so writing it all first could fill both pipes.
        std::thread::Builder::new()
            .spawn_scoped(scope, || stdin.map(|mut stdin| stdin.write_all(input)))?;
        child.wait_with_output()
    })?;
    match String::from_utf8_lossy(&output.stderr).trim() {
        _ if output.status.success() => Ok(output.stdout),
        "" => Err(failure(arguments, &format!("it or a hook said nothing ({})", output.status))),
        said => Err(failure(arguments, said)),
    }
}

/// The commit that a name stands for, if any.
pub(super) fn commit(repository: &Path, revision: &str) -> Option<String> {
    let output = run(
        repository,
        &[
            "rev-parse",
            "--verify",
            "--quiet",
            "--end-of-options",
            &format!("{revision}^{{commit}}"),
        ],
        b"",
    )
    .ok()?;
    Some(String::from_utf8_lossy(&output).trim().to_owned())
}

/// The path, object and size of each regular file of a commit.
pub(super) fn tree(repository: &Path, commit: &str) -> Result<Vec<(String, String, u64)>, Error> {
    let listing = run(repository, &["ls-tree", "-r", "-z", "--long", commit], b"")?;
    let file = |record: &str| {
        let (details, path) = record.split_once('\t')?;
        let [mode, _, object, size] = details.split_whitespace().collect::<Vec<_>>()[..] else {
            return None;
        };
        Some((
            path.to_owned(),
            object.to_owned(),
            size.parse().ok().filter(|_| mode.starts_with("100"))?,
        ))
    };
    Ok(String::from_utf8_lossy(&listing).split('\0').filter_map(file).collect())
}

/// The contents of objects of known sizes, in order.
pub(super) fn blobs(repository: &Path, objects: &[(&str, u64)]) -> Result<Vec<Vec<u8>>, Error> {
    let requests: String = objects.iter().map(|(object, _)| format!("{object}\n")).collect();
    let output = run(repository, &["cat-file", "--batch"], requests.as_bytes())?;
    let mut rest = output.as_slice();
    let mut next = |size: u64| {
        let header = rest
            .iter()
            .position(|&byte| byte == b'\n')
            .filter(|&end| !rest[..end].ends_with(b"missing"))?;
        let (content, after) = rest[header + 1..].split_at_checked(usize::try_from(size).ok()?)?;
        rest = after.get(1..)?;
        Some(content.to_vec())
    };
    let blobs = objects.iter().map(|&(_, size)| next(size)).collect::<Option<_>>();
    blobs.ok_or_else(|| Error::Git {
        action: "cat-file".to_owned(),
        reason: "an object is missing".to_owned(),
    })
}

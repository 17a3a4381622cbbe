//! Runs the user's own git, with its configuration and credentials.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use plugindex_base::text::redact;
use plugindex_internal::text::without_queries;

use plugindex_internal::git::REPOSITORY_VARIABLES;

use crate::Error;

const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// The folder name of each clone in our cache.
pub(super) const CLONE_NAME: &str = "plugindex-clone.git";

/// A file's content in git's object store.
#[derive(Debug)]
pub(super) struct Blob {
    id: String,
    pub(super) size: u64,
}

/// The regular files of a commit, by path.
pub(super) type Tree = BTreeMap<String, Blob>;

/// Removes the passwords and queries of the URLs in a text, so that it can be shown.
pub(super) fn without_secrets(text: &str) -> String {
    without_queries(&redact(text))
}

/// Returns the top of the git work tree that a folder is in, or `None` if it is in none.
pub(super) fn work_tree(folder: &Path) -> Option<PathBuf> {
    let folder = folder.canonicalize().ok()?;
    folder.ancestors().find(|ancestor| ancestor.join(".git").exists()).map(Path::to_owned)
}

/// Builds the error for a git command that failed. It names the subcommand, and shows no secrets.
fn failure(arguments: &[&str], reason: &str) -> Error {
    let is_subcommand = |word: &&str| !word.contains(['=', '.']) && !word.starts_with('-');
    Error::Git {
        action: arguments.iter().copied().find(is_subcommand).unwrap_or_default().to_owned(),
        reason: without_secrets(reason.trim()),
    }
}

/// Starts git in a repository, with all three streams piped and no prompts.
fn spawn(repository: &Path, arguments: &[&str]) -> Result<Child, Error> {
    let mut command = Command::new("git");
    for variable in REPOSITORY_VARIABLES {
        command.env_remove(variable);
    }
    let repository = fs_err::canonicalize(repository)?;
    if repository.ends_with(CLONE_NAME) {
        // Our own clone is named explicitly, as git may be configured not to discover bare repositories.
        command
            .env_remove("GIT_QUARANTINE_PATH")
            .env_remove("GIT_ALTERNATE_OBJECT_DIRECTORIES")
            .env("GIT_DIR", ".");
        // We match some of git's messages about a clone, so they must not be translated.
        command.env("LC_ALL", "C").env_remove("LANGUAGE");
    } else {
        // git discovers any other repository, so that it checks the owner. It may not look above the nearest one.
        let top = work_tree(&repository).unwrap_or_else(|| repository.clone());
        command.env("GIT_CEILING_DIRECTORIES", top.parent().unwrap_or(&top));
    }
    command.arg("-C").arg(repository).args(arguments).env("GIT_TERMINAL_PROMPT", "0");
    let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    child.map_err(|error| failure(arguments, &error.to_string()))
}

/// Runs a git command that reports its progress, and kills it if it prints nothing for `timeout`.
pub(super) fn run_until_silent(
    repository: &Path,
    arguments: &[&str],
    timeout: Duration,
) -> Result<(), Error> {
    let mut child = spawn(repository, arguments)?;
    drop(child.stdin.take());
    let progress = read_progress(&mut child)?;
    let mut last_message = String::new();
    let mut last_message_at = Instant::now();
    // We wait for git to exit, not for the pipe to close: a connection that ssh keeps for later may hold it open.
    let status = loop {
        let received = progress.recv_timeout(POLL_INTERVAL);
        if received == Err(RecvTimeoutError::Disconnected) {
            // A closed pipe answers at once, and this loop would spin.
            std::thread::sleep(Duration::from_millis(1));
        }
        if let Ok(message) = received {
            last_message = String::from_utf8_lossy(&message).into_owned();
            last_message_at = Instant::now();
        } else if let Some(status) = child.try_wait()? {
            break status;
        } else if last_message_at.elapsed() > timeout {
            child.kill()?;
            child.wait()?;
            let reason = format!("it was silent for {timeout:?}; --timeout raises that limit");
            return Err(failure(arguments, &reason));
        }
    };
    if status.success() {
        return Ok(());
    }
    let unread = progress.recv_timeout(Duration::from_secs(1)).unwrap_or_default();
    Err(failure(arguments, &(last_message + &String::from_utf8_lossy(&unread))))
}

/// Starts a thread that reads git's standard error, and sends each progress message. They end in carriage returns.
fn read_progress(child: &mut Child) -> io::Result<mpsc::Receiver<Vec<u8>>> {
    let (sender, receiver) = mpsc::channel();
    if let Some(stderr) = child.stderr.take() {
        std::thread::Builder::new().spawn(move || {
            for message in BufReader::new(stderr).split(b'\r').map_while(Result::ok) {
                if sender.send(message).is_err() {
                    break;
                }
            }
        })?;
    }
    Ok(receiver)
}

/// Runs git in a repository or work tree, with `input` as its standard input. Returns its standard output.
pub(super) fn run(repository: &Path, arguments: &[&str], input: &[u8]) -> Result<Vec<u8>, Error> {
    let mut child = spawn(repository, arguments)?;
    let stdin = child.stdin.take();
    let output = std::thread::scope(|scope| {
        // git answers while it reads, so writing it all first could fill both pipes.
        std::thread::Builder::new()
            .spawn_scoped(scope, || stdin.map(|mut stdin| stdin.write_all(input)))?;
        child.wait_with_output()
    })?;
    if output.status.success() {
        return Ok(output.stdout);
    }
    let reason = match String::from_utf8_lossy(&output.stderr).trim() {
        "" => format!("git or one of its hooks gave no reason ({})", output.status),
        message => message.to_owned(),
    };
    Err(failure(arguments, &reason))
}

/// Returns the hash of the commit that a revision names, or `None` if there is none or git fails.
pub(super) fn resolve_commit(repository: &Path, revision: &str) -> Option<String> {
    let as_commit = format!("{revision}^{{commit}}");
    let arguments = ["rev-parse", "--verify", "--quiet", "--end-of-options", &as_commit];
    let output = run(repository, &arguments, b"").ok()?;
    Some(String::from_utf8_lossy(&output).trim().to_owned())
}

/// Lists the regular files of a commit.
pub(super) fn list_tree(repository: &Path, commit: &str) -> Result<Tree, Error> {
    let listing = run(repository, &["ls-tree", "-r", "-z", "--long", commit], b"")?;
    Ok(String::from_utf8_lossy(&listing).split('\0').filter_map(parse_tree_record).collect())
}

/// Parses one record of `git ls-tree --long` into a path and its blob. Returns `None` unless it is a regular file.
fn parse_tree_record(record: &str) -> Option<(String, Blob)> {
    let (details, path) = record.split_once('\t')?;
    let [mode, _, id, size] = details.split_whitespace().collect::<Vec<_>>()[..] else {
        return None;
    };
    if !mode.starts_with("100") {
        return None;
    }
    Some((path.to_owned(), Blob { id: id.to_owned(), size: size.parse().ok()? }))
}

/// Reads the contents of blobs, in order, with one run of git.
pub(super) fn read_blobs(repository: &Path, blobs: &[&Blob]) -> Result<Vec<Vec<u8>>, Error> {
    let requests: String = blobs.iter().map(|blob| format!("{}\n", blob.id)).collect();
    let output = run(repository, &["cat-file", "--batch"], requests.as_bytes())?;
    let mut rest = output.as_slice();
    let mut contents = Vec::new();
    for blob in blobs {
        let Some((content, after)) = split_first_blob(rest, blob.size) else {
            return Err(failure(&["cat-file"], "an object is missing"));
        };
        contents.push(content.to_vec());
        rest = after;
    }
    Ok(contents)
}

/// Splits the output of `git cat-file --batch` into the first blob's content and all that follows its record.
///
/// A record is a header line, `size` bytes and a newline. Returns `None` if the blob is missing or cut short.
fn split_first_blob(output: &[u8], size: u64) -> Option<(&[u8], &[u8])> {
    let header_end = output.iter().position(|&byte| byte == b'\n')?;
    if output[..header_end].ends_with(b"missing") {
        return None;
    }
    let (content, after) =
        output[header_end + 1..].split_at_checked(usize::try_from(size).ok()?)?;
    Some((content, after.get(1..)?))
}

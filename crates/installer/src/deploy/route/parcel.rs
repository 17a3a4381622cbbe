//! Sends any files to the inbox, packed into small pieces of text. `receiving.py` describes the format.

use std::io::Read;
use std::sync::atomic::{AtomicUsize, Ordering};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::Error;
use crate::deploy::script::Script;
use crate::directory::Mode;

/// How many bytes of files a piece holds. In base64 that is still well under the 1 MiB that nginx takes by default.
const PIECE_SIZE: usize = 600 << 10;
/// What a part is counted as beside its path and data, for its keys and numbers.
const PART_OVERHEAD: usize = 100;
/// How many pieces are uploaded before the script unpacks them, so that no call of it takes long.
const PIECES_PER_CALL: usize = 32;

/// Numbers the pieces of all parcels, so that a request which arrives late cannot overwrite a newer piece.
static NEXT_PIECE: AtomicUsize = AtomicUsize::new(0);

/// Files on their way to the folder `new` in the inbox. At most one piece is in memory.
pub(super) struct Parcel<'a> {
    script: &'a Script,
    parts: Vec<Part>,
    /// How much of the current piece `parts` take up.
    size: usize,
    /// The numbers of the pieces that have been uploaded, and not yet unpacked.
    pieces: Vec<usize>,
}

#[derive(Serialize)]
struct Part {
    path: String,
    mode: Mode,
    offset: u64,
    data: String,
}

impl<'a> Parcel<'a> {
    pub(super) fn new(script: &'a Script) -> Self {
        Self { script, parts: Vec::new(), size: 0, pieces: Vec::new() }
    }

    /// Returns a name that no other file in the inbox has.
    pub(super) fn unused_name() -> String {
        format!(".plugindex/file-{}", NEXT_PIECE.fetch_add(1, Ordering::Relaxed))
    }

    /// Adds a file, and uploads each piece that this fills.
    pub(super) fn add(
        &mut self,
        path: &str,
        mode: Mode,
        mut content: impl Read,
    ) -> Result<(), Error> {
        let mut offset = 0;
        loop {
            if self.size >= PIECE_SIZE {
                self.upload_piece()?;
            }
            if self.pieces.len() == PIECES_PER_CALL {
                self.deliver::<Value>("receive", json!({ "paths": [] }))?;
            }
            let room = PIECE_SIZE - self.size;
            let mut data = Vec::new();
            content.by_ref().take(room as u64).read_to_end(&mut data)?;
            self.parts.push(Part {
                path: path.to_owned(),
                mode,
                offset,
                data: STANDARD.encode(&data),
            });
            self.size += data.len() + 2 * path.len() + PART_OVERHEAD;
            offset += data.len() as u64;
            if data.len() < room {
                return Ok(());
            }
        }
    }

    /// Uploads what is left, and runs a task that unpacks the pieces.
    pub(super) fn deliver<T: DeserializeOwned>(
        &mut self,
        task: &str,
        mut input: Value,
    ) -> Result<T, Error> {
        if !self.parts.is_empty() {
            self.upload_piece()?;
        }
        input["pieces"] = json!(std::mem::take(&mut self.pieces));
        self.script.run_leased_task(task, input)
    }

    fn upload_piece(&mut self) -> Result<(), Error> {
        let number = NEXT_PIECE.fetch_add(1, Ordering::Relaxed);
        let path = format!("{}/piece-{number}.json", self.script.inbox());
        self.script.database.upload(&path, &json!(std::mem::take(&mut self.parts)).to_string())?;
        self.pieces.push(number);
        self.size = 0;
        Ok(())
    }
}

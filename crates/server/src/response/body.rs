//! Bodies of a known length, from memory or from a file.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use bytes::Bytes;
use http_body::Frame;
use tokio::io::{AsyncRead, ReadBuf};

/// A file is streamed in chunks of this size. Up to one chunk is read directly, which is cheaper than another thread.
const CHUNK_SIZE: usize = 1 << 18;

/// The bytes of a response.
pub(crate) enum Content {
    /// Buffers in memory, sent one after another.
    Parts(Vec<Bytes>),
    /// An open file and its length.
    File(File, u64),
}

impl Content {
    /// Opens a regular file, or returns `None`. A symbolic link is refused, as it could lead anywhere on the machine.
    pub(crate) fn open(path: &Path) -> Option<Self> {
        let metadata = path.symlink_metadata().ok().filter(|metadata| metadata.is_file())?;
        Some(Self::File(File::open(path).ok()?, metadata.len()))
    }

    pub(crate) fn len(&self) -> u64 {
        match self {
            Self::Parts(parts) => parts.iter().map(|part| part.len() as u64).sum(),
            Self::File(_, length) => *length,
        }
    }

    /// Turns a range of the bytes into an HTTP body.
    pub(crate) fn into_body(self, range: Range<u64>) -> io::Result<Body> {
        let mut file = match self {
            Self::Parts(parts) => return Ok(Body::new(MemoryBody::new(parts, range))),
            Self::File(file, _) => file,
        };
        if range.start > 0 {
            file.seek(SeekFrom::Start(range.start))?;
        }
        let remaining = range.end - range.start;
        if remaining > CHUNK_SIZE as u64 {
            return Ok(Body::new(FileBody { file: file.into(), remaining, buffer: Vec::new() }));
        }
        let mut bytes = vec![0; remaining as usize];
        file.read_exact(&mut bytes)?;
        Ok(bytes.into())
    }
}

/// A body of the buffers that are still to be sent.
struct MemoryBody(VecDeque<Bytes>);

impl MemoryBody {
    /// Keeps the bytes within `range`, which counts through all the parts as if they were joined.
    fn new(parts: Vec<Bytes>, range: Range<u64>) -> Self {
        let mut offset = 0;
        let clip = |part: Bytes| {
            let [start, end] = [range.start, range.end]
                .map(|at| at.saturating_sub(offset).min(part.len() as u64) as usize);
            offset += part.len() as u64;
            part.slice(start..end)
        };
        Self(parts.into_iter().map(clip).filter(|part| !part.is_empty()).collect())
    }
}

impl http_body::Body for MemoryBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        Poll::Ready(self.0.pop_front().map(|part| Ok(Frame::data(part))))
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_empty()
    }
}

/// A body that streams the next `remaining` bytes of a file, and fails if the file ends early.
struct FileBody {
    file: tokio::fs::File,
    remaining: u64,
    buffer: Vec<u8>,
}

impl http_body::Body for FileBody {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let Self { file, remaining, buffer } = self.get_mut();
        if *remaining == 0 {
            return Poll::Ready(None);
        }
        buffer.resize((*remaining).min(CHUNK_SIZE as u64) as usize, 0);
        let mut chunk = ReadBuf::new(buffer);
        ready!(Pin::new(file).poll_read(context, &mut chunk))?;
        let length = chunk.filled().len();
        buffer.truncate(length);
        *remaining -= length as u64;
        Poll::Ready(Some(if length == 0 {
            Err(io::ErrorKind::UnexpectedEof.into())
        } else {
            Ok(Frame::data(std::mem::take(buffer).into()))
        }))
    }
}

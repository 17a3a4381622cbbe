//! The gzip encoder for archives. Its output must never change, because a release is identified by its hash.
//!
//! It calls miniz_oxide directly. Through flate2, any other crate in an application's build could switch the
//! compressor by enabling a feature, and change every hash.

use std::io::{self, Write};

use miniz_oxide::deflate::core::{
    CompressorOxide, TDEFLFlush, TDEFLStatus, compress_to_output, create_comp_flags_from_zip_params,
};

/// The gzip header: deflate, with no file name, time 0 and an unknown operating system.
const HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff];
const LEVEL: i32 = 6;
/// A negative window size asks for deflate without a zlib wrapper.
const RAW_WINDOW_BITS: i32 = -15;

pub(crate) struct Encoder<W> {
    output: W,
    compressor: Box<CompressorOxide>,
    checksum: flate2::Crc,
}

impl<W: Write> Encoder<W> {
    pub(crate) fn new(mut output: W) -> io::Result<Self> {
        output.write_all(&HEADER)?;
        let compressor = Box::new(CompressorOxide::new(create_comp_flags_from_zip_params(
            LEVEL,
            RAW_WINDOW_BITS,
            0,
        )));
        Ok(Self { output, compressor, checksum: flate2::Crc::new() })
    }

    /// Writes the last block and the gzip trailer, and returns the output.
    pub(crate) fn finish(mut self) -> io::Result<W> {
        self.compress(&[], TDEFLFlush::Finish)?;
        self.output.write_all(&self.checksum.sum().to_le_bytes())?;
        self.output.write_all(&self.checksum.amount().to_le_bytes())?;
        self.output.flush()?;
        Ok(self.output)
    }

    /// Compresses `input` into the output, and returns how many of its bytes were consumed.
    fn compress(&mut self, input: &[u8], flush: TDEFLFlush) -> io::Result<usize> {
        let mut written = Ok(());
        let (status, consumed) = compress_to_output(&mut self.compressor, input, flush, |bytes| {
            written = self.output.write_all(bytes);
            written.is_ok()
        });
        written?;
        match status {
            TDEFLStatus::Okay | TDEFLStatus::Done => Ok(consumed),
            failure => Err(io::Error::other(format!("the compressor failed: {failure:?}"))),
        }
    }
}

impl<W: Write> Write for Encoder<W> {
    fn write(&mut self, input: &[u8]) -> io::Result<usize> {
        let consumed = self.compress(input, TDEFLFlush::None)?;
        self.checksum.update(&input[..consumed]);
        Ok(consumed)
    }

    /// Does nothing, because a flush would end a block early and change the bytes.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

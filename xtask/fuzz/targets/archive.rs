//! Unpacks arbitrary tar files. A failure must leave nothing behind, and a success only the target folder.
#![no_main]

use std::io::{Cursor, Write};

use plugindex_artifact::{Archive, hash_reader};
use plugindex_base::Limits;

libfuzzer_sys::fuzz_target!(|tar: &[u8]| {
    // Fix each header's checksum, or nearly every mutation would be rejected at the first header.
    let mut tar = tar.to_vec();
    for header in
        tar.as_chunks_mut::<512>().0.iter_mut().filter(|block| block[257..].starts_with(b"ustar"))
    {
        header[148..156].fill(b' ');
        let sum: u32 = header.iter().map(|&byte| u32::from(byte)).sum();
        header[148..156].copy_from_slice(format!("{sum:07o}\0").as_bytes());
    }
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    encoder.write_all(&tar).unwrap();
    let bytes = encoder.finish().unwrap();

    let folder = tempfile::tempdir().unwrap();
    let mut archive = Archive::verify(
        Cursor::new(&bytes),
        hash_reader(&bytes[..]).unwrap().0,
        &Limits::default(),
    )
    .unwrap();
    let unpacked = archive.unpack(Some("p"), &folder.path().join("out"));
    assert_eq!(folder.path().read_dir().unwrap().count(), usize::from(unpacked.is_ok()));
});

//! A file past its limit is refused without the memory that reading it would take.

use std::fs::File;
use std::process::Command;

use crate::support::{BINARY, Finished, Folder, ZONE, with_plain_settings};

/// Room for the program and its threads, but not for the smallest of the large files.
const ADDRESS_SPACE_KIB: u32 = 500_000;

#[test]
fn oversized_and_endless_files_are_refused_under_a_memory_cap() {
    let folder = Folder::with_config(
        "[map]\ngeo = '/dev/zero'\nasn = 'huge'\nnetworks = ['huge', 'pipe']\nlatency = ['wide.csv', 'book.xlsx']\n\
         [[zone]]\nname = 'huge.example'\nfile = 'huge'\n[[zone]]\nname = 'loop.example'\nfile = 'loop.zone'",
    );
    File::create(folder.path().join("huge")).unwrap().set_len(5 << 30).unwrap();
    assert!(Command::new("mkfifo").arg(folder.path().join("pipe")).status().unwrap().success());
    folder.write("wide.csv", format!("::1{}", ",".repeat(20_000)));
    folder.write("book.xlsx", b"PK\x03\x04");
    folder.write("cdn.example.zone", format!("{ZONE}$GENERATE 0-2147483647 a$ A 192.0.2.1\n"));
    folder.write("loop.zone", "$INCLUDE loop.zone\n");

    let mut capped = with_plain_settings(Command::new("sh"));
    capped.args(["-c", &format!("ulimit -v {ADDRESS_SPACE_KIB} && exec \"$0\" check")]).arg(BINARY);
    // The allocator reserves address space for each thread, of which there are more on a larger machine.
    let errors = Finished::run(capped.env("MALLOC_ARENA_MAX", "1").current_dir(folder.path())).failure();
    for cause in [
        "/dev/zero is a device",
        "limit of 4096 MiB",
        "limit of 1024 MiB",
        "limit of 512 MiB",
        "pipe that nothing writes to",
        "limit of 16384 cells",
        "is a workbook",
        "limit of 5000000 records",
        "nests more than 16 deep",
    ] {
        assert!(errors.contains(cause), "{cause}: {errors}");
    }
}

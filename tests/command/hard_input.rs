//! Damaged and hostile input is refused, and nothing is lost.

use std::process::Stdio;

use crate::workspace::{Workspace, doubles, fixture, npy, npy_with_header};

#[test]
fn a_damaged_array_is_refused_and_the_output_is_kept() {
    let (space, good, archive) = (Workspace::new(), doubles(&[2], &[1.0, 2.0]), fixture("twelve.npz"));
    space.write("out.npy", "precious");
    let nested = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': {}}}", "(".repeat(30_000));
    let cases = [
        (Vec::new(), "not a .npy"),
        (good[..30].to_vec(), "truncated"),
        (good[..good.len() - 1].to_vec(), "claims 16 bytes"),
        (npy("<f8", &[1 << 50], &[]), "claims 9007199254740992 bytes"),
        (npy("<f8", &[1 << 40, 1 << 40], &[]), "overflows"),
        (npy("<f8", &[1 << 40, 1 << 40, 0], &[]), "overflows"),
        (npy_with_header(&nested, &[]), "malformed"),
        (b"\x93NUMPY\x02\x00\xff\xff\xff\xff".to_vec(), "limit is 64 KiB"),
        (b"\x93NUMPY\x04\x00\x10\x00\x00\x00".to_vec(), "version 4"),
        (archive[..archive.len() / 2].to_vec(), "truncated .npz"),
    ];
    for (bytes, words) in cases {
        space.write("a.npy", bytes);
        space.fail("run i a.npy -o out.npy", 1, words);
    }
    let mut corrupt = archive.clone();
    corrupt[archive.windows(2).position(|pair| pair == b" \n").unwrap() + 2] ^= 1;
    space.write("a.npz", corrupt);
    space.fail("run ab,bc,cd,de,ef,fg,gh,hi,ij,jk,kl,lm a.npz -o out.npy", 1, "checksum");
    assert_eq!(space.text("out.npy"), "precious");
    assert_eq!(std::fs::read_dir(space.path("")).unwrap().count(), 3);
}

#[test]
fn what_is_too_large_is_refused() {
    let space = Workspace::new();
    space.write("a.npy", npy("|b1", &[100_000], &[1; 100_000]));
    space.fail("run i,j,k a.npy a.npy a.npy -o out.npy", 1, "7.1 PiB for the result");
    space.fail("run i a.npy -o nowhere/out.npy", 1, "folder does not exist");
    space.fail("bench ij,jk --shapes 9999999999x9999999999,9999999999x2", 1, "2^50");
    space.fail("generate chain 99999999999", 1, "too many operands");
    space.write("deep.json", format!("{{\"inputs\": {}", "[".repeat(100_000)));
    space.fail("plan deep.json", 1, "expected a label");
    std::fs::File::create(space.path("huge.json")).unwrap().set_len(1 << 30).unwrap();
    space.fail("plan huge.json", 1, "256 MiB");
    space.succeed("generate lattice 12x12 --bond-size 10 -o net.json");
    space.fail("bench net.json --optimizer greedy", 1, "--memory-limit");
    space.fail("plan ij,jk,kl --shapes 9x9,9x9,9x9 --memory-limit 1kB", 1, "the smallest that can");
}

#[cfg(target_os = "linux")]
#[test]
fn a_memory_cap_gives_an_error_and_no_abort() {
    let space = Workspace::new();
    let refused = |arguments: &str, words: &str| {
        let script = format!("ulimit -v 1000000; exec '{}' {arguments}", env!("CARGO_BIN_EXE_einloom"));
        let output = space.program("sh").args(["-c", &script]).output().unwrap();
        assert!(
            output.status.code() == Some(1) && String::from_utf8_lossy(&output.stderr).contains(words),
            "{output:?}"
        );
    };
    space.write("a.npy", npy("|b1", &[20_000], &[1; 20_000]));
    refused("run i,j a.npy a.npy -o out.npy --threads 2", "cannot allocate 3.0 GiB");
    refused("run i a.npy -o out.npy --threads 4096", "cannot start the threads");
    // Bytes are computed as bytes: as 64-bit integers, these would not fit.
    space.write("bytes.npy", npy("|u1", &[150 << 20], &vec![3; 150 << 20]));
    let script = format!(
        "ulimit -v 1000000; exec '{}' run 'i->' bytes.npy -o sum.npy --threads 2",
        env!("CARGO_BIN_EXE_einloom")
    );
    assert!(space.program("sh").args(["-c", &script]).status().unwrap().success());
    let endless = [
        ("\"inputs\": [", "[],", "too many operands"),
        ("\"inputs\": [", "\"abcdefgh\",", "too many axes"),
        ("\"output\": [", "1,", "too many axes"),
        ("\"size_dict\": {", "\"a\":1,", "too many labels"),
        ("\"path\": [", "[],", "too many steps"),
        ("\"path\": [[", "0,", "too many steps"),
    ];
    for (start, item, words) in endless {
        space.write("net.json", format!("{{{start}{}", item.repeat((60 << 20) / item.len())));
        refused("plan net.json", words);
    }
}

#[test]
fn a_closed_pipe_is_no_panic() {
    let mut child = Workspace::new()
        .command("generate chain 50000")
        .current_dir(".")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

//! Signals, checkpoints and MPI ranks.
#![cfg(unix)]

use std::process::Stdio;
use std::time::Duration;

use crate::workspace::{Workspace, doubles};

/// Writes a plan of 1,024 slices and its operands, and returns the arguments that run it.
fn sliced_job(space: &Workspace) -> String {
    let network = einloom::generate::lattice(&[3, 3], 4).unwrap();
    space.write(
        "plan.json",
        serde_json::to_string(&network.plan().unwrap().with_sliced(&[0, 2, 4, 6, 8]).unwrap()).unwrap(),
    );
    let mut arguments = String::from("run plan.json");
    for (at, operand) in einloom::timing::random_operands::<f64>(&network, 0).unwrap().iter().enumerate() {
        space.write(&format!("{at}.npy"), doubles(operand.shape(), operand.as_slice().unwrap()));
        arguments += &format!(" {at}.npy");
    }
    arguments
}

fn wait_until(mut holds: impl FnMut() -> bool) {
    while !holds() {
        std::thread::sleep(Duration::from_micros(200));
    }
}

#[test]
fn a_killed_run_resumes_to_the_same_bits() {
    let space = Workspace::new();
    let job = sliced_job(&space);
    space.succeed(&format!("{job} -o whole.npy"));
    let saving = format!("{job} -o resumed.npy --checkpoint saved --checkpoint-interval 0");
    let mut child = space.command(&saving).spawn().unwrap();
    let has_progress = || std::fs::read(space.path("saved")).is_ok_and(|saved| saved[32..40] != [0; 8]);
    wait_until(|| has_progress() || child.try_wait().unwrap().is_some());
    child.kill().unwrap();
    child.wait().unwrap();
    let output = space.succeed(&format!("{job} -o resumed.npy --checkpoint saved"));
    assert!(String::from_utf8_lossy(&output.stderr).contains("resuming after"));
    assert_eq!(space.read("resumed.npy"), space.read("whole.npy"));
}

#[cfg(target_os = "linux")]
#[test]
fn ctrl_c_ends_a_search_with_its_best_plan_saved() {
    let space = Workspace::new();
    space.succeed("generate regular 100 -o net.json");
    let child = space.command("plan net.json --time 100000 -o plan.json").stdout(Stdio::piped()).spawn().unwrap();
    let caught =
        |status: String| u64::from_str_radix(status.split("SigCgt:").nth(1)?.split_whitespace().next()?, 16).ok();
    wait_until(|| caught(std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap()).unwrap() & 2 != 0);
    space.program("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && String::from_utf8_lossy(&output.stdout).contains("was interrupted"));
    assert_eq!(space.json("plan plan.json")["path"].as_array().map(Vec::len), Some(99));
}

#[cfg(feature = "mpi")]
mod ranks {
    use super::*;

    /// Runs real ranks, over shared memory and loopback only. Each group of ranks has its own arguments.
    fn mpirun(space: &Workspace, groups: &[(usize, &str)]) -> std::process::Output {
        let mut command = space.program("mpirun");
        command.args("--allow-run-as-root --oversubscribe --timeout 120 --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo".split(' '));
        for (at, (ranks, arguments)) in groups.iter().enumerate() {
            command.args((at > 0).then_some(":")).args(["-n", &ranks.to_string(), env!("CARGO_BIN_EXE_einloom")]);
            command.args(arguments.split(' ')).args(["--mpi", "--threads", "1"]);
        }
        command.output().unwrap()
    }

    #[test]
    fn one_two_and_three_ranks_agree_and_resume() {
        let space = Workspace::new();
        let job = sliced_job(&space);
        space.succeed(&format!("{job} -o alone.npy"));
        for (ranks, resumes) in [(1, false), (2, false), (3, false), (3, true)] {
            let output = mpirun(&space, &[(ranks, &format!("{job} -o out.npy --checkpoint saved{ranks}"))]);
            assert!(
                output.status.success() && String::from_utf8_lossy(&output.stderr).contains("resuming") == resumes,
                "{output:?}"
            );
            assert!((space.array::<f64>("out.npy").1[0] / space.array::<f64>("alone.npy").1[0] - 1.0).abs() < 1e-10);
            std::fs::remove_file(space.path("out.npy")).unwrap();
        }
    }

    #[test]
    fn an_error_on_one_rank_ends_all_with_its_message() {
        let space = Workspace::new();
        let job = format!("{} -o out.npy", sliced_job(&space));
        for (file, words) in
            [("absent.npy", "rank 1 failed: cannot read absent.npy"), ("0.npy", "rank 1 failed: its operands differ")]
        {
            let output = mpirun(&space, &[(1, &job), (1, &job.replace("8.npy", file))]);
            assert!(!output.status.success() && String::from_utf8_lossy(&output.stderr).contains(words), "{output:?}");
        }
        assert!(!space.path("out.npy").exists());
    }
}

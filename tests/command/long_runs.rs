//! Signals, checkpoints and MPI ranks.
#![cfg(unix)]

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;

use crate::workspace::{Workspace, doubles, fixture, npy};

/// Writes a plan of 1,024 slices and its operands, and returns the arguments that run it.
fn sliced_job(space: &Workspace) -> String {
    let network = einloom::generate::lattice(&[3, 3], 4).unwrap();
    job_of(space, &network.plan().unwrap().with_sliced(&[0, 2, 4, 6, 8]).unwrap())
}

/// The same for any plan.
fn job_of(space: &Workspace, plan: &einloom::Plan) -> String {
    space.write("plan.json", serde_json::to_string(plan).unwrap());
    let mut arguments = String::from("run plan.json");
    for (at, operand) in einloom::timing::random_operands::<f64>(plan.network(), 0).unwrap().iter().enumerate() {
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
    wait_until(|| slices_done(&space) > Some(0) || child.try_wait().unwrap().is_some());
    child.kill().unwrap();
    child.wait().unwrap();
    let output = space.succeed(&format!("{job} -o resumed.npy --checkpoint saved"));
    assert!(String::from_utf8_lossy(&output.stderr).contains("resuming after"));
    assert_eq!(space.read("resumed.npy"), space.read("whole.npy"));
}

fn slices_done(space: &Workspace) -> Option<u64> {
    std::fs::read(space.path("saved")).ok().map(|saved| u64::from_le_bytes(saved[32..40].try_into().unwrap()))
}

fn terminate(space: &Workspace, child: &std::process::Child) {
    space.program("sh").args(["-c", &format!("kill -TERM {}", child.id())]).status().unwrap();
}

/// Writes a job of 2^40 slices, which never ends by itself.
fn endless_job(space: &Workspace) -> String {
    space.write("a.npy", npy("|i1", &[1024], &[1; 1024]));
    let network =
        r#""inputs": ["i", "j", "k", "l"], "output": "", "size_dict": {"i": 1024, "j": 1024, "k": 1024, "l": 1024}"#;
    space.write("plan.json", format!(r#"{{{network}, "path": [[0, 1, 2, 3]], "sliced": "ijkl"}}"#));
    "run plan.json a.npy a.npy a.npy a.npy -o out.npy --checkpoint saved --checkpoint-interval 100000".into()
}

#[test]
fn sigterm_saves_the_checkpoint_which_no_second_run_can_disturb() {
    let space = Workspace::new();
    let job = endless_job(&space);
    let child = space.command(&job).stderr(Stdio::piped()).spawn().unwrap();
    wait_until(|| slices_done(&space).is_some());
    space.fail(&job, 1, "another run is using it");
    terminate(&space, &child);
    let output = child.wait_with_output().unwrap();
    let done = slices_done(&space).unwrap();
    assert!(done > 0 && String::from_utf8_lossy(&output.stderr).contains(&format!("cancelled after {done} of")));
}

#[test]
fn the_checkpoint_cannot_be_the_output_by_another_name() {
    let space = Workspace::new();
    std::os::unix::fs::symlink("o.npy", space.path("link")).unwrap();
    std::fs::create_dir(space.path("folder")).unwrap();
    for name in ["./o.npy", "link", "folder/../o.npy"] {
        space.fail(&format!("run i a.npy --checkpoint {name} -o o.npy"), 2, "different files");
    }
}

/// Each fixture is of a run that was interrupted. Those of version 1 were under a limit of 100 kB.
#[test]
fn stored_checkpoints_resume() {
    let space = Workspace::new();
    let value = |operand: usize, at: usize| ((at * 7 + operand * 3) % 5) as u8;
    let write = |descr: &str, last: &[usize], bytes: fn(u8) -> Vec<u8>| {
        for (operand, shape) in [&[20_000, 3][..], &[20_000], last].into_iter().enumerate() {
            let data: Vec<u8> = (0..shape.iter().product()).flat_map(|at| bytes(value(operand, at))).collect();
            space.write(&format!("{operand}.npy"), npy(descr, shape, &data));
        }
    };
    // The last operand has `lone` values for each `n` and `j`.
    let wanted = |lone: usize| {
        let term = move |n: usize, i: usize, jx: usize| [value(0, 3 * n + i), value(1, n), value(2, 2 * lone * n + jx)];
        let terms =
            move |at: usize| (0..20_000 * lone).map(move |nx| term(nx / lone, at / 2, at % 2 * lone + nx % lone));
        (0..6).map(move |at| terms(at).map(|[a, b, c]| u32::from(a * b * c)).sum::<u32>())
    };
    let resume = |name: &str, arguments: &str| {
        space.write("saved", fixture(name));
        // The second run reads what the first has saved.
        for _ in 0..2 {
            let output = space.succeed(&format!("run {arguments} 0.npy 1.npy 2.npy -o out.npy --checkpoint saved"));
            assert!(String::from_utf8_lossy(&output.stderr).contains("resuming after"), "{name}");
        }
    };

    write("<f8", &[20_000, 2], |value| f64::from(value).to_le_bytes().into());
    resume("checkpoint_v1_searched", "ni,n,nj->ij --memory-limit 100kB --threads 2");
    assert_eq!(space.array::<f64>("out.npy").1, wanted(1).map(f64::from).collect::<Vec<_>>());

    write("|u1", &[20_000, 2, 2], |value| vec![value]);
    let network = r#""inputs": ["ni", "n", "njx"], "output": "ij", "size_dict": {"n": 20000, "i": 3, "j": 2, "x": 2}"#;
    space.write("plan.json", format!(r#"{{{network}, "path": [[0, 1], [0, 1]]}}"#));
    resume("checkpoint_v1_bytes", "plan.json --memory-limit 100kB --threads 16");
    assert_eq!(space.array::<u8>("out.npy").1, wanted(2).map(|sum| sum as u8).collect::<Vec<_>>());

    write("<f4", &[20_000, 2], |value| f32::from(value).to_le_bytes().into());
    space.write("plan.json", fixture("plan_v2.json"));
    resume("checkpoint_v2", "plan.json");
    assert_eq!(space.array::<f32>("out.npy").1, wanted(1).map(|sum| sum as f32).collect::<Vec<_>>());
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
    fn mpirun(space: &Workspace, groups: &[(usize, &str)]) -> std::process::Command {
        let mut command = space.program("mpirun");
        command.args("--allow-run-as-root --oversubscribe --timeout 120 --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo".split(' '));
        for (at, (ranks, arguments)) in groups.iter().enumerate() {
            command.args((at > 0).then_some(":")).args(["-n", &ranks.to_string(), env!("CARGO_BIN_EXE_einloom")]);
            command.args(arguments.split(' ')).args(["--mpi", "--threads", "1"]);
        }
        command
    }

    #[test]
    fn one_two_and_three_ranks_agree_and_resume() {
        let space = Workspace::new();
        let job = sliced_job(&space);
        space.succeed(&format!("{job} -o alone.npy"));
        for (ranks, resumes) in [(1, false), (2, false), (3, false), (3, true)] {
            let output =
                mpirun(&space, &[(ranks, &format!("{job} -o out.npy --checkpoint saved{ranks}"))]).output().unwrap();
            assert!(
                output.status.success() && String::from_utf8_lossy(&output.stderr).contains("resuming") == resumes,
                "{output:?}"
            );
            assert!((space.array::<f64>("out.npy").1[0] / space.array::<f64>("alone.npy").1[0] - 1.0).abs() < 1e-10);
            std::fs::remove_file(space.path("out.npy")).unwrap();
        }
    }

    #[test]
    fn a_searched_run_resumes_on_any_number_of_ranks() {
        let space = Workspace::new();
        space.write(
            "a.npy",
            npy(
                "<i2",
                &[2, 300],
                &[[-2i16; 300], [5; 300]].concat().iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>(),
            ),
        );
        space.write("b.npy", npy("|b1", &[2], &[1, 1]));
        for ranks in [2, 3, 1] {
            let job = "run ij,i->j a.npy b.npy -o out.npy --checkpoint saved --memory-limit 1MiB";
            let output = mpirun(&space, &[(ranks, job)]).output().unwrap();
            assert_eq!(String::from_utf8_lossy(&output.stderr).contains("resuming"), ranks != 2, "{output:?}");
            assert_eq!(space.array::<i16>("out.npy").1, [3; 300]);
        }
    }

    #[test]
    fn sigterm_to_mpirun_saves_the_checkpoint() {
        let space = Workspace::new();
        let mut child = mpirun(&space, &[(2, &endless_job(&space))]).stderr(Stdio::null()).spawn().unwrap();
        wait_until(|| slices_done(&space).is_some());
        terminate(&space, &child);
        child.wait().unwrap();
        assert!(slices_done(&space) > Some(0));
    }

    #[test]
    fn an_error_on_one_rank_ends_all_with_its_message() {
        let space = Workspace::new();
        let job = format!("{} -o out.npy", sliced_job(&space));
        for (file, words) in
            [("absent.npy", "rank 1 failed: cannot read absent.npy"), ("0.npy", "rank 1 failed: its operands differ")]
        {
            let output = mpirun(&space, &[(1, &job), (1, &job.replace("8.npy", file))]).output().unwrap();
            assert!(!output.status.success() && String::from_utf8_lossy(&output.stderr).contains(words), "{output:?}");
        }
        assert!(!space.path("out.npy").exists());
    }
}

#[test]
fn a_costly_limit_is_warned_of_before_the_run() {
    let space = Workspace::new();
    let network = einloom::generate::lattice(&[6, 6], 6).unwrap();
    let job = job_of(&space, &network.optimize(&einloom::search::Greedy::default()).unwrap());
    let mut child =
        space.command(&format!("{job} -o out.npy --memory-limit 300KiB")).stderr(Stdio::piped()).spawn().unwrap();
    let mut warning = String::new();
    BufReader::new(child.stderr.take().unwrap()).read_line(&mut warning).unwrap();
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(warning.starts_with("warning: the memory limit of 300"), "{warning}");
    let named = warning.split_once('(').and_then(|(_, rest)| rest.split_once(" bytes)")).unwrap().0;
    assert!(space.succeed(&format!("{job} -o out.npy --memory-limit {named}")).stderr.is_empty());
}
